"""`python -m gark_fem` is the command `gark-fem`."""

import gc
import sys
from typing import NoReturn

from gark_fem.cli import main


def run() -> NoReturn:
    """Run the command, and end the process with its status."""
    status = main()
    gc.freeze()  # Collecting all of Firedrake at the exit would take a second.
    sys.exit(status)


if __name__ == "__main__":
    run()
