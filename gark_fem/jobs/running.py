"""What surrounds every job."""

from collections.abc import Iterator
from contextlib import contextmanager

from gark_fem.fem.private.compilers import quick_compilers
from gark_fem.progress import LogLines, showing


@contextmanager
def running() -> Iterator[None]:
    """Show the job's progress, and compile its kernels by the short way."""
    with showing(LogLines()), quick_compilers():
        yield
