"""Ending a parallel job with one message, whichever ranks failed."""

import sys
import time
from collections.abc import Callable
from typing import Any

from gark_fem.progress import rank

GRACE = 5.0  # The other ranks have so many seconds to meet the same error.
TURNS = 1.0  # If some do not, those that failed take turns to speak up within so many seconds.


class Team:
    """The ranks of this job. Failures travel on a communicator that nothing else uses."""

    def __init__(self) -> None:
        self._comm: Any = None
        self._failures: Any = None

    def start(self) -> None:
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1:
            self._comm, self._failures = MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.Dup()

    def finish(self) -> None:
        """Wait for rank 0 to print, since a launcher ends the job at the first non-zero status."""
        if self._comm is not None:
            self._comm.Barrier()

    def fail(self, message: str, status: int) -> int:
        """Print the message on one of the ranks that failed, and return the exit status.

        If only some ranks failed, the others may wait for them for ever, so the job is aborted.
        """
        comm = self._failures
        all_failed = comm is None or _happens(comm.Ibarrier().Test, GRACE)
        prints = rank() == 0 if all_failed else self._is_speaker()
        if prints:
            print(f"gark-fem: {message}", file=sys.stderr, flush=True)
        if comm is None:
            # A launcher ends the job as soon as any rank exits with an error.
            return status if prints else 0
        if not all_failed:
            time.sleep(0 if prints else GRACE)
            comm.Abort(status)
        self.finish()
        return status

    def _is_speaker(self) -> bool:
        """Return whether this rank speaks for those that failed, which do not know each other.

        The first whose turn comes tells all ranks so. If several do that at once, the lowest wins.
        """
        comm = self._failures
        if _happens(comm.iprobe, TURNS * comm.rank / comm.size):
            return False
        sent = [comm.isend(comm.rank, other) for other in range(comm.size)]
        gives_way = _happens(lambda: comm.iprobe() and comm.recv() < comm.rank, TURNS)
        for request in sent:
            request.Free()
        return not gives_way


def _happens(test: Callable[[], bool], seconds: float) -> bool:
    """Return whether a test passes within some seconds."""
    deadline = time.monotonic() + seconds
    while not test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
