"""From the distance to the reference to the distance to the exact goal, in time and in space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import TypeAlias

from gark_fem.discretization import Discretization
from gark_fem.estimation.budget import Indicators
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.noise import Noise
from gark_fem.reliability.richardson import (
    Changes,
    Distance,
    Remainder,
    assumed_remainder,
    goal_ratio,
    inferred_remainder,
    measured_remainder,
)
from gark_fem.reliability.verdict import Budget
from gark_fem.tuning import Tuning

History: TypeAlias = Sequence[tuple[float, Budget]]
"""One goal's value and budget in each earlier cycle."""


@dataclass
class Component:
    """A goal's error in time, or in space."""

    distance: Distance
    changes: Changes | None
    """What the third level measured, if it was run."""
    remainder: Remainder
    missed: float = 0.0
    """What the indicators miss of the distance to the reference."""
    uncertain: bool = False
    """Whether `missed` is itself only an estimate, and so widens the bar."""

    @property
    def value(self) -> float:
        return float(self.distance.net + self.missed + self.remainder.value)

    @property
    def bar(self) -> float:
        return float(self.remainder.bar + abs(self.missed) * self.uncertain)


@dataclass(frozen=True)
class Extrapolation:
    """A goal's error and its bar, before the checks."""

    goal: float
    time: Component
    space: Component
    noise: Noise

    @property
    def value(self) -> float:
        return self.time.value + self.space.value

    @property
    def floor(self) -> float:
        """The share of the bar that no refinement removes."""
        solver, unknown = (
            abs(self.noise.solver),
            self.time.distance.gross + self.space.distance.gross,
        )
        return float(self.noise.rounding + (solver if isfinite(solver) else unknown))

    @property
    def bar(self) -> float:
        return self.time.bar + self.space.bar + self.floor

    @property
    def size(self) -> float:
        """The distance to the reference, without credit for time and space errors that cancel."""
        return abs(self.time.distance.net) + abs(self.space.distance.net)


def extrapolate(
    estimate: ErrorEstimate,
    noise: Mapping[str, Noise],
    histories: Mapping[str, History],
    time_changes: Mapping[str, Changes],
    space_changes: Mapping[str, Changes],
    tuning: Tuning,
) -> dict[str, Extrapolation]:
    """Return each goal's error. The changes are empty without a third level. Collective."""
    discretization, references, errors = (
        estimate.run.discretization,
        estimate.estimator.reference_goals,
        {},
    )
    for name, goal in estimate.run.trajectory.goals.items():
        found, history = estimate.indicators[name], histories[name]
        time = _in_time(
            found, discretization.integrator.order, time_changes.get(name), history, tuning
        )
        distance = _space_distance(found, discretization, estimate.choice.enrich)
        if name in space_changes:
            remainder = measured_remainder(distance, space_changes[name], tuning)
        else:
            reference = goal + found.spatial + found.remainder + time.value
            remainder = _from_earlier_cycles(distance, reference, history, tuning)
        space = Component(distance, space_changes.get(name), remainder)
        _add_missed(time, space, found, None if references is None else references[name] - goal)
        errors[name] = Extrapolation(goal, time, space, noise[name])
    return errors


def _in_time(
    found: Indicators, order: int, changes: Changes | None, history: History, tuning: Tuning
) -> Component:
    distance = Distance(found.temporal, float(abs(found.steps()).sum()), 2.0**-order)
    if changes is not None:
        return Component(distance, changes, measured_remainder(distance, changes, tuning))
    observed = history[-1][1].verdict.time_order if history else None
    ratio = None if observed is None else 2.0**-observed
    return Component(distance, None, assumed_remainder(distance, ratio, tuning))


def _space_distance(found: Indicators, discretization: Discretization, enrich: str) -> Distance:
    """A higher degree removes the leading term of the error, so its expected ratio is zero."""
    cells = (found.cells(slab=slab) for slab in range(len(discretization.meshes)))
    gross = discretization.comm.allreduce(sum(float(abs(each).sum()) for each in cells))
    return Distance(
        found.spatial, gross, goal_ratio(discretization.degree) if enrich == "h" else 0.0
    )


def _from_earlier_cycles(
    distance: Distance, reference: float, history: History, tuning: Tuning
) -> Remainder:
    """Compare with the latest cycle whose space error was clearly larger.

    `reference` is the reference goal, corrected for its time error.
    """
    for goal, budget in reversed(history):
        if abs(distance.net) < tuning.slowest_ratio * abs(budget.spatial):
            moved = reference - (goal + budget.spatial + budget.remainder + budget.verdict.time)
            return inferred_remainder(distance, budget.spatial, moved, tuning)
    return assumed_remainder(distance, None, tuning)


def _add_missed(time: Component, space: Component, found: Indicators, known: float | None) -> None:
    """Account for what the estimator's linearisation misses of the distance to the reference.

    That distance is `known` from a reference run, or else from the third level's first changes.
    Without either, the estimator's own guess stands in. It goes to the larger component.
    """
    larger = max(time, space, key=lambda component: abs(component.distance.net))
    if known is not None:
        larger.missed = known - found.total
    elif time.changes and space.changes and isfinite(time.changes.first + space.changes.first):
        time.missed = time.changes.first - time.distance.net
        space.missed = space.changes.first - space.distance.net
    else:
        larger.missed, larger.uncertain = found.remainder, True
