"""Data oscillation in space, from a sequence of halved meshes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from mpi4py.MPI import Comm

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.reliability.richardson import geometric_sum
from gark_fem.reliability.sampling.halvings import MeshChanges, Reading
from gark_fem.reliability.sampling.oscillation import (
    LISTED,
    LISTED_IF_ROUGH,
    Oscillation,
    Scale,
    worst_places,
)
from gark_fem.reliability.sampling.readings import readings
from gark_fem.stepping import Array
from gark_fem.tuning import Tuning

REGULAR = (-0.1, 0.35)  # A halving multiplies the change of smooth data by 1/4 or less.
TELLING_HALVINGS = 3  # The third level sees the data on two, so only more can show what it misses.


def sample_in_space(
    estimate: ErrorEstimate,
    halvings: Callable[[int], Enriched],
    levels: int,
    scales: Mapping[str, Scale],
    was_rough: bool,
    tuning: Tuning,
) -> dict[str, Oscillation]:
    """Return each goal's data oscillation in space.

    The weighted change of the data in each cell is followed through some halvings of the mesh.

    What later halvings add beyond the trend is hidden, and a change that breaks it is erratic.
    So is what the levels misread of the data, since they may agree by luck.
    If the halvings are too few to show a trend, what an earlier cycle found stands in: `was_rough`.
    """
    spaces, grid = halvings(1).coarse, estimate.run.discretization.grid
    places, by_slab, has_conditions = [], [], False
    reference, misread = estimate.estimator.enriched, dict.fromkeys(scales, 0.0)
    for slab, steps in enumerate(grid.slabs):
        if slab_readings := list(readings(estimate, slab, spaces.space(slab), tuning)):
            chain = [halvings(level).embedding(slab) for level in range(1, levels + 1)]
            by_slab.append(_changes(chain, slab_readings, list(scales), tuning))
            if reference and levels >= TELLING_HALVINGS:
                raised = {}
                if reference.kind == "p":
                    raised = _changes([reference.embedding(slab)], slab_readings, [*scales], tuning)
                for goal, changes in by_slab[-1].items():
                    misread[goal] += _misread(changes.whole[:levels], raised.get(goal))
            has_conditions |= chain[-1].fine.at_corners is not None
            places.append(np.insert(centres(spaces.mesh(slab)), 0, steps.start, axis=1))
    if not by_slab:
        return dict.fromkeys(scales, Oscillation())
    known_rough = was_rough if levels < TELLING_HALVINGS else None
    where, comm = np.concatenate(places), spaces.layout.base.comm
    return {
        goal: _oscillation(
            [each[goal] for each in by_slab],
            abs(misread[goal]),
            where,
            scale,
            known_rough,
            has_conditions,
            comm,
        )
        for goal, scale in scales.items()
    }


def _oscillation(
    slabs: Sequence[MeshChanges],
    misread: float,
    places: Array,
    scale: Scale,
    rough: bool | None,
    has_conditions: bool,
    comm: Comm,
) -> Oscillation:
    """Return one goal's oscillation, from the changes of the data in each slab.

    If `rough` is None, the data counts as rough if its changes in the cells shrink slowly.
    """
    whole = np.sum([each.whole for each in slabs], axis=0)
    changes = np.hstack([each.by_cell for each in slabs])
    rounding = scale.noise * 4.0 ** np.arange(1, len(whole) + 1)  # It grows like 1/h².
    whole[abs(whole) < rounding] = changes[abs(changes) < rounding[1:, None]] = 0.0
    lost = scale.whole * np.concatenate([each.lost for each in slabs])
    growth = 2.0 ** np.arange(2, len(changes) + 2)[:, None]
    trend = np.maximum.accumulate(abs(changes) * growth)
    hidden = (abs(changes.sum(axis=0) - changes.cumsum(axis=0)) - trend / growth).clip(0)
    first = 0 if rough else 1  # Without a trend, the first change may be all that there is.
    if rough is None:
        gross = comm.allreduce(abs(changes).sum(axis=1))
        # One halving may shrink the change at a jump by luck, so a condition is judged by all.
        spans = np.arange(1, len(gross) if has_conditions else 2)
        rough = bool((gross[-1] > REGULAR[1] ** spans * gross[-1 - spans]).any())
    erratic = float(_erratic(whole, rough)[first:].max(initial=misread * (misread > rounding[-1])))
    shares = trend[-1] / (comm.allreduce(float(trend[-1].sum())) or 1.0)
    amounts = hidden[0] + lost + shares * erratic / (4 if first else 1)
    return Oscillation(
        hidden=comm.allreduce(hidden.sum(axis=1)).tolist(),
        lost=comm.allreduce(float(lost.sum())),
        erratic=erratic,
        rough=rough,
        places=worst_places(
            amounts, places, scale.noise, comm, LISTED_IF_ROUGH if rough else LISTED
        ),
    )


def _misread(changes: Array, raised: MeshChanges | None) -> float:
    """Return what the levels lack of the data as the halved meshes read it.

    A higher degree has its own reading. Halved cells are extrapolated from their first two
    changes, and what that lacks is scaled up as an error of first order.
    """
    if raised:
        return float(changes.sum() - raised.whole[0])
    tail = geometric_sum(np.clip(changes[1] / (changes[0] or np.inf), 0, REGULAR[1]))
    return float(4 * (changes[2:].sum() + tail * (changes[-1] - changes[1])))


def _erratic(changes: Array, rough: bool) -> Array:
    """Return the changes that break the trend, scaled up as errors of first order.

    The changes of rough data keep to a trend by luck alone, so they all count.
    """
    low, high = np.sort(np.multiply.outer(REGULAR, changes[:-1]), axis=0)
    irregular = np.append(False, (changes[1:] < low) | (changes[1:] > high)) | rough
    return abs(changes) * 2.0 ** np.arange(1, len(changes) + 1) * irregular


def _changes(
    chain: Sequence[Embedding],
    slab_readings: Sequence[Reading],
    goals: Sequence[str],
    tuning: Tuning,
) -> dict[str, MeshChanges]:
    """Return for each goal how all the readings of one slab change along a chain of meshes."""
    levels = max(len(chain) + (chain[-1].fine.at_corners is not None), 2)
    cells = chain[0].coarse.mesh.cell_set.size
    changes = {
        goal: MeshChanges(np.zeros(levels), np.zeros((levels - 1, cells)), np.zeros(cells))
        for goal in goals
    }
    for reading in slab_readings:
        reading.add_to(changes, chain, tuning)
    return changes
