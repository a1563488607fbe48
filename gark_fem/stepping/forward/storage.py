"""Stored vectors: in memory up to a budget, and in a temporary file past it."""

import tempfile
from collections.abc import Sequence
from typing import IO

from gark_fem.errors import NumericalError
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec

VECTOR_OVERHEAD = 2000  # bytes that PETSc and Python spend on a vector besides its entries
SPARE = 0.05  # Stages that may never be used again get at most this share of the allowance.


def _bytes(rows: int, ranks: int) -> float:
    return 8 * rows / ranks + VECTOR_OVERHEAD


class Allowance:
    """Bytes of memory for each rank, shared by all the stores of a run."""

    def __init__(self, limit: float) -> None:
        self.left = limit

    def can_spare(self, count: int, system: System) -> bool:
        """Return whether so many states of a system would take a small share of what is left."""
        return count * _bytes(system.size, system.comm.size) < SPARE * self.left

    def take(self, vectors: Sequence[Vec]) -> bool:
        """Charge vectors to the allowance, and return whether they fit.

        It counts their mean size over the ranks, so that all ranks decide alike.
        """
        size = sum(_bytes(v.getSize(), v.comm.size) for v in vectors)
        self.left -= size
        return self.left >= 0


class Store:
    """A list of records, each a few vectors."""

    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._records: list[Sequence[Vec] | int] = []  # the vectors, or their place in the file
        self._file: IO[bytes] | None = None
        self._end = 0

    def __len__(self) -> int:
        return len(self._records)

    def __del__(self) -> None:
        if self._file is not None:
            self._file.close()

    def append(self, vectors: Sequence[Vec], shared: int = 0) -> None:
        """Add a record, whose first `shared` vectors are in earlier records too."""
        if self._allowance.take(vectors[shared:]):
            self._records.append(vectors)
            return
        self._records.append(self._end)
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.seek(self._end)
            self._end += sum(self._file.write(vector.array_r.data) for vector in vectors)
            self._file.flush()
        except OSError as error:
            raise NumericalError(
                f"The stages do not fit in memory and could not be written to "
                f"{tempfile.gettempdir()}: {error.strerror}. Raise --limit-storage, or point "
                "TMPDIR at a folder with more room."
            ) from None

    def load(self, index: int, like: Sequence[Vec]) -> Sequence[Vec]:
        """Return a record's vectors, which have the layouts of `like`."""
        record = self._records[index]
        if not isinstance(record, int):
            return record
        assert self._file is not None
        self._file.seek(record)
        vectors = [vector.duplicate() for vector in like]
        for vector in vectors:
            self._file.readinto(vector.array_w.data)  # type: ignore[attr-defined]
        return vectors
