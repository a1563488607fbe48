"""`python -m gark_fem` is the command `gark-fem`."""

import gc
import sys

from gark_fem.cli import main

status = main()
gc.freeze()  # Collecting all of Firedrake at the exit would take a second.
sys.exit(status)
