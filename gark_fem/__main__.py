"""`python -m gark_fem` is the command `gark-fem`."""

import gc
import os
import sys
from typing import NoReturn, TextIO


def run() -> NoReturn:
    """Run the command, and end the process with its status."""
    out = _reserve_standard_output()
    from gark_fem.cli import main

    with out:
        status = main(out=out)
    gc.freeze()  # Collecting all of Firedrake at the exit would take a second.
    sys.exit(status)


def _reserve_standard_output() -> TextIO:
    """Return the only way to standard output. All else that is printed goes to standard error.

    That is never undone, because libraries still print, and empty their buffers, at the exit.
    """
    out = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return out


if __name__ == "__main__":
    run()
