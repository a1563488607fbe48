"""Data that is narrower than a cell, found on a much finer mesh. See `oscillation`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from firedrake import SpatialCoordinate
from ufl.classes import FacetNormal, GeometricQuantity

from gark_fem.fem.functions import is_uniform
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.fem.spaces.slabs import MeshSpaces
from gark_fem.fem.spaces.space import Space
from gark_fem.fem.symbolic import terminals
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.oscillation import LISTED, largest_entries, size, whole_goal
from gark_fem.reliability.doubts import Doubt
from gark_fem.stepping import Array, System, Vec, is_finite, multiply, with_rows

FEWEST_LEVELS = 3  # The third level has seen the data on the first two.

Datum = Callable[[System, Vec], Vec]
"""A dual vector, given a system and the state in it."""


class NarrowData(Doubt):
    """The initial data, a physics or a goal varies too fast for the cells."""


@dataclass(frozen=True)
class _Reading:
    """One datum at one time, with each goal's weight on it."""

    datum: Datum
    state: Vec
    weights: Mapping[str, Vec]
    duration: float = 1.0
    others: Sequence[Vec] = ()
    """Other terms of the equation, with which the datum's size is compared."""


def check(given: CheckInput) -> Iterator[Finding]:
    spaces, discretization = given.estimate.run.spaces, given.estimate.run.discretization
    if not (given.sample_data and isinstance(spaces, MeshSpaces)):
        return
    totals, comm = dict.fromkeys(given.errors, 0.0), discretization.comm
    entries: dict[str, list[Sequence[float]]] = {goal: [] for goal in totals}
    for slab, amounts in _hidden_errors(given, spaces).items():
        points, step = centres(spaces.mesh(slab)), discretization.grid.slabs[slab].start
        for goal, cells in amounts.items():
            totals[goal] += comm.allreduce(float(cells.sum()))
            worst = np.argsort(-cells)[: LISTED + 1]
            entries[goal] += comm.allreduce(
                [(step, float(cells[k]), *points[k].tolist()) for k in worst]
            )
    for goal, total in totals.items():
        yield Finding(goal, space_bar=total, cells=largest_entries(given, goal, entries[goal]))
        if total > given.significant(goal):
            centre = ", ".join(f"{x:.3g}" for x in max(entries[goal], key=lambda e: e[1])[2:])
            message = (
                f"Some data is narrower than the cells near ({centre}), so the estimate misses "
                "it. Use a finer mesh there."
            )
            yield Finding(goal, NarrowData(message, "space"))


def _hidden_errors(given: CheckInput, spaces: MeshSpaces) -> dict[int, dict[str, Array]]:
    """Return, for each slab that can be sampled, the error that may hide in each cell."""
    by_slab = {}
    for slab, mesh in enumerate(spaces.meshes):
        dimension, space = mesh.topological_dimension, spaces.space(slab)
        room = given.tuning.sampling_dofs[dimension - 1] / space.system.size / len(spaces.meshes)
        levels = int(np.log2(room) // dimension)
        if levels >= FEWEST_LEVELS and (readings := list(_readings(given, slab, space))):
            finer, chain = MeshSpaces(spaces.problem_on, [mesh], spaces.base), []
            for _ in range(levels):
                finer = enriched = finer.enriched("h")
                chain.append(enriched.embedding(0))
            by_slab[slab] = _amounts(given, chain, readings)
    return by_slab


def _readings(given: CheckInput, slab: int, space: Space) -> Iterator[_Reading]:
    system, problem, (start, end) = space.system, space.problem, space.problem.t_span
    samples = {
        goal: adjoints.samples(slab, given.tuning.sampling_times)
        for goal, adjoints in given.estimate.adjoints.items()
    }
    moments = next(iter(samples.values()))
    times = np.array([moment.time for moment in moments])
    durations = np.diff([times[0], *(times[1:] + times[:-1]) / 2, times[-1]]).tolist()
    varied = [name for name, form in problem.physics.items() if _holds_data(form, problem)]
    for k, ((t, y, _), duration) in enumerate(zip(moments, durations, strict=True)):
        weights = {
            goal: space.solvers.solve_mass(each[k].adjoint, transpose=True)
            for goal, each in samples.items()
        }
        if t == start and _holds_data(problem.initial, problem):
            yield _Reading(lambda s, _: multiply(s.metric, s.initial.value(start)), y, weights)
        if varied:
            others = [multiply(system.metric, y) / float(np.ptp(times))]
            others += [term.value(t, y) for term in system.physics.values()]
            yield _Reading(_slopes(varied, t), y, weights, duration, others)
        for name, goal in problem.goals.items():
            if _holds_data(goal.running, problem):
                yield _Reading(_gradient(name, "running", t), y, {name: y}, duration)
            if t == end and _holds_data(goal.final, problem):
                yield _Reading(_gradient(name, "final", t), y, {name: y})


def _slopes(names: Sequence[str], t: float) -> Datum:
    def datum(system: System, y: Vec) -> Vec:
        return with_rows(sum(system.physics[name].value(t, y) for name in names), system.fixed)

    return datum


def _gradient(goal: str, part: str, t: float) -> Datum:
    return lambda system, y: getattr(system.goals[goal], part).gradient(t, y)


def _holds_data(item: object, problem: Problem) -> bool:
    """Return whether an item varies in space and, unlike a penalty, is the same on every mesh."""
    if not isinstance(item, ufl.Form | ufl.core.expr.Expr):
        return False
    if isinstance(item, ufl.Form) and item.integrals_by_type("interior_facet"):
        return False
    leaves = terminals(item) - {problem.u}
    geometry = {type(leaf) for leaf in leaves if isinstance(leaf, GeometricQuantity)}
    if geometry - {SpatialCoordinate, FacetNormal}:
        return False
    return SpatialCoordinate in geometry or not all(map(is_uniform, leaves))


def _amounts(
    given: CheckInput, chain: Sequence[Embedding], readings: Sequence[_Reading]
) -> dict[str, Array]:
    """Return what the finest mesh adds in each cell, beyond what the second halving added."""
    first = chain[0]
    cells = first.coarse.mesh.cell_set.size
    weighted = {goal: np.zeros((2, cells)) for goal in given.errors}
    unweighted = {goal: np.zeros(cells) for goal in given.errors}
    for reading in readings:
        once, twice, finest = (_seen_by(chain[:level], reading) for level in (1, 2, len(chain)))
        changes = twice - once, finest - twice
        if not all(map(is_finite, changes)):
            continue
        missed = size(changes[1])
        lost = missed > given.tuning.missed_share * sum(map(size, [twice, *reading.others]))
        for goal, weight in reading.weights.items():
            lifted = first.prolong(weight)
            weighted[goal] += reading.duration * np.array(
                [first.nodes_to_cells(lifted * change) for change in changes]
            )
            if lost:
                share = first.nodes_to_cells(abs(changes[1])) / missed
                unweighted[goal] = np.maximum(unweighted[goal], whole_goal(given, goal) * share)
    return {
        goal: unweighted[goal] + np.maximum(abs(by_finest) - abs(by_second), 0.0)
        for goal, (by_second, by_finest) in weighted.items()
    }


def _seen_by(chain: Sequence[Embedding], reading: _Reading) -> Vec:
    """Return a datum as the last mesh of a chain reads it, restricted to the once refined mesh."""
    state = reading.state
    for embedding in chain:
        state = embedding.prolong(state)
    dual = reading.datum(chain[-1].fine.system, state)
    for embedding in chain[:0:-1]:
        dual = embedding.restrict(dual)
    return dual
