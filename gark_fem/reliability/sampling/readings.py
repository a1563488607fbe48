"""What is sampled in space, and at which times."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import TypeVar

import numpy as np
import ufl
from firedrake import SpatialCoordinate
from ufl.classes import FacetNormal, GeometricQuantity

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import Maximum
from gark_fem.fem.spaces.space import Space
from gark_fem.fem.symbolic import derivative_order, terminals
from gark_fem.reliability.sampling.halvings import (
    CellReading,
    DataReading,
    Datum,
    Reading,
    TopReading,
)
from gark_fem.stepping import (
    Array,
    Points,
    System,
    Trajectory,
    Vec,
    combine,
    may_switch,
    with_rows,
)
from gark_fem.tuning import Tuning

Read = TypeVar("Read")


def readings(estimate: ErrorEstimate, slab: int, space: Space, tuning: Tuning) -> Iterator[Reading]:
    """Yield all that a finer mesh would read differently, at some times in one slab."""
    system, problem, start = space.system, space.problem, space.problem.t_span[0]
    run = estimate.run.trajectory
    samples = {
        goal: adjoints.samples(slab, tuning.sampling_times)
        for goal, adjoints in estimate.adjoints.items()
    }
    moments = next(iter(samples.values()))
    times = np.array([moment.time for moment in moments])
    durations = np.diff([times[0], *(times[1:] + times[:-1]) / 2, times[-1]]).tolist()
    forms = {
        k: form
        for k, form in problem.physics.items()
        if isinstance(form, ufl.Form) and _holds_data(form, problem, system.physics[k].kinks)
    }
    fluxes = [name for name, form in forms.items() if derivative_order(form, *form.arguments())]
    varied = [name for name in forms if name not in fluxes]
    maxima = [k for k in samples if any(system.goals[name].maximum for name in estimate.scales(k))]
    sampled: defaultdict[str, Points] = defaultdict(list)
    for k, ((t, y, _), duration) in enumerate(zip(moments, durations, strict=True)):
        weights = {
            goal: space.solvers.solve_mass(each[k].adjoint, transpose=True)
            for goal, each in samples.items()
        }
        mode = run.mode(min(int(np.searchsorted(run.grid.times, t)), len(run.grid) - 1))
        if t == start and not problem.is_steady and _holds_data(problem.initial, problem):
            yield DataReading(_initial(start), y, weights, maxima=maxima)
        if varied:
            others = [system.mass.value(t, y) / float(np.ptp(times))]
            others += [term.value(t, y) for term in system.physics.values()]
            slopes = _in_mode(mode, _slopes(varied, t))
            yield DataReading(slopes, y, weights, duration, others, maxima)
        for name in samples:
            if fluxes:
                by_cell = _in_mode(mode, _slopes_by_cell(fluxes, t))
                sampled[name].append((-duration, weights[name]))
                yield CellReading(name, by_cell, [y, weights[name]], duration)
            for goal, scale in estimate.scales(name).items():
                for kind, written in problem.goals[goal].parts.items():
                    is_due = any(
                        times[0] <= when <= times[-1] and k == abs(times - when).argmin()
                        for when in _times_read(run, goal, kind)
                    )
                    share = scale * (duration if kind == "running" else float(is_due))
                    if share and _holds_data(written, problem):
                        yield DataReading(_gradient(goal, kind, t), y, {name: y}, share)
                    is_top = isinstance(written, Maximum)
                    if share and is_top and _holds_data(written.expression, problem):
                        yield TopReading(name, goal, t, y, share)
                    if share and kind != "running" and _has_threshold(space, goal, kind):
                        yield CellReading(name, _goal_by_cell(goal, kind, t), [y], share)
    for name in samples:
        for goal, scale in estimate.scales(name).items():
            if scale and _has_threshold(space, goal, "running"):
                for t, y, duration in _busiest(run, goal, slab, tuning.sampling_times):
                    by_cell = _goal_by_cell(goal, "running", t)
                    yield CellReading(name, by_cell, [y], scale * duration)
    yield from _resets(estimate, slab, space)
    # The adjoint of a stiff problem fades between two samples, and a flux would miss its gradient.
    for name, flux in product(sampled, fluxes):
        rest = combine([(1.0, estimate.adjoints[name].steady_weight(slab, flux)), *sampled[name]])
        yield CellReading(name, _slopes_by_cell([flux], t), [y, rest], 1.0)


def _has_threshold(space: Space, goal: str, kind: str) -> bool:
    """Return whether a goal has such a part, and that is an integral with a jump or a kink in u."""
    written = space.problem.goals[goal].parts.get(kind)
    return isinstance(written, ufl.Form) and may_switch(space.system.goals[goal].parts[kind])


def _busiest(run: Trajectory, goal: str, slab: int, count: int) -> list[tuple[float, Vec, float]]:
    """Return times, states and durations that make a rule for a running goal's integral on a slab.

    A threshold may be passed only briefly, so half of the times go where the goal grows.
    """
    steps = np.array(run.grid.slabs[slab])
    sizes, gains = run.grid.sizes[steps], abs(run.increments[goal][steps])
    weights = sizes / sizes.sum() + gains / (gains.sum() or 1.0)
    weights /= weights.sum()
    chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
    ends = [(run.step(int(steps[k])), sizes[k] / weights[k] / count) for k in chosen]
    return [(step.times[-1], step.end, float(duration)) for step, duration in ends]


def _resets(estimate: ErrorEstimate, slab: int, space: Space) -> Iterator[DataReading]:
    """Yield the data of each reset where it last happens in a slab, once for all its events."""
    run = estimate.run.trajectory
    inside = {n: name for n, name in run.grid.event_at.items() if n in run.grid.slabs[slab][1:]}
    for name, n in {name: n for n, name in inside.items()}.items():
        if _holds_data(space.problem.named_events[name].reset, space.problem):
            weights = {
                goal: space.solvers.solve_mass(each.of_step(n)[0], transpose=True)
                for goal, each in estimate.adjoints.items()
            }
            datum = _in_mode(run.mode(n - 1), _reset(name, float(run.grid.times[n])))
            yield DataReading(datum, run.sides[n][0], weights, list(inside.values()).count(name))


def _initial(t: float) -> Datum:
    return lambda system, _: system.mass.value(t, system.initial.value(t))


def _reset(name: str, t: float) -> Datum:
    def datum(system: System, y: Vec) -> Vec:
        reset = system.events[name]
        assert reset is not None
        return system.mass.value(t, reset.value(t, y)) - system.mass.value(t, y)

    return datum


def _times_read(run: Trajectory, goal: str, kind: str) -> Array:
    if kind == "reading" and goal in run.readings.answers:
        return run.readings.answers[goal].times
    return run.grid.times[-1:]


def _in_mode(mode: tuple[str, ...], read: Callable[..., Read]) -> Callable[..., Read]:
    """Return a function of a system that first gives the switched Constants their values."""

    def in_mode(system: System, *vectors: Vec) -> Read:
        system.switch.mode = mode
        return read(system, *vectors)

    return in_mode


def _slopes(names: Sequence[str], t: float) -> Datum:
    def datum(system: System, y: Vec) -> Vec:
        return with_rows(sum(system.physics[name].value(t, y) for name in names), system.fixed)

    return datum


def _slopes_by_cell(names: Sequence[str], t: float) -> Callable[..., Array]:
    return lambda system, y, weight: np.sum(
        [system.physics[k].by_cell(t, y, weight) for k in names], axis=0
    )


def _goal_by_cell(goal: str, part: str, t: float) -> Callable[..., Array]:
    return lambda system, y: getattr(system.goals[goal], part).by_cell(t, y, None)


def _gradient(goal: str, part: str, t: float) -> Datum:
    return lambda system, y: system.goals[goal].parts[part].gradient(t, y)


def _holds_data(item: object, problem: Problem, kinks: bool = False) -> bool:
    """Return whether an item varies in space and, unlike a penalty, is the same on every mesh.

    One that `kinks` in the state is read like such data.
    """
    if not isinstance(item, ufl.Form | ufl.core.expr.Expr):
        return False
    if isinstance(item, ufl.Form) and item.integrals_by_type("interior_facet"):
        return False
    leaves = terminals(item) - {problem.u}
    geometry = {type(leaf) for leaf in leaves if isinstance(leaf, GeometricQuantity)}
    if geometry - {SpatialCoordinate, FacetNormal}:
        return False
    return kinks or SpatialCoordinate in geometry or not all(map(is_uniform, leaves))
