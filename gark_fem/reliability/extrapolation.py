"""From the distance to the reference to the distance to the exact goal, in time and in space."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite

import numpy as np

from gark_fem.estimation.budget import Indicators
from gark_fem.estimation.entries import moves_of
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.problem.readings import Pointwise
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
    entry: int = 0
    entries: Sequence["Extrapolation"] = ()
    """A curve has those of all its entries. It stands for the one that is furthest from its
    tolerance, but with the goal of the largest one, which a relative tolerance refers to."""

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
    def due_to_steps(self) -> float:
        """The share of the bar in space that shorter steps remove.

        The levels in space keep the run's steps, so they also show how its error in time grows on
        finer cells. Their gap measures that.
        """
        levels = self.space.levels
        return min(levels.gap, self.time.levels.gross) / (levels.gap + levels.gross or 1.0)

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
    bound: Callable[[float, float, float], float],
) -> dict[str, Extrapolation]:
    """Return each goal's error, from the runs and the samples that there are. Collective.

    `bound` takes the errors in time and in space and the bar, and says which entry is the worst.
    """

    def component(axis: Axis, name: str, levels: Levels, is_shown: bool, k: int = 0) -> Component:
        levels = replace(levels, changes=calibration.changes(axis, name, k))
        if axis == "time" and name in calibration.coarser:
            levels = replace(levels, coarser=float(calibration.coarser[name][k]))
        if axis in calibration.states:
            levels = _with_state(levels, *calibration.states[axis][name].changes)
        data = oscillations[axis][name] if axis in oscillations else Oscillation()
        # A higher degree does not halve the cells, and so leaves the erratic error as it is.
        halvings = levels.finest if levels.degree is None else 0
        erratic = max(data.erratic / 2**halvings, data.detail(halvings))
        margin = tuning.erratic_margin[AXES.index(axis)]
        return Component(levels, tuning, not (levels.changes or is_shown), data, margin * erratic)

    def of_number(name: str, time: Levels, space: Levels) -> Extrapolation:
        goal, indicators, history = run.goals[name], estimate.indicators[name], histories[name]
        in_time = component("time", name, time, time.earlier_ratio is not None)
        reference = goal + indicators.spatial + indicators.remainder + in_time.value
        ratio, is_shown = history.space_rate(space, reference, tuning)
        in_space = component("space", name, replace(space, earlier_ratio=ratio), is_shown)
        return Extrapolation(goal, *_with_missed(estimate, name, in_time, in_space), noise[name])

    def of_curve(name: str, time: Levels, space: Levels) -> Extrapolation:
        """Return the errors of all entries. The largest sum of magnitudes stands for each one's."""
        moves, first = moves_of(estimate.estimator, name), calibration.first_in_time(name)
        worst = estimate.worst[name].indicators
        first = moves if first is None else first
        gross = max(time.gross, _in_time(estimate, name, worst).gross, abs(first).max())
        time = replace(time, gross=float(gross))
        gross = max(space.gross, _in_space(estimate, name, worst, 0.0, tuning).gross)
        space = replace(space, gross=float(max(gross, abs(moves - first).max())))
        is_shown = histories[name].has_fallen(space.net, tuning)
        rows = np.column_stack([run.outputs[name], first, moves - first]).tolist()
        entries = [
            Extrapolation(
                goal,
                component("time", name, replace(time, net=a), time.earlier_ratio is not None, k),
                component("space", name, replace(space, net=b), is_shown, k),
                noise[name],
                k,
            )
            for k, (goal, a, b) in enumerate(rows)
        ]
        furthest = max(entries, key=lambda k: bound(k.time.value, k.space.value, k.bar))
        largest = max((k.goal + k.value for k in entries), key=abs)
        return replace(furthest, goal=largest - furthest.value, entries=entries)

    run, errors = estimate.run.trajectory, {}
    for name, indicators in estimate.indicators.items():
        time, history = _in_time(estimate, name, indicators), histories[name]
        time = replace(time, earlier_ratio=history.time_ratio(time.expected, tuning))
        unsampled = None if "space" in oscillations else history.oscillation("space")
        space = _in_space(estimate, name, indicators, unsampled or 0.0, tuning)
        errors[name] = (of_curve if name in estimate.worst else of_number)(name, time, space)
    return errors


def _in_time(estimate: ErrorEstimate, goal: str, indicators: Indicators) -> Levels:
    """Return the distance to the reference in time, with the ratio that theory expects.

    A running goal that jumps finds the moment of its jump by linear interpolation, so it converges
    with at most second order, whatever the method.
    """
    run, order = estimate.run.trajectory, estimate.run.discretization.integrator.order
    running = (run.solvers(-1).system.goals[k].running for k in run.formulas[goal].parts)
    order = min(order, 2) if any(part and part.jumps for part in running) else order
    return Levels(indicators.temporal, float(abs(indicators.steps()).sum()), 2.0**-order)


def _in_space(
    estimate: ErrorEstimate, goal: str, indicators: Indicators, erratic: float, tuning: Tuning
) -> Levels:
    """Return the distance to the reference in space, with the ratio that theory expects.

    The value at a point converges like h^(k + 1). Higher degrees converge slowly at a kink, which
    shows as an `erratic` error in an earlier cycle's data. The error of a physics that jumps in the
    state depends on where in a cell it does so, and so has no regular leading term.
    """
    discretization = estimate.run.discretization
    cells = (indicators.cells(slab=slab) for slab in range(len(discretization.meshes)))
    gross = discretization.comm.allreduce(sum(float(abs(each).sum()) for each in cells))
    degree = discretization.degree
    if estimate.choice.enrich == "h":
        ratio = 2.0 ** -(degree + 1) if _is_pointwise(estimate, goal) else goal_ratio(degree)
        physics = estimate.run.trajectory.solvers(-1).system.physics.values()
        least = ratio * any(term.jumps for term in physics)
        return Levels(indicators.spatial, gross, ratio, least_ratio=least)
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
    system, names = run.solvers(-1).system, estimate.scales(goal)
    jumps = any(part.jumps for name in names for part in system.goals[name].parts.values())
    written = [part for name in names for part in problem.goals[name].parts.values()]
    has_point = any(isinstance(part, Pointwise) for part in (*written, *problem.physics.values()))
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
