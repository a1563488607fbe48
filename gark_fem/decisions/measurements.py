"""The measurements of a problem's goals, checked row by row."""

from dataclasses import dataclass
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


def measurements_of(goals: NamedGoals[Any]) -> dict[str, Measurements]:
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
    return found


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
