"""From the distance to the reference to the distance to the exact goal, in time and in space."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.problem.definition import PointValue
from gark_fem.reliability.calibration import Calibration
from gark_fem.reliability.doubts import AXES, Axis
from gark_fem.reliability.hindsight import Hindsight
from gark_fem.reliability.noise import Noise
from gark_fem.reliability.richardson import Levels, Tail, goal_ratio, slit_ratio, tail_of
from gark_fem.reliability.sampling.oscillation import Oscillation
from gark_fem.tuning import Tuning


@dataclass(frozen=True)
class Component:
    """A goal's error in time, or in space."""

    levels: Levels
    tuning: Tuning
    assumed: bool
    """Whether nothing but theory says that the goal converges."""
    oscillation: Oscillation
    erratic: float
    """A bound on the erratic error of the data in the finest run."""
    missed: float = 0.0
    """What the indicators miss of the distance to the reference."""
    uncertain: bool = False
    """Whether `missed` is itself only an estimate, and so widens the bar."""

    @cached_property
    def tail(self) -> Tail:
        """The tail. A coarser run may be outside the asymptotic range, and then it is ignored."""
        both = self.levels, replace(self.levels, coarser=None)
        return min((tail_of(each, self.tuning) for each in both), key=lambda tail: tail.bar)

    @property
    def hidden(self) -> float:
        """The error that may be hidden from the finest run."""
        return self.oscillation.hidden_after(self.levels.finest)

    @property
    def value(self) -> float:
        return float(self.levels.net + self.missed + self.tail.value)

    @property
    def bar(self) -> float:
        """The largest of three bounds on the same rest, plus what the indicators may miss."""
        rest = max(self.tail.bar, self.hidden, self.erratic)
        return float(rest + abs(self.missed) * self.uncertain)

    @property
    def likely_bar(self) -> float:
        """The bar with a third level. If none has run, it is taken to confirm the ratio."""
        if self.levels.changes:
            return self.bar
        levels = self.levels.as_expected()
        return min(self.bar, replace(self, levels=levels, erratic=self.erratic / 2, missed=0).bar)

    @property
    def is_erratic(self) -> bool:
        """Whether the levels show no reliable ratio, so that only more of them narrow the bar."""
        is_regular = self.tail.ratio and max(self.hidden, self.erratic) < self.tail.bar / 2
        return not self.oscillation.lost and (self.levels.finest > 2 or not is_regular)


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
        solver, unknown = abs(self.noise.solver), self.time.levels.gross + self.space.levels.gross
        return float(self.noise.rounding + (solver if isfinite(solver) else unknown))

    @property
    def bar(self) -> float:
        return self.time.bar + self.space.bar + self.floor

    @property
    def likely_bar(self) -> float:
        return self.time.likely_bar + self.space.likely_bar + self.floor

    @property
    def size(self) -> float:
        """The distance to the reference, without credit for time and space errors that cancel."""
        return abs(self.time.levels.net) + abs(self.space.levels.net)


def extrapolate(
    estimate: ErrorEstimate,
    noise: Mapping[str, Noise],
    histories: Mapping[str, Hindsight],
    calibration: Calibration,
    oscillations: Mapping[Axis, Mapping[str, Oscillation]],
    tuning: Tuning,
) -> dict[str, Extrapolation]:
    """Return each goal's error, from the runs and the samples that there are. Collective."""

    def component(axis: Axis, name: str, levels: Levels, is_shown: bool) -> Component:
        levels = replace(levels, changes=calibration.changes(axis, name))
        if axis in calibration.states:
            levels = _with_state(levels, *calibration.states[axis][name].changes)
        data = oscillations[axis][name] if axis in oscillations else Oscillation()
        # A higher degree does not halve the cells, and so leaves the erratic error as it is.
        halvings = levels.finest if levels.degree is None else 0
        erratic = max(data.erratic / 2**halvings, data.detail(halvings))
        margin = tuning.erratic_margin[AXES.index(axis)]
        return Component(levels, tuning, not (levels.changes or is_shown), data, margin * erratic)

    errors = {}
    for name, goal in estimate.run.trajectory.goals.items():
        indicators, history = estimate.indicators[name], histories[name]
        levels = replace(_in_time(estimate, name), coarser=calibration.coarser.get(name))
        ratio = history.time_ratio(levels.expected, tuning)
        time = component("time", name, replace(levels, earlier_ratio=ratio), ratio is not None)
        unsampled = None if "space" in oscillations else history.oscillation("space")
        levels = _in_space(estimate, name, unsampled or 0.0, tuning)
        reference = goal + indicators.spatial + indicators.remainder + time.value
        ratio, is_shown = history.space_rate(levels, reference, tuning)
        space = component("space", name, replace(levels, earlier_ratio=ratio), is_shown)
        errors[name] = Extrapolation(goal, *_with_missed(estimate, name, time, space), noise[name])
    return errors


def _in_time(estimate: ErrorEstimate, goal: str) -> Levels:
    """Return the distance to the reference in time, with the ratio that theory expects.

    A running goal that jumps finds the moment of its jump by linear interpolation, so it converges
    with at most second order, whatever the method.
    """
    indicators, order = estimate.indicators[goal], estimate.run.discretization.integrator.order
    run = estimate.run.trajectory
    running = (run.solvers(-1).system.goals[k].running for k in run.formulas[goal].parts)
    order = min(order, 2) if any(part and part.jumps for part in running) else order
    return Levels(indicators.temporal, float(abs(indicators.steps()).sum()), 2.0**-order)


def _in_space(estimate: ErrorEstimate, goal: str, erratic: float, tuning: Tuning) -> Levels:
    """Return the distance to the reference in space, with the ratio that theory expects.

    The value at a point converges like h^(k + 1). Higher degrees converge slowly at a kink, which
    shows as an `erratic` error in an earlier cycle's data.
    """
    indicators, discretization = estimate.indicators[goal], estimate.run.discretization
    cells = (indicators.cells(slab=slab) for slab in range(len(discretization.meshes)))
    gross = discretization.comm.allreduce(sum(float(abs(each).sum()) for each in cells))
    degree = discretization.degree
    if estimate.choice.enrich == "h":
        ratio = 2.0 ** -(degree + 1) if _is_pointwise(estimate, goal) else goal_ratio(degree)
        return Levels(indicators.spatial, gross, ratio)
    kinked = erratic > tuning.minor * gross and discretization.switches_along("space")
    least = slit_ratio(degree) if kinked else 0.0
    return Levels(indicators.spatial, gross, 0.0, degree, least_ratio=least)


def _with_state(levels: Levels, before: float, last: float) -> Levels:
    """Return the levels with the least ratio that the last two changes of the state allow.

    A goal converges at most twice as fast as the state, and changes no more than the state does.
    """
    if not (before and levels.gross):
        return levels
    ratio = min(min(last / before, 1.0) ** 2 - levels.expected, last / levels.gross)
    return replace(levels, least_ratio=max(levels.least_ratio, ratio))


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


def _with_missed(
    estimate: ErrorEstimate, goal: str, time: Component, space: Component
) -> tuple[Component, Component]:
    """Return the components with what the estimator's linearisation misses of the reference.

    That is known from a reference run, or else from the third level's first changes. Without
    either, the estimator's own guess stands in. It goes to the larger component.
    """
    indicators, references = estimate.indicators[goal], estimate.estimator.reference_goals
    missed, uncertain = indicators.remainder, references is None
    if references is not None:
        missed = references[goal] - estimate.run.trajectory.goals[goal] - indicators.total
    elif time.levels.changes and space.levels.changes:
        time, space = (replace(k, missed=k.levels.changes[0] - k.levels.net) for k in (time, space))
        return time, space
    if abs(time.levels.net) >= abs(space.levels.net):
        return replace(time, missed=missed, uncertain=uncertain), space
    return time, replace(space, missed=missed, uncertain=uncertain)
