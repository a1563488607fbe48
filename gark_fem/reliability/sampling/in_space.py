"""Data oscillation in space, from a sequence of halved meshes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from mpi4py.MPI import Comm

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.reliability.sampling.oscillation import Oscillation, Scale, worst_places
from gark_fem.reliability.sampling.readings import (
    DataReading,
    MeshChanges,
    ThresholdReading,
    readings,
)
from gark_fem.stepping import Array
from gark_fem.tuning import Tuning

REGULAR = (-0.1, 0.35)  # A halving multiplies the change of smooth data by 1/4 or less.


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
        if read := list(readings(estimate, slab, spaces.space(slab), tuning)):
            chain = [halvings(level).embedding(slab) for level in range(1, levels + 1)]
            by_slab.append(_changes(chain, read, list(scales), tuning))
            places.append(np.insert(centres(spaces.mesh(slab)), 0, steps.start, axis=1))
    if not by_slab:
        return dict.fromkeys(scales, Oscillation())
    return {
        goal: _oscillation(
            [each[goal] for each in by_slab], np.concatenate(places), scale, spaces.base.comm
        )
        for goal, scale in scales.items()
    }


def _oscillation(
    slabs: Sequence[MeshChanges], places: Array, scale: Scale, comm: Comm
) -> Oscillation:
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


def _changes(
    chain: Sequence[Embedding],
    read: Sequence[DataReading | ThresholdReading],
    goals: Sequence[str],
    tuning: Tuning,
) -> dict[str, MeshChanges]:
    levels = len(chain) + (chain[-1].fine.at_corners is not None)
    cells = chain[0].coarse.mesh.cell_set.size
    found = {
        goal: MeshChanges(np.zeros(levels), np.zeros((levels - 1, cells)), np.zeros(cells))
        for goal in goals
    }
    for reading in read:
        reading.add_to(found, chain, tuning)
    return found
