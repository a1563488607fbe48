"""Data oscillation in space, from a sequence of halved meshes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import ufl
from firedrake import SpatialCoordinate
from mpi4py.MPI import Comm
from ufl.classes import FacetNormal, GeometricQuantity

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.fem.spaces.space import Space
from gark_fem.fem.symbolic import terminals
from gark_fem.reliability.sampling.oscillation import Oscillation, Scale, size, worst_places
from gark_fem.stepping import Array, System, Vec, is_finite, multiply, with_rows
from gark_fem.tuning import Tuning

REGULAR = (-0.1, 0.35)  # A halving multiplies the change of smooth data by 1/4 or less.

Datum = Callable[[System, Vec], Vec]
"""A dual vector, given a system and the state in it."""


@dataclass(frozen=True)
class _Reading:
    """One datum at one time, with each goal's weight on it."""

    datum: Datum
    state: Vec
    weights: Mapping[str, Vec]
    duration: float = 1.0
    others: Sequence[Vec] = ()
    """Other terms of the equation, with which the datum's size is compared."""


@dataclass
class _Changes:
    """How halving the mesh changes the data of one slab, weighted for one goal."""

    whole: Array
    """The change with each halving."""
    by_cell: Array
    """The same in each cell, with a row for each halving after the first."""
    lost: Array
    """Each cell's share of a datum that is still mostly unseen after two halvings."""


def sample_in_space(
    estimate: ErrorEstimate,
    halvings: Callable[[int], Enriched],
    levels: int,
    scales: Mapping[str, Scale],
    tuning: Tuning,
) -> dict[str, Oscillation]:
    """Follow the weighted change of the data in each cell through some halvings of the mesh.

    What later halvings add beyond the trend is hidden, and a change that breaks it is erratic.
    """
    spaces, grid = halvings(1).coarse, estimate.run.discretization.grid
    places, by_slab = [], []
    for slab, steps in enumerate(grid.slabs):
        if readings := list(_readings(estimate, slab, spaces.space(slab), tuning)):
            chain = [halvings(level).embedding(slab) for level in range(1, levels + 1)]
            by_slab.append(_changes(chain, readings, list(scales), tuning))
            places.append(np.insert(centres(spaces.mesh(slab)), 0, steps.start, axis=1))
    if not by_slab:
        return dict.fromkeys(scales, Oscillation())
    return {
        goal: _oscillation(
            [each[goal] for each in by_slab], np.concatenate(places), scale, spaces.base.comm
        )
        for goal, scale in scales.items()
    }


def _oscillation(slabs: Sequence[_Changes], places: Array, scale: Scale, comm: Comm) -> Oscillation:
    whole = np.sum([each.whole for each in slabs], axis=0)
    changes = np.hstack([each.by_cell for each in slabs])
    rounding = scale.noise * 4.0 ** np.arange(1, len(whole) + 1)  # It grows like 1/h².
    whole[abs(whole) < rounding] = changes[abs(changes) < rounding[1:, None]] = 0.0
    lost = scale.whole * np.concatenate([each.lost for each in slabs])
    growth = 2.0 ** np.arange(2, len(changes) + 2)[:, None]
    trend = np.maximum.accumulate(abs(changes) * growth)
    hidden = (abs(changes.sum(axis=0) - changes.cumsum(axis=0)) - trend / growth).clip(0)
    erratic = _erratic(whole, comm.allreduce(abs(changes).sum(axis=1)))
    shares = trend[-1] / (comm.allreduce(float(trend[-1].sum())) or 1.0)
    return Oscillation(
        hidden=comm.allreduce(hidden.sum(axis=1)).tolist(),
        lost=comm.allreduce(float(lost.sum())),
        erratic=erratic,
        places=worst_places(hidden[0] + lost + shares * erratic / 4, places, scale.noise, comm),
    )


def _erratic(changes: Array, gross: Array) -> float:
    """Return the largest change that breaks the trend, scaled up as an error of first order.

    `gross` sums the magnitudes over the cells. If that shrinks slowly to the last, the data is
    rough, and the changes keep to the trend by luck alone.
    """
    low, high = np.sort(np.multiply.outer(REGULAR, changes[:-1]), axis=0)
    irregular = (changes[1:] < low) | (changes[1:] > high) | (gross[-1] > REGULAR[1] * gross[-2])
    return float(
        (abs(changes) * 2.0 ** np.arange(1, len(changes) + 1))[1:][irregular].max(initial=0)
    )


def _readings(
    estimate: ErrorEstimate, slab: int, space: Space, tuning: Tuning
) -> Iterator[_Reading]:
    system, problem, (start, end) = space.system, space.problem, space.problem.t_span
    samples = {
        goal: adjoints.samples(slab, tuning.sampling_times)
        for goal, adjoints in estimate.adjoints.items()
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


def _changes(
    chain: Sequence[Embedding], readings: Sequence[_Reading], goals: Sequence[str], tuning: Tuning
) -> dict[str, _Changes]:
    first, levels = chain[0], len(chain) + (chain[-1].fine.at_corners is not None)
    cells = first.coarse.mesh.cell_set.size
    found = {
        goal: _Changes(np.zeros(levels), np.zeros((levels - 1, cells)), np.zeros(cells))
        for goal in goals
    }
    for reading in readings:
        unrefined, seen = (
            reading.datum(first.coarse.system, reading.state),
            _seen_by(chain, reading),
        )
        if not all(map(is_finite, [unrefined, *seen])):
            continue
        missed = abs(seen[len(chain) - 1] - seen[1])
        is_lost = size(missed) > tuning.missed_share * sum(map(size, [seen[1], *reading.others]))
        for goal, weight in reading.weights.items():
            changes, lifted = found[goal], first.prolong(weight)
            values = [weight.dot(unrefined), *(lifted.dot(dual) for dual in seen)]
            changes.whole += reading.duration * np.diff(values)
            by_cell = [first.nodes_to_cells(lifted * (b - a)) for a, b in pairwise(seen)]
            changes.by_cell += reading.duration * np.array(by_cell)
            if is_lost:
                changes.lost = np.maximum(changes.lost, first.nodes_to_cells(missed) / size(missed))
    return found


def _seen_by(chain: Sequence[Embedding], reading: _Reading) -> list[Vec]:
    """Return a datum as each mesh of a chain reads it, restricted to the once refined mesh.

    If the data has conditions in x, one more reading stands for the next halving. It is half way
    to the reading at the corners of the last cells, which no jump can escape.
    """

    def read(system: System, state: Vec, level: int) -> Vec:
        dual = reading.datum(system, state)
        for coarser in chain[level:0:-1]:
            dual = coarser.restrict(dual)
        return dual

    state, seen = reading.state, []
    for level, embedding in enumerate(chain):
        state = embedding.prolong(state)
        seen.append(read(embedding.fine.system, state, level))
    if (at_corners := chain[-1].fine.at_corners) is not None:
        dual = read(at_corners, state, len(chain) - 1)
        # A branch need not be defined on the other side of its jump.
        seen.append((seen[-1] + dual) * 0.5 if is_finite(dual) else seen[-1])
    return seen
