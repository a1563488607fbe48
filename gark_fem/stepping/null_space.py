"""States that no equation sees, such as a constant pressure in a closed box."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gark_fem.errors import InputError
from gark_fem.stepping.vectors import Array, Mat, Vec, combine, multiply, with_rows

INDEPENDENT = 1e-8


class NullSpace:
    """A basis n_i that is orthonormal in the metric G, and the projection Q = 1 − Σ n_i (G n_i)ᵀ.

    The singular equations r(y) = 0 are solved as Qᵀ r(y) = 0 with y = Q y. For a constant, that
    gives the solution with a zero mean. Qᵀ takes out the little that interpolated boundary data
    leaks, as a uniform source would. A solver fixes one row for each n_i, and so meets a regular
    matrix.
    """

    def __init__(self, vectors: Sequence[Vec] = (), metric: Mat | None = None) -> None:
        self.basis: list[Vec] = []
        self._duals: list[Vec] = []
        for vector in vectors:
            assert metric is not None
            new = self.gauged(vector)
            dual = multiply(metric, new)
            if not (square := new.dot(dual)) > INDEPENDENT * vector.dot(multiply(metric, vector)):
                raise InputError("The vectors of `nullspace` are not linearly independent.")
            self.basis.append(new / np.sqrt(square))
            self._duals.append(dual / np.sqrt(square))
        self.pinned = np.array(_pivots(self.basis), dtype=int)
        """The local rows that a solver fixes."""

    def __bool__(self) -> bool:
        return bool(self.basis)

    def gauged(self, state: Vec) -> Vec:
        """Return Q y, the state without its part in the null space."""
        pairs = zip(self.basis, self._duals, strict=True)
        return combine([(1.0, state), *((-dual.dot(state), n) for n, dual in pairs)])

    def compatible(self, side: Vec) -> Vec:
        """Return Qᵀ r, a right side for which the singular equations have a solution."""
        pairs = zip(self.basis, self._duals, strict=True)
        return combine([(1.0, side), *((-n.dot(side), dual) for n, dual in pairs)])

    def completed(self, side: Vec) -> Vec:
        """Return a right side with such pinned rows that the singular equations have a solution."""
        result, units = with_rows(side, self.pinned), self._units
        amounts = np.linalg.solve(self._at_pins.T, [-n.dot(result) for n in self.basis])
        return combine([(1.0, result), *zip(amounts.tolist(), units, strict=True)])

    def zero_where_pinned(self, state: Vec) -> Vec:
        """Return the state that differs by a null vector, and is zero in the pinned rows."""
        amounts = np.linalg.solve(self._at_pins, [-unit.dot(state) for unit in self._units])
        return combine([(1.0, state), *zip(amounts.tolist(), self.basis, strict=True)])

    @cached_property
    def _units(self) -> list[Vec]:
        """A unit vector for each pinned row."""
        units = [n * 0.0 for n in self.basis]
        for n in self.basis[:1]:
            first = n.comm.tompi4py().scan(len(self.pinned)) - len(self.pinned)
            for unit, row in zip(units[first:], self.pinned, strict=False):
                unit.array_w[row] = 1.0
        return units

    @cached_property
    def _at_pins(self) -> Array:
        entries = [[unit.dot(n) for n in self.basis] for unit in self._units]
        return np.reshape(entries, (len(self.basis),) * 2)


def _pivots(vectors: Sequence[Vec]) -> list[int]:
    """Return this rank's share of the pivot rows of Gaussian elimination on the vectors."""
    rows, remaining = [], list(vectors)
    while remaining:
        pivot, *rest = remaining
        (start, stop), row = pivot.getOwnershipRange(), abs(pivot).max()[0]
        local = [row - start] * (start <= row < stop)
        entries = pivot.comm.tompi4py().allreduce(
            np.array([k.array_r[local].sum() for k in remaining])
        )
        remaining = [
            k - pivot * (entry / entries[0]) for k, entry in zip(rest, entries[1:], strict=True)
        ]
        rows += local
    return rows
