"""From the distance to the reference to the distance to the exact goal, in time and in space."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from math import isfinite

from gark_fem.estimation.budget import Indicators
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.problem.definition import PointValue
from gark_fem.reliability.calibration import Calibration
from gark_fem.reliability.doubts import Axis
from gark_fem.reliability.hindsight import Hindsight
from gark_fem.reliability.noise import Noise
from gark_fem.reliability.richardson import (
    Changes,
    Distance,
    Remainder,
    assumed_remainder,
    geometric_sum,
    goal_ratio,
    inferred_remainder,
    interpolation_ratio,
    measured_remainder,
    remembered_remainder,
    singular_ratio,
)
from gark_fem.reliability.sampling.oscillation import Oscillation
from gark_fem.tuning import Tuning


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
    oscillation: Oscillation = field(default_factory=Oscillation)
    erratic: float = 0.0
    """A bound on the erratic error of the data in the finest run."""

    @property
    def levels(self) -> int:
        """How often the finest run is refined."""
        return 1 if self.changes is None else len(self.changes.all)

    def erratic_bar(self, tuning: Tuning) -> float:
        """Return the share of the bar that further levels narrow, if the ratio is not reliable."""
        if self.changes is None or self.oscillation.lost:
            return 0.0
        data = max(self.hidden, self.erratic)
        if self.changes.further:
            return data + tuning.erratic_margin * self.changes.envelope(1 / 2)
        is_regular = self.remainder.ratio is not None and data < self.remainder.bar / 2
        return 0.0 if is_regular else data + self.remainder.bar

    @property
    def hidden(self) -> float:
        """The error that may be hidden from the finest run."""
        return self.oscillation.hidden_after(self.levels)

    @property
    def value(self) -> float:
        return float(self.distance.net + self.missed + self.remainder.value)

    @property
    def bar(self) -> float:
        rest = abs(self.missed) * self.uncertain + max(self.hidden, self.erratic)
        return float(self.remainder.bar + rest)

    def likely_bar(self, tuning: Tuning) -> float:
        """Return the bar with a third level. If none has run, assume that it confirms the ratio."""
        if self.changes is not None:
            return self.bar
        net, ratio = self.distance.net, self.remainder.ratio or self.distance.expected_ratio
        likely = measured_remainder(self.distance, Changes(net, ratio * net), tuning).bar
        return min(self.bar, likely + max(self.hidden, self.erratic / 2))


@dataclass(frozen=True)
class Extrapolation:
    """A goal's error and its bar, before the checks."""

    goal: float
    time: Component
    space: Component
    noise: Noise

    def along(self, axis: Axis) -> Component:
        return self.time if axis == "time" else self.space

    @property
    def value(self) -> float:
        return self.time.value + self.space.value

    @property
    def floor(self) -> float:
        """The share of the bar that no refinement removes."""
        solver = abs(self.noise.solver)
        unknown = self.time.distance.gross + self.space.distance.gross
        return float(self.noise.rounding + (solver if isfinite(solver) else unknown))

    @property
    def bar(self) -> float:
        return self.time.bar + self.space.bar + self.floor

    def likely_bar(self, tuning: Tuning) -> float:
        return self.time.likely_bar(tuning) + self.space.likely_bar(tuning) + self.floor

    @property
    def size(self) -> float:
        """The distance to the reference, without credit for time and space errors that cancel."""
        return abs(self.time.distance.net) + abs(self.space.distance.net)


def extrapolate(
    estimate: ErrorEstimate,
    noise: Mapping[str, Noise],
    histories: Mapping[str, Hindsight],
    calibration: Calibration,
    oscillations: Mapping[Axis, Mapping[str, Oscillation]],
    tuning: Tuning,
) -> dict[str, Extrapolation]:
    """Return each goal's error, from the runs and the samples that there are. Collective."""
    time_changes, space_changes = calibration.changes("time"), calibration.changes("space")
    references, errors = estimate.estimator.reference_goals, {}
    for name, goal in estimate.run.trajectory.goals.items():
        indicators, history = estimate.indicators[name], histories[name]
        time = _in_time(_time_distance(estimate, name), time_changes.get(name), history, tuning)
        unsampled = None if "space" in oscillations else history.oscillation("space")
        distance = _space_distance(estimate, name, unsampled or 0.0, tuning)
        if name in space_changes:
            remainder = measured_remainder(distance, space_changes[name], tuning)
        else:
            reference = goal + indicators.spatial + indicators.remainder + time.value
            remainder = _from_earlier_cycles(distance, reference, history, tuning)
        space = Component(distance, space_changes.get(name), remainder)
        _add_missed(
            time, space, indicators, None if references is None else references[name] - goal
        )
        _add_interaction(time, space)
        errors[name] = Extrapolation(goal, time, space, noise[name])
        for axis, sampled in oscillations.items():
            part = errors[name].along(axis)
            # A higher degree does not halve the cells, and so leaves the erratic error as it is.
            halvings = part.levels if axis == "time" or estimate.choice.enrich == "h" else 0
            part.oscillation = sampled[name]
            erratic = max(sampled[name].erratic / 2**halvings, sampled[name].detail(halvings))
            part.erratic = tuning.erratic_margin * erratic
    return errors


def _in_time(
    distance: Distance, changes: Changes | None, history: Hindsight, tuning: Tuning
) -> Component:
    """Return the error in time, with the rate of the third level or else of an earlier cycle.

    Where the errors of the steps nearly cancel, terms of a higher order can fake the ratio.
    """
    if changes is not None:
        remainder = measured_remainder(distance, changes, tuning)
        left = distance.cancelled * distance.expected_ratio ** len(changes.all)
        bar = max(remainder.bar, tuning.cancellation * left)
        return Component(distance, changes, replace(remainder, bar=bar))
    ratio = None if history.time_order is None else 2.0**-history.time_order
    return Component(distance, None, remembered_remainder(distance, ratio, tuning))


def _time_distance(estimate: ErrorEstimate, goal: str) -> Distance:
    """Return the distance to the reference in time, with the ratio that theory expects.

    A running goal that jumps finds the moment of its jump by linear interpolation, so it converges
    with at most second order, whatever the method.
    """
    indicators, order = estimate.indicators[goal], estimate.run.discretization.integrator.order
    run = estimate.run.trajectory
    running = (run.solvers(-1).system.goals[k].running for k in run.formulas[goal].parts)
    least = interpolation_ratio(1) if any(part and part.jumps for part in running) else 0.0
    return Distance(
        indicators.temporal, float(abs(indicators.steps()).sum()), max(2.0**-order, least)
    )


def _space_distance(estimate: ErrorEstimate, goal: str, erratic: float, tuning: Tuning) -> Distance:
    """Return the distance to the reference in space, with the ratio that theory expects.

    A higher degree removes the leading term of the error, so its expected ratio is zero. That does
    not hold at a kink, which shows as an `erratic` error in an earlier cycle's data.
    """
    indicators, discretization = estimate.indicators[goal], estimate.run.discretization
    cells = (indicators.cells(slab=slab) for slab in range(len(discretization.meshes)))
    gross = discretization.comm.allreduce(sum(float(abs(each).sum()) for each in cells))
    if estimate.choice.enrich != "h":
        kinked = erratic > tuning.minor * gross and discretization.switches_along("space")
        ratio = singular_ratio(discretization.degree) if kinked else 0.0
        return Distance(indicators.spatial, gross, ratio, degree=discretization.degree)
    if _is_pointwise(estimate, goal):
        return Distance(indicators.spatial, gross, interpolation_ratio(discretization.degree), True)
    return Distance(indicators.spatial, gross, goal_ratio(discretization.degree))


def _is_pointwise(estimate: ErrorEstimate, goal: str) -> bool:
    """Return whether the goal or a physics reads the state at isolated points.

    In one dimension, the places at which the state crosses a threshold are such points too.
    """
    run, problem = estimate.run.trajectory, estimate.run.discretization.model.problem
    system, names = run.solvers(-1).system, run.formulas[goal].parts
    jumps = any(part.jumps for name in names for part in system.goals[name].parts.values())
    written = [part for name in names for part in problem.goals[name].parts.values()]
    has_point = any(isinstance(part, PointValue) for part in (*written, *problem.physics.values()))
    return has_point or (jumps and system.dimension == 1)


def _from_earlier_cycles(
    distance: Distance, reference: float, history: Hindsight, tuning: Tuning
) -> Remainder:
    """Return the remainder in space that a comparison with an earlier cycle shows.

    That cycle is the latest whose space error was twice as large, or else clearly larger.

    The remainder is the move of the reference times the error that is left, over the fall of that
    error. So noise in that move is magnified unless the error has at least halved.
    `reference` is the reference goal, corrected for its time error. Another degree has another
    ratio, so such a cycle shows that the goal converges, and no more. Between degrees, the
    ratio of the last third level stands in.
    """
    ratio = None if distance.degree is None else history.space_ratio
    assumed = assumed_remainder(distance, ratio, tuning)
    for share, (goal, budget, alike) in product((1 / 2, tuning.slowest_ratio), history.cycles):
        if abs(distance.net) < share * abs(budget.spatial):
            moved = reference - (goal + budget.spatial + budget.remainder + budget.verdict.time)
            inferred = inferred_remainder(distance, budget.spatial, moved, tuning)
            if "space" in alike and distance.degree is None:
                return inferred
            return replace(assumed, assumed=inferred.assumed)
    return assumed


def _add_interaction(time: Component, space: Component) -> None:
    """Widen the bar in space if the error in time depends on the cells.

    The indicators have that error in the enriched space, and the third level in the user's own. The
    difference goes on at the rate in space, and the levels of neither axis alone show it.
    """
    if time.changes and space.changes and space.remainder.ratio and isfinite(time.changes.first):
        tail = abs(time.distance.net - time.changes.first) * geometric_sum(space.remainder.ratio)
        space.remainder = replace(space.remainder, bar=max(space.remainder.bar, tail))


def _add_missed(
    time: Component, space: Component, indicators: Indicators, known: float | None
) -> None:
    """Account for what the estimator's linearisation misses of the distance to the reference.

    That distance is `known` from a reference run, or else from the third level's first changes.
    Without either, the estimator's own guess stands in. It goes to the larger component.
    """
    larger = max(time, space, key=lambda component: abs(component.distance.net))
    if known is not None:
        larger.missed = known - indicators.total
    elif time.changes and space.changes and isfinite(time.changes.first + space.changes.first):
        time.missed = time.changes.first - time.distance.net
        space.missed = space.changes.first - space.distance.net
    else:
        larger.missed, larger.uncertain = indicators.remainder, True
