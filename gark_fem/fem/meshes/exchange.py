"""Sending rows of arrays between ranks, so that none holds much more than its own share."""

from typing import TypeVar, cast

import numpy as np
from mpi4py.MPI import BYTE, IN_PLACE, MIN, Comm, Intracomm
from numpy.typing import NDArray

from gark_fem.stepping import Array, Indices

Scalar = TypeVar("Scalar", bound=np.generic)

MIXER = np.uint64(0x9E3779B97F4A7C15)  # This is the multiplier of Fibonacci hashing.


def bounds(comm: Comm, points: Array) -> tuple[Array, Array]:
    """Return the lower and the upper corner of the box around all ranks' points. Collective."""
    least = np.array([(sign * points).min(axis=0, initial=np.inf) for sign in (1, -1)])
    comm.Allreduce(IN_PLACE, least, MIN)
    return least[0], -least[1]


class Route:
    """The way of each of this rank's rows to a given rank, and back. All of it is collective.

    All ranks must send arrays of the same type, with rows of the same shape.
    """

    def __init__(self, comm: Comm, ranks: Indices) -> None:
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return the rows that come to this rank, in the order of their senders."""
        if self._comm.size == 1:
            return rows
        return self._exchanged(rows[self._order], self._sent, self._received)

    def reply(self, rows: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return the answer to each row that was sent, given those to the rows that came."""
        if self._comm.size == 1:
            return rows
        answers = self._exchanged(rows, self._received, self._sent)
        answers[self._order] = answers.copy()
        return answers

    def _exchanged(self, rows: NDArray[Scalar], sent: Indices, due: Indices) -> NDArray[Scalar]:
        found = np.empty((due.sum(), *rows.shape[1:]), dtype=rows.dtype)
        row = BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()
        self._comm.Alltoallv(
            [np.ascontiguousarray(rows), sent.tolist(), row], [found, due.tolist(), row]
        )
        row.Free()
        return found


class Matches:
    """The groups of equal keys among all ranks. A key is a row of numbers. All of it is collective.

    Each group meets on the rank that the hash of its key names.
    """

    def __init__(self, comm: Comm, keys: Array | Indices) -> None:
        floats = keys.astype(float) + 0.0  # The sum makes -0 into 0.
        hashes = np.zeros(len(keys), dtype=np.uint64)
        for column in floats.view(np.uint64).T:
            hashes = (hashes ^ column ^ (column >> np.uint64(32))) * MIXER
        self._comm = comm
        self._route = Route(comm, (hashes >> np.uint64(32)).astype(int) % comm.size)
        met = self._route.send(floats)
        self._order = np.lexsort(met.T)
        is_first = np.ones(len(met), dtype=bool)
        is_first[1:] = np.diff(met[self._order], axis=0).any(axis=1)
        self._starts, self._groups = np.flatnonzero(is_first), np.empty_like(self._order)
        self._groups[self._order] = is_first.cumsum() - 1

    def reduce(self, operation: np.ufunc, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return for each key the sum, the least or the like of the values of its group."""
        results = operation.reduceat(self._route.send(values)[self._order], self._starts)
        return self._route.reply(results[self._groups])

    def numbers(self) -> Indices:
        """Return for each key the number of its group. They count from 0 over all ranks."""
        before = cast(Intracomm, self._comm).exscan(len(self._starts)) or 0
        return self._route.reply(self._groups + before)
