"""The result of `descend`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gark_fem.stepping.grid import TimeGrid


class WindowHistory(NamedTuple):
    """Steps that were solved together."""

    steps: range
    functional: Sequence[float]
    """On the constant path, and after each iteration."""


@dataclass(frozen=True, eq=False, repr=False)
class Descent:
    """A forward run by descent on the error functional."""

    goals: Mapping[str, float]
    state: Any
    grid: TimeGrid
    windows: Sequence[WindowHistory]

    @property
    def goal(self) -> float:
        return next(iter(self.goals.values()))

    @property
    def functional(self) -> float:
        """What is left of it, over all windows."""
        return sum(window.functional[-1] for window in self.windows)

    @property
    def iterations(self) -> int:
        """The most that any window took."""
        return max(len(window.functional) for window in self.windows) - 1

    def __repr__(self) -> str:
        return (
            f"<Descent: goal {self.goal:.10g}, {len(self.grid)} steps, functional "
            f"{self.functional:.2g} after {self.iterations} iterations>"
        )
