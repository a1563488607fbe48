"""What the earlier cycles of an adaptive run have shown about one goal."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import log2
from typing import NamedTuple

from gark_fem.reliability.doubts import AXES, Axis
from gark_fem.reliability.richardson import Levels, geometric_sum
from gark_fem.reliability.verdict import Budget
from gark_fem.tuning import Tuning


class Earlier(NamedTuple):
    """An earlier cycle's goal and budget."""

    goal: float
    budget: Budget
    alike: frozenset[Axis] = frozenset(AXES)
    """The axes on which its rates carry over: the same method, or degree and enrichment."""


@dataclass(frozen=True)
class Hindsight:
    """The earlier cycles, the latest first."""

    cycles: Sequence[Earlier] = ()

    @property
    def trusted(self) -> bool:
        """Whether there is a previous cycle, and it was trusted."""
        return bool(self.cycles) and self.cycles[0].budget.trusted

    @property
    def rough(self) -> bool:
        """Whether some data was found to jump inside the cells."""
        return any(each.budget.verdict.rough_data for each in self.cycles)

    @property
    def space_ratio(self) -> float | None:
        """The ratio that was last observed in space."""
        return next(filter(None, (each.budget.verdict.space_ratio for each in self.cycles)), None)

    def time_ratio(self, expected: float, tuning: Tuning) -> float | None:
        """Return the ratio that was last observed with the present method, if it was near theory's.

        Another ratio belongs to steps that did not resolve the solution, and does not carry over.
        """
        order = next((k.budget.verdict.time_order for k in self.cycles if "time" in k.alike), None)
        is_near = order and abs(order / log2(expected) + 1) <= 1 - tuning.reduced_order
        return 2.0**-order if order and is_near else None

    def space_rate(
        self, levels: Levels, reference: float, tuning: Tuning
    ) -> tuple[float | None, bool]:
        """Return the ratio in space that the cycles show, and whether they show any convergence.

        `reference` is the reference goal, corrected for its time error. It has moved while the
        distance to it fell, and two cycles agree on the exact goal if g(ρ) = move / fall. Noise in
        the move is magnified unless the distance has at least halved, so such a cycle is preferred.
        Another degree has another ratio. Between degrees, that of the last third level stands in.
        """
        known = None if levels.degree is None else self.space_ratio
        for share, (goal, budget, alike) in product((1 / 2, tuning.slowest_ratio), self.cycles):
            if abs(levels.net) < share * abs(budget.spatial):
                moved = reference - (goal + budget.spatial + budget.remainder + budget.verdict.time)
                factor = max(moved / (budget.spatial - levels.net), geometric_sum(levels.expected))
                ratio = min(factor / (1 + factor), tuning.slowest_ratio)
                carries_over = "space" in alike and levels.degree is None
                return ratio if carries_over else known, ratio < tuning.slowest_ratio
        return known, False

    def has_fallen(self, net: float, tuning: Tuning) -> bool:
        """Return whether the distance to the reference in space has fallen since some cycle."""
        return any(abs(net) < tuning.slowest_ratio * abs(k.budget.spatial) for k in self.cycles)

    def oscillation(self, axis: Axis) -> float | None:
        """Return the error that the data was last found to hide, if it was ever sampled."""
        found = (each.budget.verdict.oscillation(axis) for each in self.cycles)
        return next((amount for amount in found if amount is not None), None)
