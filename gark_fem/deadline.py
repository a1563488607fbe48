"""The moment at which a job must stop, and the check that all long work makes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TYPE_CHECKING

from gark_fem.errors import interrupt_behind

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


class OutOfTime(BaseException):
    """The deadline has passed. Like an interrupt, it is caught by no handler of failures."""


_deadlines: list[tuple[float, Comm]] = []
_starts: list[float] = []


@contextmanager
def counting_from_now() -> Iterator[None]:
    """Let a limit on seconds count from now, for a command that has work to do before its job."""
    _starts.append(perf_counter())
    try:
        yield
    finally:
        _starts.pop()


def start_of_job() -> float:
    """Return the reading of `perf_counter` from which a job that begins now counts its seconds."""
    return _starts[0] if _starts else perf_counter()


@contextmanager
def deadline(moment: float, comm: Comm) -> Iterator[None]:
    """Make `check_deadline` raise `OutOfTime` once `perf_counter` passes a moment."""
    _deadlines.append((moment, comm))
    try:
        yield
    except Exception as error:  # PETSc wraps what its callbacks raise.
        raise interrupt_behind(error, OutOfTime) or error from error.__cause__
    finally:
        _deadlines.pop()


def check_deadline(ranks: int | None = None) -> None:
    """Raise `OutOfTime` on all ranks if rank 0 is past the deadline. Collective.

    Work that only some of the job's ranks may be doing says how many `ranks` it is on.
    """
    for moment, comm in _deadlines:
        if ranks in (None, comm.size) and comm.bcast(perf_counter() > moment):
            raise OutOfTime
