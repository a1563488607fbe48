"""Fields as numbers at a lattice of points in every cell."""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations, product

import numpy as np
from firedrake import Function, MeshGeometry, TensorFunctionSpace

from gark_fem.fem.functions import FAMILIES
from gark_fem.fem.meshes.elements import tabulate
from gark_fem.fem.meshes.submeshes import on_whole
from gark_fem.stepping import Array, Indices


class Lattice:
    """The Kuhn triangulation of the reference cell, with `cuts` pieces along each edge."""

    def __init__(self, mesh: MeshGeometry, cuts: int = 1) -> None:
        self.mesh = mesh
        dimension = mesh.topological_dimension
        origins = np.array(list(product(range(cuts), repeat=dimension)))
        moves = np.eye(dimension, dtype=int)[list(permutations(range(dimension)))]
        paths = np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        corners = (origins[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
        if mesh.ufl_cell().is_simplex:
            corners = -np.diff(corners, append=0)
            corners = corners[(corners >= 0).all(axis=(1, 2))]
        points, numbers = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
        self.points, self.simplices = points / cuts, numbers.reshape(-1, dimension + 1)
        self._bases: dict[object, Array] = {}

    def sample(self, function: Function) -> Array:
        """Return a function's values by owned cell, lattice point and component. Collective."""
        element, cells = function.ufl_element(), self.mesh.cell_set.size
        if element.family() == "Real":
            return np.tile(function.dat.data_ro, (cells, len(self.points), 1))
        if (part := function.function_space().mesh()) is not self.mesh:
            return np.repeat(self._means(part, function)[:, None], len(self.points), axis=1)
        if element.family() not in FAMILIES:
            plain = TensorFunctionSpace(self.mesh, "DG", 1, shape=function.ufl_shape)
            function = Function(plain).interpolate(function)
        space = function.function_space()
        if element not in self._bases:
            self._bases[element] = tabulate(space, self.points)
        values = function.dat.data_ro_with_halos.reshape(-1, space.block_size)
        return self._bases[element] @ values[space.cell_node_map().values[:cells]]

    def outer_triangles(self) -> tuple[Indices, Indices]:
        """Return the owned cell and the lattice points of each triangle on a solid's boundary."""
        reference = self.mesh.coordinates.function_space().finat_element.cell
        faces = self.simplices[:, list(combinations(range(4), 3))].reshape(-1, 3)
        by_facet = []
        for _, vertices in sorted(reference.get_topology()[2].items()):
            first, second, third, *_ = np.array(reference.get_vertices_of_subcomplex(vertices))
            heights = (self.points - first) @ np.cross(second - first, third - first)
            by_facet.append(faces[np.isclose(heights, 0)[faces].all(axis=1)])
        facets = self.mesh.exterior_facets
        cells, numbers = (
            facets.facet_cell.ravel(),
            facets.local_facet_dat.data_ro_with_halos.ravel(),
        )
        owned = (cells >= 0) & (cells < self.mesh.cell_set.size)
        triangles = np.array(by_facet)[numbers[owned]]
        return np.repeat(cells[owned], triangles.shape[1]), triangles.reshape(-1, 3)

    def _means(self, part: MeshGeometry, function: Function) -> Array:
        """Return a submesh's cell means on the cells that hold them, and NaN on the others."""
        means = Lattice(part, 2).sample(function).mean(axis=1)
        counts = on_whole(self.mesh, part, np.ones(len(means)))
        sums = np.column_stack([on_whole(self.mesh, part, column) for column in means.T])
        return sums / np.where(counts, counts, np.nan)[:, None]

    def scalars(self, state: Function, names: Sequence[str]) -> Iterator[tuple[str, Array]]:
        """Yield each field's name and samples. A vector or tensor is given by its magnitude."""
        parts = [self.sample(part) for part in state.subfunctions]
        if len(parts) == 1 and parts[0].shape[2] == len(names):
            parts = np.split(parts[0], len(names), axis=2)
        for name, part in zip(names, parts, strict=True):
            if part.shape[2] == 1:
                yield name, part[:, :, 0]
            else:
                yield f"|{name}|", np.linalg.norm(part, axis=2)


def peak(mesh: MeshGeometry, values: Array) -> tuple[float, list[float]]:
    """Return the largest magnitude of any cell's value, and the centre of that cell. Collective."""
    corners = Lattice(mesh).sample(mesh.coordinates)
    local: tuple[float, list[float]] = (-1.0, [])
    if len(values):
        cell = abs(values).argmax()
        local = float(abs(values[cell])), corners[cell].mean(axis=0).tolist()
    return max(mesh.comm.allgather(local))
