"""The measurements of a problem's goals, checked row by row."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gark_fem.errors import InputError
from gark_fem.fem.problem.readings import Profile
from gark_fem.questions import SimpleGoal
from gark_fem.sensitivities import NamedGoals
from gark_fem.series import column
from gark_fem.stepping import Array


@dataclass(frozen=True)
class Measurements:
    """The values of one goal's entries, with NaN in the gaps, and any standard deviations."""

    values: Array
    sigma: Array | None

    @property
    def weights(self) -> Array:
        """The factor on each entry's misfit, which is zero in a gap."""
        return np.where(np.isnan(self.values), 0.0, 1.0 if self.sigma is None else 1 / self.sigma)


@dataclass(frozen=True)
class Dataset:
    """The measurements of several goals. Its arrays have their rows one goal after the other."""

    goals: Mapping[str, Measurements]

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([each.weights for each in self.goals.values()])

    @cached_property
    def values(self) -> Array:
        """The measured values, with zero in the gaps."""
        return np.nan_to_num(np.concatenate([each.values for each in self.goals.values()]))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.weights))

    @property
    def has_sigma(self) -> bool:
        return all(each.sigma is not None for each in self.goals.values())

    def by_goal(self, rows: Array) -> dict[str, Array]:
        ends = np.cumsum([len(each.values) for each in self.goals.values()])
        return dict(zip(self.goals, np.split(rows, ends[:-1]), strict=True))

    def rows(self, entries: Mapping[str, Array]) -> Array:
        return np.concatenate([entries[name] for name in self.goals])

    def misfits(self, entries: Mapping[str, Array]) -> Array:
        """Return how far the goals' entries exceed the measurements, times the weights."""
        return np.where(self.weights > 0, self.weights * (self.rows(entries) - self.values), 0.0)


def measurements_of(goals: NamedGoals[Any]) -> Dataset:
    """Return the measurements of each of some checked goals that has any."""
    found = {
        name: _checked(name, goal)
        for name, goal in goals.items()
        if isinstance(goal, SimpleGoal) and goal.measured is not None
    }
    if not found:
        raise InputError(
            "No goal has measurements. Write one as Goal(value=..., at=times, measured=values)."
        )
    if len({each.sigma is None for each in found.values()}) > 1:
        raise InputError("Give `sigma` to every goal with measurements, or to none.")
    return Dataset(found)


def _checked(name: str, goal: SimpleGoal[Any]) -> Measurements:
    label, count, what = f"the goal {name!r}", len(goal.question.times) or 1, "time"
    if isinstance(goal.value, Profile):
        count, what = len(np.array(goal.value.points)), "point"

    def of_each_row(given: object, noun: str) -> Array:
        rows = column([given] if np.ndim(given) == 0 else given, noun, label, gaps=True)  # type: ignore[arg-type]
        if len(rows) != count:
            raise InputError(
                f"The goal {name!r} has {count} {what}(s) and {len(rows)} {noun}(s), so row "
                f"{min(count, len(rows))} lacks one of the two. Mark a gap with NaN."
            )
        return rows

    values = of_each_row(goal.measured, "measurement")
    if np.isnan(values).all():
        raise InputError(f"All measurements of {label} are missing.")
    if goal.sigma is None:
        return Measurements(values, None)
    sigma = of_each_row([goal.sigma] * count if np.ndim(goal.sigma) == 0 else goal.sigma, "sigma")
    for row in np.flatnonzero(~np.isnan(values) & ~(sigma > 0))[:1]:
        raise InputError(f"In row {row} of {label}, sigma must be positive, not {sigma[row]:g}.")
    return Measurements(values, np.where(np.isnan(values), np.nan, sigma))
