"""Local refinement by bisection of the longest edges, after Plaza and Carey (2000).

PETSc has the same algorithm, but takes over a millisecond for each tetrahedron that it makes.

Each rank cuts its own piece. Its vertices are in the order that they have in the whole mesh, and
the new ones follow in the order of their edges. So ties fall alike on any number of ranks.
"""

from itertools import combinations

import numpy as np
from mpi4py.MPI import MAX, Comm
from numpy.typing import NDArray

from gark_fem.fem.meshes.exchange import Matches
from gark_fem.fem.meshes.triangulation import Simplices, Triangulation
from gark_fem.stepping import Indices

BITS = 30  # Lengths that agree to so many binary digits tie, and the numbering decides.


def bisected(
    piece: Triangulation, names: Indices, levels: Indices, comm: Comm
) -> tuple[Triangulation, Indices]:
    """Halve the edges of each cell as many times as asked, and others as conformity needs.

    The ranks know the vertices that they share by their `names`. Return the new piece and its
    names. It is collective.
    """
    while comm.allreduce(bool((levels > 0).any())):
        edges = _Edges(piece, names, levels > 0, comm)
        cells, parents = edges.cut(piece.cells)
        piece, names = Triangulation(edges.points, cells, edges.cut(piece.facets)[0]), edges.names
        levels = levels[parents] - 1
    return piece, names


class _Edges:
    """The edges to halve, in order of length. Every simplex is cut at its longest one first.

    That order is the same in all cells, so two of them cut the face between them alike.
    """

    def __init__(
        self, piece: Triangulation, names: Indices, marked: NDArray[np.bool_], comm: Comm
    ) -> None:
        cells, points = piece.cells.vertices, piece.points
        self._base = len(points) + cells.size * cells.shape[1]  # This exceeds any new vertex.
        self._keys = np.unique(self._keys_of(cells))
        ends = np.array(np.divmod(self._keys, self._base))
        first, second = points[ends]
        lengths = (np.log2(np.linalg.norm(first - second, axis=1)) * 2**BITS).round()
        ranks = np.argsort(np.argsort(lengths, kind="stable"))

        corners = list(combinations(range(cells.shape[1]), 3))
        sides = self._numbers(cells[:, corners].reshape(-1, 3))
        longest = sides[range(len(sides)), ranks[sides].argmax(axis=1)]
        halved = np.zeros(len(ranks), dtype=bool)
        halved[self._numbers(cells[marked])] = True
        shared = Matches(comm, names[ends].T) if comm.size > 1 else None
        while True:
            while not halved[needed := longest[halved[sides].any(axis=1)]].all():
                halved[needed] = True
            anywhere = shared.reduce(np.logical_or, halved) if shared else halved
            if not comm.allreduce(bool((anywhere != halved).any())):
                break
            halved = anywhere
        numbers = shared.numbers() if shared else np.arange(len(halved))
        unused = comm.allreduce(int(names.max(initial=0)), op=MAX) + 1
        self.names: Indices = np.concatenate([names, unused + numbers[halved]])
        self._keys, self._ranks, self._first_new = self._keys[halved], ranks[halved], len(points)
        self.points = np.concatenate([points, (first + second)[halved] / 2])

    def cut(self, simplices: Simplices) -> tuple[Simplices, Indices]:
        """Return the parts of some cells or facets, and the one that each is a part of."""
        vertices = simplices.vertices
        parents: Indices = np.arange(len(vertices))
        if not len(self._keys):
            return simplices, parents
        ends = np.array(list(combinations(range(vertices.shape[1]), 2)))
        while True:
            edges = self._numbers(vertices)
            ranks = np.where(self._keys[edges] == self._keys_of(vertices), self._ranks[edges], -1)
            split = np.flatnonzero(ranks.max(axis=1) >= 0)
            if not len(split):
                return Simplices(vertices, simplices.kinds[parents], simplices.labels), parents
            edge, twins = ranks[split].argmax(axis=1), len(vertices) + np.arange(len(split))
            vertices, parents = (np.concatenate([k, k[split]]) for k in (vertices, parents))
            middles = self._first_new + edges[split, edge]
            vertices[split, ends[edge, 0]] = vertices[twins, ends[edge, 1]] = middles

    def _keys_of(self, vertices: Indices) -> Indices:
        """Return an integer for each edge of some simplices that identifies its two ends."""
        pairs = list(combinations(range(vertices.shape[1]), 2))
        ends = np.sort(vertices[:, pairs]).astype(np.int64)
        return ends[..., 0] * self._base + ends[..., 1]

    def _numbers(self, vertices: Indices) -> Indices:
        """Return the number of each edge of some simplices. An unknown edge gets any number."""
        return np.searchsorted(self._keys, self._keys_of(vertices)).clip(max=len(self._keys) - 1)
