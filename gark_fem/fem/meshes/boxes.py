"""Finding the boxes that meet, among two sets that are spread over the ranks in unrelated ways.

An array of boxes is indexed by box, lower or upper corner, and direction.
"""

import numpy as np
from mpi4py.MPI import Comm
from numpy.typing import NDArray

from gark_fem.fem.meshes.exchange import Route, Scalar
from gark_fem.stepping import Array, Indices

OUTLINE = 256  # the most boxes by which a rank tells the others where its own lie


def around(points: Array, margin: Array | float = 0.0) -> Array:
    """Return the bounding box of each group of points, widened by a margin."""
    return np.stack([points.min(axis=1) - margin, points.max(axis=1) + margin], axis=1)


class Meeting:
    """The pairs of one of this rank's boxes and a visitor: a box of the other set, from any rank.

    A rank is sent only those visitors that meet the outline of its own boxes.
    """

    def __init__(self, comm: Comm, local: Array, others: Array) -> None:
        tree, sent, ranks = _Tree(local), np.arange(len(others)), np.zeros(len(others), dtype=int)
        if comm.size > 1:
            outlines = comm.allgather(tree.outline())
            owners = np.repeat(range(comm.size), [len(outline) for outline in outlines])
            parts, met = _Tree(np.concatenate(outlines)).pairs(others)
            sent, ranks = np.divmod(np.unique(met * comm.size + owners[parts]), comm.size)
        self._sent, self._route = sent, Route(comm, ranks)
        self.local, self.visitors = tree.pairs(self.fetch(others))

    def fetch(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return the visitors' values, given those of this rank's boxes of the other set.

        It is collective.
        """
        return self._route.send(values[self._sent])


class _Tree:
    """Nested bounding boxes, searched for all queries at once: four times as fast as `rtree`."""

    def __init__(self, boxes: Array) -> None:
        self._order = _median_order(boxes.sum(axis=1))
        # With the upper corner negated, a union is a minimum.
        self._levels = [np.hstack([boxes[:, 0], -boxes[:, 1]])[self._order].T.copy()]
        while (count := self._levels[0].shape[1]) > 1:
            self._levels.insert(0, np.minimum.reduceat(self._levels[0], np.arange(0, count, 2), 1))

    def outline(self) -> Array:
        """Return at most `OUTLINE` boxes that together cover all of the tree's."""
        level = [level for level in self._levels if level.shape[1] <= OUTLINE][-1]
        lower, upper = np.split(level.T, 2, axis=1)
        return np.stack([lower, -upper], axis=1)

    def pairs(self, boxes: Array) -> tuple[Indices, Indices]:
        """Return the numbers of the tree's box and of the given box, for each pair that meets."""
        limits = np.hstack([boxes[:, 1], -boxes[:, 0]]).T.copy()
        queries, nodes = np.arange(len(boxes)), np.zeros(len(boxes), dtype=int)
        for level in self._levels:
            queries, nodes = queries.repeat(2), (2 * nodes[:, None] + [0, 1]).ravel()
            meets = nodes < level.shape[1]
            queries, nodes = queries[meets], nodes[meets]
            meets = np.all([a[nodes] <= b[queries] for a, b in zip(level, limits, strict=True)], 0)
            queries, nodes = queries[meets], nodes[meets]
        return self._order[nodes], queries


def _median_order(points: Array) -> Indices:
    """Return an order in which each block of 2^k points is halved across its widest direction."""
    order = places = np.arange(len(points))
    for bits in range(len(points).bit_length(), 1, -1):
        ordered, blocks, starts = points[order], places >> bits, places[:: 1 << bits]
        widths = np.maximum.reduceat(ordered, starts) - np.minimum.reduceat(ordered, starts)
        order = order[np.lexsort([ordered[places, widths.argmax(axis=1)[blocks]], blocks])]
    return order
