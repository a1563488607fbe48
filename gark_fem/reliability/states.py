"""How much the state changes between levels, where and when it can reach a goal.

The change of a goal is a sum over the nodes whose terms have any sign. It may be small, and even
shrink regularly, by luck. The sum of the magnitudes has no such luck.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.reliability.doubts import Axis
from gark_fem.stepping import System, Vec, absolute_gradient, multiply

ROUNDING = 1e-10


class StateChanges(NamedTuple):
    """Sums of magnitudes over the nodes, weighted with a goal's derivative by the state."""

    changes: Sequence[float]
    """The change with each of the last refinements."""
    nearby: float
    """The last of them with the weights spread over their cells, since a point may be lucky."""
    share: float
    """That as a share of the state's own variation, at the worst time."""


def compared_boundaries(estimate: ErrorEstimate, count: int) -> list[int]:
    """Return the step boundaries at which the states are compared. They lie in the last slab."""
    grid = estimate.run.trajectory.grid
    return np.unique(grid.spread(grid.slabs[-1], count))[1:].tolist()


def compare_states(
    estimate: ErrorEstimate,
    axis: Axis,
    boundaries: Sequence[int],
    levels: Sequence[Sequence[Vec]],
    embeddings: Sequence[Embedding] = (),
) -> dict[str, StateChanges]:
    """Return the changes between some levels, each with a state for each boundary. Collective.

    The `embeddings` lead from the run's space to that of the last level, and the last of them lead
    from level to level.
    """
    run = estimate.run.trajectory
    system = embeddings[-1].fine.system if embeddings else run.solvers(-1).system

    def prolonged(state: Vec, steps: int = len(embeddings)) -> Vec:
        maps = embeddings[max(len(embeddings) - steps, 0) :]
        return reduce(lambda y, embedding: embedding.prolong(y), maps, state)

    *_, finest = states = [
        [prolonged(y, len(levels) - k) for y in level] for k, level in enumerate(levels, 1)
    ]
    start = prolonged(run.starts[-1])
    variation = abs(finest[-1]) * ROUNDING
    for y in finest:
        distance = abs(y - (start if axis == "time" else field_means(system, y)))
        if axis == "space":
            # A far tail may be wrong by all of its size, and be tiny beside the mean.
            distance.pointwiseMin(distance, abs(y))
        variation.pointwiseMax(variation, distance)
    sizes = [[abs(b - a) for a, b in zip(*pair, strict=True)] for pair in pairwise(states)]
    found = {}
    for goal, adjoints in estimate.adjoints.items():
        weights = []
        for n, y in zip(boundaries, finest, strict=True):
            if n < len(run.grid) and system.structure.is_ordinary:
                dual = run.solvers(-1).solve_mass(adjoints.of_step(n)[0], transpose=True)
                weights.append(abs(multiply(system.metric, prolonged(dual))))
            else:
                weights.append(absolute_gradient(system, estimate.scales(goal), run.grid, y))
        changes = [max(map(Vec.dot, weights, each)) for each in sizes]
        weights = [_spread(system, each) if axis == "space" else each for each in weights]
        nearby = list(map(Vec.dot, weights, sizes[-1]))
        shares = np.divide(nearby, [weight.dot(variation) or np.inf for weight in weights])
        found[goal] = StateChanges(changes, max(nearby), float(shares.max()))
    return found


def _spread(system: System, weights: Vec) -> Vec:
    """Return weights with the same sum, in which each node has shared its own with its cells."""
    spread = abs(multiply(system.metric, weights / system.metric.getDiagonal()))
    return spread * (weights.sum() / (spread.sum() or 1.0))


def field_means(system: System, y: Vec) -> Vec:
    """Return the state with each field replaced by its mean, or by zero if it is one number."""
    means, comm = y * 0.0, system.comm.tompi4py()
    for rows in system.fields.values():
        total, count = comm.allreduce(np.array([y.array_r[rows].sum(), len(rows)]))
        means.array_w[rows] = total / count if count > 1 else 0.0
    return means
