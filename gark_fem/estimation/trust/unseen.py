"""Data that falls between the points at which the run and its reference read it.

No comparison of two runs can find such data, but sampling it densely can, and needs no solve.
Each datum is integrated with the state frozen, once coarsely and once densely. The difference is
weighted with the adjoint. That weight can vanish just because the data was missed, so a
difference that is most of the datum counts as the whole goal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from gark_fem.estimation.budget import Frame
from gark_fem.fem.functions import dump
from gark_fem.fem.symbolic import terminals
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Array, Vec, is_finite, multiply

PIECES = 400  # of the whole time span, each with three Gauss points
MOST = 0.5  # the share of a datum that may be missed before the adjoint is no guide
KEPT = 64  # the largest entries that a verdict names

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Unseen:
    """See `Verdict.unseen_steps` and `Verdict.unseen_cells`. The largest entry comes first."""

    steps: Sequence[Sequence[float]] = ()
    cells: Sequence[Sequence[float]] = ()
    in_time: float = 0.0
    in_space: float = 0.0
    time: float = 0.0
    """The middle of the worst step."""


def as_vector(system: System, shown: Any) -> Vec:
    """The vector behind a frame's state or adjoint."""
    vector = system.zeros()
    if not isinstance(shown, np.ndarray):
        return dump(shown, vector)
    vector.array_w[:] = shown.ravel()[slice(*vector.getOwnershipRange())]
    return vector


def size(vector: Vec) -> float:
    return float(vector.norm(PETSc.NormType.NORM_1))


def largest_first(entries: Sequence[Sequence[float]]) -> list[Sequence[float]]:
    """The largest entries, by their second member. Entries that tie stay or go together."""
    ordered = sorted(entries, key=lambda entry: -entry[1])
    least = ordered[KEPT][1] * (1 + 1e-6) if len(ordered) > KEPT else 0.0
    return [entry for entry in ordered if entry[1] > least] or ordered[:KEPT]


def short_data(
    run: Trajectory,
    frames: Mapping[str, Sequence[Frame]],
    problem: Any,
    scales: Mapping[str, float],
) -> dict[str, Array]:
    """For each goal and step, the error that may hide between the step's stages.

    `scales` say what counts as the whole of each goal.
    """
    grid = run.grid
    amounts = {name: np.zeros(len(grid)) for name in frames}
    pieces = np.ceil(PIECES * grid.sizes / (grid.times[-1] - grid.times[0])).astype(int)
    timed = [name for name, physics in problem.physics.items() if _reads_time(physics, problem)]
    missed, seen = np.zeros(len(grid)), 0.0
    for n in run.visit(range(len(grid)), "sampling"):
        if pieces[n] < 2:
            continue
        system, span = run.solvers(n).system, grid.times[n : n + 2]
        difference = partial(_dense_minus_coarse, span=span, pieces=pieces[n])
        y = run.step(n).values[0]
        for name, goal in problem.goals.items():
            running = system.goals[name].running
            inside = grid.inside(system.goals[name].window)[n]
            if running is not None and inside and _reads_time(goal.running, problem):
                amounts[name][n] += abs(sum(w * running.value(t, y) for t, w in difference()))
        defect = _defect(system, timed, y, difference, float(span[0]))
        if defect is None or not is_finite(defect):
            continue
        slopes = sum(size(term.value(float(span.mean()), y)) for term in system.physics.values())
        seen += grid.sizes[n] * slopes + size(multiply(system.metric, y)) / len(grid)
        missed[n] = size(defect)
        for name, own in frames.items():
            weights = (as_vector(system, frame.adjoint) for frame in _around(own, run, n))
            amounts[name][n] += max(abs(weight.dot(defect)) for weight in weights)
    if missed.sum() > MOST * seen:
        for name in amounts:
            amounts[name] += scales[name] * missed / missed.sum()
    return {name: np.nan_to_num(own, posinf=0.0) for name, own in amounts.items()}


def _reads_time(item: Any, problem: Any) -> bool:
    """A NumPy function may read the time for all that we know."""
    item = getattr(item, "expression", item)
    return not hasattr(problem, "t") or problem.t in terminals(item)


def _dense_minus_coarse(span: Array, pieces: int) -> Iterator[tuple[float, float]]:
    """The points and weights of Gauss's rule on each piece, less the same rule on the whole."""
    for count, sign in ((pieces, 1.0), (1, -1.0)):
        half = (span[1] - span[0]) / count / 2
        for middle in span[0] + half * np.arange(1, 2 * count, 2):
            points, weights = middle + half * _NODES, sign * half * _WEIGHTS
            yield from zip(points.tolist(), weights.tolist(), strict=True)


def _defect(
    system: System,
    timed: Sequence[str],
    y: Vec,
    difference: Callable[[], Iterator[tuple[float, float]]],
    start: float,
) -> Vec | None:
    """What the coarse rule misses of ∫ F dt, through the physics and the boundary data."""
    if not timed and not system.moving_boundary:
        return None
    defect, boundary = system.zeros(), system.zeros()
    for t, weight in difference():
        for name in timed:
            defect.axpy(weight, system.physics[name].value(t, y))
        if system.boundary is not None and system.moving_boundary:
            boundary.axpy(weight, system.boundary.value(t))
    if system.moving_boundary:
        for term in system.physics.values():
            if term.degree != 0:
                defect.axpy(1.0, term.tangent(start, y, boundary))
    defect.array_w[system.fixed] = 0.0
    return defect


def _around(frames: Sequence[Frame], run: Trajectory, n: int) -> Sequence[Frame]:
    """The frames of step n's slab that enclose it."""
    own = [frame for frame in frames if frame.slab == run.slab_of[n]]
    after = int(np.searchsorted([frame.time for frame in own], run.grid.times[n + 1]))
    return own[max(after - 1, 0) : after + 1]
