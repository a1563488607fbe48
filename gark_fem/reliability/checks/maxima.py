"""Other places that may overtake a maximum in space, and what lies between the nodes near it.

The budget belongs to the highest place. The errors of all others show in how the reference changes
the height of each of its cells.
"""

from collections.abc import Iterator

import numpy as np

from gark_fem.fem.meshes.cells import centres
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.resolution import UnresolvedState
from gark_fem.reliability.richardson import geometric_sum, goal_ratio, slit_ratio
from gark_fem.reliability.sampling.oscillation import LISTED_IF_ROUGH, worst_places
from gark_fem.stepping import Array, Moment, Vec

MOST_TIMES = 4


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the finest level may have missed, and mark the cells that hide it."""
    run = given.estimate.run.trajectory
    for goal in given.errors:
        for name, scale in given.estimate.scales(goal).items():
            if name in run.readings.places and scale:
                moments = _moments(given, name).items()
                found = [_finding(given, goal, name, abs(scale), *each) for each in moments]
                yield max(found, key=lambda each: each.space_bar, default=Finding(goal))


def _moments(given: CheckInput, name: str) -> dict[Moment, float]:
    """Return a few moments at which a maximum counts, and how far it may rise there unnoticed.

    For a peak, those are also moments at which it is lower.
    """
    run, reference = given.estimate.run.trajectory, given.estimate.estimator.reference
    if name not in run.readings.curves:
        return {Moment(len(run.grid)): 0.0}
    curve, found = run.readings.curves[name], run.readings.answers[name]
    slack = {}
    if run.readings.questions[name].kind == "peak" and reference:
        finer = reference.readings.curves[name]
        better, inside = (
            curve.of_halves(finer),
            np.flatnonzero(np.isfinite(found.slack[curve.owners])),
        )
        most_changed = inside[np.argsort(-abs(better - curve.values)[inside])[:1]]
        others = np.append(inside[_spread(len(inside))], most_changed)
        slack = {curve.moments[k]: max(finer.peak - better[k], 0.0) for k in others}
    chosen = _spread(len(found.steps))
    nearest = curve.basis(found.steps[chosen], found.times[chosen]).toarray().argmax(axis=1)
    return slack | {curve.moments[k]: 0.0 for k in nearest}


def _spread(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, min(count, MOST_TIMES)).round().astype(int)).tolist()


def _finding(
    given: CheckInput, goal: str, name: str, scale: float, moment: Moment, slack: float
) -> Finding:
    """Return how far the maximum at a moment may be off, beyond some slack, and where.

    A cell that the reference changes much is not resolved, so it may go on changing at the slowest
    rate. That goes for the highest cell too, since an overshoot at a jump is the same on any mesh.
    """
    run, estimator, tuning = given.estimate.run.trajectory, given.estimate.estimator, given.tuning
    assert estimator.enriched is not None
    n = max(moment.boundary - 1, 0)
    embedding, space = estimator.enriched.embedding(int(run.slab_of[n])), given.errors[goal].space
    maximum, finest = embedding.fine.system.goals[name].maximum, space.levels.finest
    assert maximum is not None
    better, t = _better_state(given, moment), moment.time(estimator.grid)
    computed = embedding.prolong(run.at(moment)[1])  # This also sets the switched Constants.
    # On halved cells, a maximum near a node stays on it, and no level shows how much that misses.
    # Levels beyond the third do not help, since the error in time is still read at the first node.
    between: Array | float = 0.0
    if given.estimate.choice.enrich == "h":
        nodal = embedding.prolong(embedding.interpolate(better))
        order = given.estimate.run.discretization.degree + 1
        between = maximum.differences(t, better, nodal) * 2.0 ** (-order * min(finest, 2))
    rough = geometric_sum(tuning.slowest_ratio) * maximum.excesses(
        t, better, computed, tuning.resolved
    )
    leads, changes = maximum.rivals(t, better, computed, between + rough)
    ratio = max(space.tail.ratio or slit_ratio(None), goal_ratio(1))
    unseen = changes * min(geometric_sum(ratio) * ratio ** (finest - 1), 1.0)
    regular, unresolved = np.minimum(leads + changes, unseen) + between, leads + rough
    gains = scale * (np.maximum(regular, unresolved) - slack).clip(0)
    mesh, by_cell = embedding.coarse.mesh, embedding.children_to_cells(gains)
    local = [gains.max(initial=0.0), gains[unresolved > regular].max(initial=0.0)]
    gain, doubted = np.max(mesh.comm.allgather(local), axis=0).tolist()
    shares = by_cell * gain / (mesh.comm.allreduce(by_cell.sum()) or 1.0)
    places = np.insert(centres(mesh), 0, n, axis=1)
    cells, doubt = worst_places(shares, places, 0.0, mesh.comm, LISTED_IF_ROUGH), None
    if doubted > given.significant(goal):
        where = ", ".join(f"{x:.3g}" for x in cells[0][2:])
        doubt = UnresolvedState(
            f"The cells near ({where}) do not resolve the expression of the Maximum, which may be "
            "largest there. Use a finer mesh. No mesh resolves a jump of the initial data or of a "
            "reset, so leave its moment out with a `window`.",
            "space",
        )
    return Finding(goal, doubt, space_bar=gain, cells=cells)


def _better_state(given: CheckInput, moment: Moment) -> Vec:
    estimator, n = given.estimate.estimator, moment.boundary
    if moment.starts and estimator.reference and 2 * n in estimator.reference.sides:
        return estimator.reference.sides[2 * n][1]
    return estimator.state_after(n - 1) if n else estimator.state(0, at_end=False)
