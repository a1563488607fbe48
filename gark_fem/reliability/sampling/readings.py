"""What is sampled in space, and how it changes on a chain of halved meshes."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from typing import TypeVar

import numpy as np
import ufl
from firedrake import SpatialCoordinate
from ufl.classes import FacetNormal, GeometricQuantity

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import Maximum
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.fem.spaces.space import Space
from gark_fem.fem.symbolic import derivative_order, terminals
from gark_fem.reliability.sampling.oscillation import size
from gark_fem.stepping import (
    Array,
    Points,
    System,
    Trajectory,
    Vec,
    combine,
    is_finite,
    may_switch,
    with_rows,
)
from gark_fem.tuning import Tuning

Read = TypeVar("Read")
Datum = Callable[[System, Vec], Vec]
"""A dual vector, given a system and the state in it."""


@dataclass
class MeshChanges:
    """How halving the mesh changes the data of one slab, weighted for one goal."""

    whole: Array
    """The change with each halving."""
    by_cell: Array
    """The same in each cell, with a row for each halving after the first."""
    lost: Array
    """Each cell's share of a datum that is still mostly unseen after two halvings."""


@dataclass(frozen=True)
class DataReading:
    """One datum at one time, with each goal's weight on it."""

    datum: Datum
    state: Vec
    weights: Mapping[str, Vec]
    duration: float = 1.0
    others: Sequence[Vec] = ()
    """Other terms of the equation, with which the datum's size is compared."""
    maxima: Collection[str] = ()
    """The goals with a maximum in space, which may lie wherever the run misreads the datum."""

    def add_to(
        self, by_goal: Mapping[str, MeshChanges], chain: Sequence[Embedding], tuning: Tuning
    ) -> None:
        """Add to each goal's changes how this datum changes along a chain of halved meshes."""
        first = chain[0]
        unrefined, seen = self.datum(first.coarse.system, self.state), self._seen_by(chain)
        if not all(map(is_finite, [unrefined, *seen])):
            return
        by_runs = seen[min(len(chain), 2) - 1]
        missed = abs(seen[len(chain) - 1] - by_runs)
        is_lost = size(missed) > tuning.missed_share * sum(map(size, [by_runs, *self.others]))
        spots = self._misread_spots(first, unrefined, seen[len(chain) - 1], tuning)
        for goal, weight in self.weights.items():
            changes, lifted = by_goal[goal], first.prolong(weight)
            values = [weight.dot(unrefined), *(lifted.dot(dual) for dual in seen)]
            changes.whole[: len(seen)] += self.duration * np.diff(values)
            for row, (a, b) in zip(changes.by_cell, pairwise(seen), strict=False):
                row += self.duration * first.nodes_to_cells(lifted * (b - a))
            if is_lost:
                changes.lost = np.maximum(changes.lost, first.nodes_to_cells(missed) / size(missed))
            if goal in self.maxima:
                changes.lost = np.maximum(changes.lost, spots)

    def _misread_spots(
        self, first: Embedding, unrefined: Vec, finest: Vec, tuning: Tuning
    ) -> Array | float:
        """Return each cell's share of what the run misreads clearly at single nodes."""
        if not self.maxima:
            return 0.0
        misread = abs(first.restrict(finest) - unrefined)
        whole = max(size(finest), tuning.negligible * sum(map(size, self.others)))
        misread.array_w[:] *= misread.array_r > tuning.negligible * whole
        spread = abs(first.prolong(misread))
        return first.nodes_to_cells(spread) / (size(spread) or 1.0)

    def _seen_by(self, chain: Sequence[Embedding]) -> list[Vec]:
        """Return the datum as each mesh reads it, restricted to the once refined mesh.

        If the data has conditions in x, one more reading stands for the next halving. It is half
        way to the reading at the corners of the last cells, which no jump can escape.
        """

        def read(system: System, state: Vec, level: int) -> Vec:
            dual = self.datum(system, state)
            for coarser in chain[level:0:-1]:
                dual = coarser.restrict(dual)
            return dual

        state, seen = self.state, []
        for level, embedding in enumerate(chain):
            state = embedding.prolong(state)
            seen.append(read(embedding.fine.system, state, level))
        if (at_corners := chain[-1].fine.at_corners) is not None:
            dual = read(at_corners, state, len(chain) - 1)
            # A branch need not be defined on the other side of its jump.
            seen.append((seen[-1] + dual) * 0.5 if is_finite(dual) else seen[-1])
        return seen


@dataclass(frozen=True)
class CellReading:
    """An integral that is read cell by cell, at one time and for one goal.

    That suits a goal with a jump or a kink in u, whose quadrature error depends on where in a cell
    that lies. It suits a flux too, whose entries at the nodes would be large and of both signs.
    """

    goal: str
    integral: Callable[..., Array]
    """It takes a system, and the `vectors` in that system."""
    vectors: Sequence[Vec]
    duration: float

    def add_to(
        self, by_goal: Mapping[str, MeshChanges], chain: Sequence[Embedding], tuning: Tuning
    ) -> None:
        """Add to the goal's changes how this integral changes along a chain of halved meshes."""

        def read(system: System, level: int) -> Array:
            values = self.integral(system, *vectors)
            for coarser in reversed(chain[:level]):
                values = coarser.children_to_cells(values)
            return values

        vectors, comm = self.vectors, chain[0].coarse.mesh.comm
        seen = [read(chain[0].coarse.system, 0)]
        for level, embedding in enumerate(chain, 1):
            vectors = [embedding.prolong(vector) for vector in vectors]
            seen.append(read(embedding.fine.system, level))
        if (at_corners := chain[-1].fine.at_corners) is not None:
            values = read(at_corners, len(chain))
            seen.append(np.where(np.isfinite(values), (seen[-1] + values) / 2, seen[-1]))
        by_cell, changes = self.duration * np.diff(seen, axis=0), by_goal[self.goal]
        if np.isfinite(whole := comm.allreduce(by_cell.sum(axis=1))).all():
            changes.whole[: len(by_cell)] += whole
            changes.by_cell[: len(by_cell) - 1] += by_cell[1:]


@dataclass(frozen=True)
class TopReading:
    """A maximum in space, at one time and for one goal. Its changes count where it ends up."""

    goal: str
    simple: str
    time: float
    state: Vec
    scale: float

    def add_to(
        self, by_goal: Mapping[str, MeshChanges], chain: Sequence[Embedding], tuning: Tuning
    ) -> None:
        """Add to the goal's changes how this maximum changes along a chain of halved meshes."""
        states = [*accumulate(chain, lambda y, each: each.prolong(y), initial=self.state)]
        spaces = [chain[0].coarse, *(embedding.fine for embedding in chain)]
        maxima = [*filter(None, (space.system.goals[self.simple].maximum for space in spaces))]
        steps = np.diff([k.value(self.time, y) for k, y in zip(maxima, states, strict=True)])
        leads, _ = maxima[-1].rivals(self.time, states[-1], states[-1], 0.0)
        at_top = (leads >= 0).astype(float)
        for embedding in reversed(chain):
            at_top = embedding.children_to_cells(at_top)
        if np.isfinite(steps).all():
            changes, total = by_goal[self.goal], spaces[0].mesh.comm.allreduce(at_top.sum())
            changes.whole[: len(steps)] += self.scale * steps
            changes.by_cell[: len(steps) - 1] += self.scale * np.outer(steps[1:], at_top / total)


Reading = DataReading | CellReading | TopReading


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
