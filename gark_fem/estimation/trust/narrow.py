"""Data that is narrower than a cell, found on a much finer mesh. See `unseen`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from firedrake import SpatialCoordinate
from ufl.classes import FacetNormal, GeometricQuantity

from gark_fem.estimation.budget import Frame
from gark_fem.estimation.trust.unseen import MOST, as_vector, size
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.spaces.discretization import Discretization
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.fem.symbolic import terminals
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Array, Vec, is_finite, multiply, with_rows

FINEST_DOFS = {1: 4_000, 2: 80_000, 3: 150_000}
FEWEST_LEVELS = 3  # two are covered by the calibration
MOMENTS = 6  # at which the physics are read, in each slab

Datum = Callable[[System, Vec], Vec]
"""A dual vector, given a system and the state in it."""


def narrow_data(
    run: Trajectory,
    discretization: Discretization,
    frames: Mapping[str, Sequence[Frame]],
    scales: Mapping[str, float],
) -> Iterator[tuple[int, dict[str, Array]]]:
    """For each slab that can be sampled: the error that may hide in each cell, for each goal."""
    for slab, mesh in enumerate(discretization.meshes):
        dimension, space = mesh.topological_dimension, discretization.space(slab)
        room = FINEST_DOFS[dimension] / space.system.size / len(discretization.meshes)
        levels = int(np.log2(room) // dimension)
        own = {name: [f for f in each if f.slab == slab] for name, each in frames.items()}
        readings = list(_readings(run, slab, space.problem, own))
        if levels < FEWEST_LEVELS or not readings:
            continue
        finer: Any = Discretization(discretization.problem_on, [mesh], discretization.base)
        chain = [(finer := finer.enriched("h")).embedding(0) for _ in range(levels)]
        yield slab, _amounts(chain, readings, scales)


@dataclass(frozen=True)
class _Reading:
    """One datum at one time, with each goal's weight on it."""

    datum: Datum
    state: Vec
    weights: Mapping[str, Vec]
    duration: float = 1.0
    seen: list[Vec] = field(default_factory=list)
    """Other vectors that the datum's size should be compared with."""


def _readings(
    run: Trajectory, slab: int, problem: Problem, frames: Mapping[str, Sequence[Frame]]
) -> Iterator[_Reading]:
    system, first = run.slabs.solvers(slab).system, next(iter(frames.values()))
    steps = run.grid.slabs[slab]
    start, end = run.grid.times[[steps.start, steps.stop]]
    chosen = np.unique(np.linspace(0, len(first) - 1, MOMENTS).round().astype(int))
    times = np.array([first[k].time for k in chosen])
    durations = np.diff([start, *(times[1:] + times[:-1]) / 2, end])
    varied = [name for name, form in problem.physics.items() if _holds_data(form, problem)]
    for k, t, duration in zip(chosen, times.tolist(), durations.tolist(), strict=True):
        y = as_vector(system, first[k].state)
        weights = {name: as_vector(system, own[k].adjoint) for name, own in frames.items()}
        if t == run.grid.times[0] and _holds_data(problem.initial, problem):
            yield _Reading(lambda s, _, t=t: multiply(s.metric, s.initial.value(t)), y, weights)  # type: ignore[misc]
        if varied:
            scale = [multiply(system.metric, y) / float(end - start)]
            scale += [term.value(t, y) for term in system.physics.values()]
            yield _Reading(_slopes(varied, t), y, weights, duration, scale)
        for name, goal in problem.goals.items():
            if _holds_data(goal.running, problem):
                yield _Reading(_gradient(name, "running", t), y, {name: y}, duration)
            if t == run.grid.times[-1] and _holds_data(goal.final, problem):
                yield _Reading(_gradient(name, "final", t), y, {name: y})


def _slopes(names: Sequence[str], t: float) -> Datum:
    def datum(system: System, y: Vec) -> Vec:
        return with_rows(sum(system.physics[name].value(t, y) for name in names), system.fixed)

    return datum


def _gradient(goal: str, part: str, t: float) -> Datum:
    return lambda system, y: getattr(system.goals[goal], part).gradient(t, y)


def _holds_data(item: Any, problem: Problem) -> bool:
    """Whether it varies in space, and means the same on every mesh, which a penalty does not."""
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
    chain: Sequence[Embedding], readings: Sequence[_Reading], scales: Mapping[str, float]
) -> dict[str, Array]:
    """What the finest mesh adds to the twice refined one, beyond what the second halving added."""
    first = chain[0]
    cells = first.coarse.mesh.cell_set.size
    amounts = {name: np.zeros((2, cells)) for name in scales}
    whole = {name: np.zeros(cells) for name in scales}
    for reading in readings:
        once, twice, finest = (_seen_by(chain[:level], reading) for level in (1, 2, len(chain)))
        changes = twice - once, finest - twice
        if not all(map(is_finite, changes)):
            continue
        missed = size(changes[1])
        lost = missed > MOST * sum(map(size, [twice, *reading.seen]))
        for name, weight in reading.weights.items():
            lifted = first.prolong(weight)
            amounts[name] += reading.duration * np.array(
                [first.nodes_to_cells(lifted * change) for change in changes]
            )
            if lost:
                share = first.nodes_to_cells(abs(changes[1])) / missed
                whole[name] = np.maximum(whole[name], scales[name] * share)
    return {
        name: whole[name] + np.maximum(abs(own[1]) - abs(own[0]), 0.0)
        for name, own in amounts.items()
    }


def _seen_by(chain: Sequence[Embedding], reading: _Reading) -> Vec:
    """A datum as the last mesh of a chain reads it, restricted to the once refined mesh."""
    state = reading.state
    for embedding in chain:
        state = embedding.prolong(state)
    dual = reading.datum(chain[-1].fine.system, state)
    for embedding in chain[:0:-1]:
        dual = embedding.restrict(dual)
    return dual
