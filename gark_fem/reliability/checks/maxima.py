"""Other places that may overtake a maximum in space, and what lies between the nodes near it.

The budget belongs to the highest place. The errors of all others show in how the reference changes
the height of each of its cells.
"""

from collections.abc import Iterator

import numpy as np

from gark_fem.fem.meshes.cells import centres
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.richardson import geometric_sum, goal_ratio, slit_ratio
from gark_fem.reliability.sampling.oscillation import LISTED_IF_ROUGH, worst_places
from gark_fem.stepping import Array

MOST_TIMES = 4


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the finest level may have missed, and mark the cells that hide it."""
    run, meshes = given.estimate.run.trajectory, given.estimate.run.discretization.meshes
    for goal in given.errors:
        for name, scale in given.estimate.scales(goal).items():
            found = []
            for n in _steps(given, name) if name in run.readings.places and scale else ():
                mesh, (gain, shares) = meshes[run.slab_of[n]], _gains(given, goal, name, n)
                places = np.insert(centres(mesh), 0, n, axis=1)
                cells = worst_places(abs(scale) * shares, places, 0.0, mesh.comm, LISTED_IF_ROUGH)
                found.append(Finding(goal, space_bar=abs(scale) * gain, cells=cells))
            yield from sorted(found, key=lambda finding: -finding.space_bar)[:1]


def _steps(given: CheckInput, name: str) -> list[int]:
    """Return a few of the steps at whose ends a maximum is read."""
    run = given.estimate.run.trajectory
    found = run.readings.answers.get(name)
    steps = np.array([len(run.grid) - 1]) if found is None else found.steps
    chosen = np.linspace(0, len(steps) - 1, min(len(steps), MOST_TIMES)).round().astype(int)
    return list(np.unique(steps[chosen]))


def _gains(given: CheckInput, goal: str, name: str, n: int) -> tuple[float, Array]:
    """Return how far the maximum at the end of step n may lie too low, and each cell's share."""
    run, estimator = given.estimate.run.trajectory, given.estimate.estimator
    assert estimator.enriched is not None
    embedding, space = estimator.enriched.embedding(int(run.slab_of[n])), given.errors[goal].space
    maximum, finest = embedding.fine.system.goals[name].maximum, space.levels.finest
    assert maximum is not None
    better, computed = estimator.state_after(n), embedding.prolong(run.state_at(n + 1))
    t = run.grid.just_before(float(estimator.grid.times[n + 1]))
    run.solvers(n)  # This gives the switched Constants their values in that step.
    # On halved cells, a maximum near a node stays on it, and no level shows how much that misses.
    between: Array | float = 0.0
    if given.estimate.choice.enrich == "h":
        nodal = embedding.prolong(embedding.interpolate(better))
        order = given.estimate.run.discretization.degree + 1
        between = maximum.differences(t, better, nodal) * 2.0 ** (-order * finest)
    ratio = max(space.tail.ratio or slit_ratio(None), goal_ratio(1))
    leads, changes = maximum.rivals(t, better, computed, between)
    unseen = changes * min(geometric_sum(ratio) * ratio ** (finest - 1), 1.0)
    gains = (np.minimum(leads + changes, unseen) + between).clip(0)
    comm, by_cell = embedding.coarse.mesh.comm, embedding.children_to_cells(gains)
    gain = float(max(comm.allgather(gains.max(initial=0.0))))
    return gain, by_cell * gain / (comm.allreduce(by_cell.sum()) or 1.0)
