"""When Newton's iteration has converged, for unknowns of any size and a Jacobian of any age."""

from collections.abc import Sequence

import numpy as np

from gark_fem.stepping.solving.equations import TINY, Equations, field_sizes
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import (
    Array,
    Mat,
    Vec,
    interleave,
    irregular,
    multiply,
    separate,
    with_rows,
)

SMALL, LEFT_OVER = 1e-11, 2e-14  # These bound the last correction, and the error that it leaves.
FALLEN = 1e-5  # A residual has fallen once it is this share of the first one.
POOR = 0.25  # A correction that shrinks less than this is not trusted without a new Jacobian.
MOST_GROWTHS = 3


def has_fallen(
    system: System, first: Sequence[Vec], last: Sequence[Vec], values: Sequence[Vec]
) -> bool:
    """Return whether the residual has fallen in every field.

    Where a rate has dropped since the Jacobian was taken, the corrections are tiny but wrong.
    """
    before, after = (
        field_sizes(
            system,
            residuals
            if system.boundary is None
            else [with_rows(r, system.fixed) for r in residuals],
        )
        for residuals in (first, last)
    )
    excess = after - FALLEN * before
    if excess.max() <= 0:
        return True
    if system.structure.general_mass:  # The metric says nothing about the size of m.
        return False
    return bool((excess <= SMALL * field_sizes(system, [multiply(system.metric, values[0])])).all())


def is_rounding(
    equations: Equations, matrix: Mat, residuals: Sequence[Vec], values: Sequence[Vec]
) -> bool:
    """Return whether the residual is as small, in every field, as the rounding of its terms.

    At the index 2, a short step magnifies that rounding, so the corrections never become small.
    A product with irregular signs shows how large the terms are before they cancel.
    """
    system, joined = equations.system, interleave(values)
    signs = irregular(joined)
    products = (multiply(matrix, joined * k) for k in (signs, 1 - abs(signs)))
    terms = [*equations.stored, *(part for k in products for part in separate(k, values))]
    residual_sizes, term_sizes = (
        field_sizes(system, [with_rows(k, system.fixed) for k in vectors])
        for vectors in (residuals, terms)
    )
    return bool(
        (residual_sizes <= LEFT_OVER * term_sizes).all() and np.isfinite(residual_sizes).all()
    )


class Contraction:
    """The sizes of successive corrections, each field relative to its own size."""

    def __init__(self, start: Array) -> None:
        self._floor = start + TINY
        self._previous: Array | None = None
        self.iterations = self._growths = 0
        self._first = self.size = self.rate = 0.0

    def measure(self, change: Array, sizes: Array) -> None:
        """Note the size in each field of a correction, and of the values that it has led to."""
        self._change, self._scale = change, np.maximum(sizes, self._floor)
        if sizes.max() == np.inf:
            self.size = self.rate = np.inf
            return
        self.size = float((change / self._scale).max())
        if self._previous is not None:
            self.rate = self.size / float((self._previous / self._scale).max())

    def accept(self) -> None:
        self._previous, self._first = self._change, self._first or self.size
        self._growths += self.rate > 1 and not self._is_noise()
        self.iterations += 1

    @property
    def poor(self) -> bool:
        return self.rate > POOR

    @property
    def diverged(self) -> bool:
        return self.size == np.inf or self._growths >= MOST_GROWTHS

    def converged(self, fresh: bool) -> bool:
        """Return whether the correction that was last measured ends the iteration.

        `fresh` says that the Jacobian was taken at the values that were just corrected.
        """
        if self.size > SMALL:
            return fresh and 0.7 < self.rate < np.inf and self._is_noise()
        if fresh or self.size == 0:
            return True
        if self.poor:
            return self.size < 1e-3 * self._first
        return self.iterations > 0 and self.size * self.rate <= LEFT_OVER

    def _is_noise(self) -> bool:
        """Return whether the correction may be rounding, from ill-conditioning or large fields."""
        return bool((self._change <= 1e-8 * self._scale + 1e-14 * self._scale.max()).all())
