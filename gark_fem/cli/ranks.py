"""Ending a parallel job with one message, whichever ranks failed."""

import sys
import time
from typing import Any

from gark_fem.progress import rank

GRACE = 5.0  # The other ranks have so many seconds to meet the same error.


class Team:
    """The ranks of this job. Failures travel on a communicator that nothing else uses."""

    def __init__(self) -> None:
        self._comm: Any = None

    def start(self) -> None:
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1:
            self._comm = MPI.COMM_WORLD.Dup()

    def finish(self) -> None:
        """Wait for rank 0 to print, since a launcher ends the job at the first non-zero status."""
        if self._comm is not None:
            self._comm.Barrier()

    def fail(self, message: str, status: int) -> int:
        """Print the message on the lowest rank that failed, and return the exit status.

        If only some ranks failed, the others may wait for them for ever, so the job is aborted.
        """
        failed = self._roll_call()
        prints = rank() == min(failed, default=0)
        if prints:
            print(f"gark-fem: {message}", file=sys.stderr, flush=True)
        if self._comm is None:
            # A launcher ends the job as soon as any rank exits with an error.
            return status if prints else 0
        if len(failed) < self._comm.size:
            time.sleep(0 if prints else GRACE)
            self._comm.Abort(status)
        self.finish()
        return status

    def _roll_call(self) -> set[int]:
        """Tell the other ranks that this one has failed, and return all that say so in time."""
        comm = self._comm
        if comm is None:
            return set()
        sent = [comm.isend(comm.rank, other) for other in range(comm.size) if other != comm.rank]
        failed, deadline = {comm.rank}, time.monotonic() + GRACE
        while len(failed) < comm.size and time.monotonic() < deadline:
            if comm.iprobe():
                failed.add(comm.recv())
            else:
                time.sleep(0.01)
        for request in sent:
            request.Free()
        return failed
