"""The directions in which a field bends, and so wants short edges."""

from collections.abc import Iterator
from functools import cached_property
from itertools import filterfalse, product

import numpy as np
from firedrake import Function, MeshGeometry
from scipy.sparse import csr_array

from gark_fem.fem.functions import is_uniform, values_by_cell
from gark_fem.fem.meshes.cells import corners
from gark_fem.fem.meshes.elements import scalar_element
from gark_fem.fem.meshes.exchange import Matches
from gark_fem.fem.meshes.triangulation import Piece
from gark_fem.stepping import Array

CENTRE = np.full((1, 2), 1 / 3)


class Curvature:
    """Recovered derivatives on a mesh of triangles. Collective.

    The results are for the cells and the vertices of this rank's `piece`, in its order.
    """

    def __init__(self, mesh: MeshGeometry) -> None:
        self.piece = Piece(mesh)
        self._shared = Matches(mesh.comm, self.piece.names[:, None])
        own, local = self.piece.triangulation, corners(mesh)[: mesh.cell_set.size]
        self._local_inverses = np.linalg.inv(local[:, 1:] - local[:, :1])
        self.cells, points = own.cells.vertices, own.points[own.cells.vertices]
        self.edges = points - np.roll(points, 1, axis=1)
        """The three edges of each cell, as vectors."""
        self._inverses = np.linalg.inv(points[:, 1:] - points[:, :1])
        self.areas = abs(np.linalg.det(self.edges[:, :2])) / 2
        touching = self.cells.ravel(), np.arange(len(self.cells)).repeat(3)
        self._patches = csr_array(
            (np.ones(self.cells.size), touching), shape=(len(own.points), len(self.cells))
        )

    def around_vertices(self, values: Array) -> Array:
        """Return the sum over the cells of all ranks that touch each vertex."""
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        sums = self._shared.reduce(np.add, self._patches @ flat)
        return sums.reshape(len(sums), *values.shape[1:])

    def mean_at_vertices(self, values: Array) -> Array:
        return (self.around_vertices((values.T * self.areas).T).T / self._patch_areas).T

    def of(self, function: Function) -> Iterator[Array]:
        """Yield the modulus of the Hessian on each cell, for each scalar component. Collective.

        It serves any degree: at a front, all higher derivatives ask for the same shape, and they
        are noisier. Below degree 2, one derivative is recovered from the means at the vertices.
        """
        for field in filterfalse(is_uniform, function.subfunctions):
            order = min(field.ufl_element().degree(), 2)
            found = self.piece.by_cell(self._in_cells(field, order))
            if order < 2:
                values = self.mean_at_vertices(found)[self.cells]
                changes = values[:, 1:] - values[:, :1]
                found = np.einsum("cxr,crk...->ckx...", self._inverses, changes)
            rows = found.reshape(*found.shape[:3], min(order + 1, 2))
            yield from square_root(rows @ rows.swapaxes(2, 3)).swapaxes(0, 1)

    def _in_cells(self, field: Function, order: int) -> Array:
        """Return derivatives at the centres, by cell, component, and one direction per order."""
        element = scalar_element(field.function_space())
        table = element.fiat_equivalent.tabulate(order, CENTRE)
        rows = [table[order - sum(axes), sum(axes)][:, 0] for axes in product((0, 1), repeat=order)]
        found = values_by_cell(field).swapaxes(1, 2) @ np.transpose(rows)
        found = found.reshape(*found.shape[:2], *[2] * order)
        for _ in range(order):
            found = np.einsum("cxr,ckr...->ck...x", self._local_inverses, found)
        return found

    @cached_property
    def _patch_areas(self) -> Array:
        return self.around_vertices(self.areas)


def trace(tensors: Array) -> Array:
    return tensors[..., 0, 0] + tensors[..., 1, 1]


def determinant(tensors: Array) -> Array:
    return (tensors[..., 0, 0] * tensors[..., 1, 1] - tensors[..., 0, 1] ** 2).clip(0)


def square_root(tensors: Array) -> Array:
    """Return the roots of symmetric 2 × 2 matrices that have no negative eigenvalue."""
    root = np.sqrt(determinant(tensors))[..., None, None]
    scale = np.sqrt(trace(tensors)[..., None, None] + 2 * root).clip(1e-150)
    return (tensors + root * np.eye(2)) / scale
