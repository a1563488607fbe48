"""What the earlier cycles of an adaptive run have shown about one goal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gark_fem.reliability.doubts import AXES, Axis
from gark_fem.reliability.verdict import Budget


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
    def time_order(self) -> float | None:
        """The order that was last observed with the present method."""
        return next((k.budget.verdict.time_order for k in self.cycles if "time" in k.alike), None)

    @property
    def space_ratio(self) -> float | None:
        """The ratio that was last observed in space."""
        return next(filter(None, (each.budget.verdict.space_ratio for each in self.cycles)), None)

    def oscillation(self, axis: Axis) -> float | None:
        """Return the error that the data was last found to hide, if it was ever sampled."""
        found = (each.budget.verdict.oscillation(axis) for each in self.cycles)
        return next((amount for amount in found if amount is not None), None)
