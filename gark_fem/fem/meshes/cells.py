"""How many cells a mesh has, and where they are."""

import numpy as np
from firedrake import MeshGeometry
from numpy.typing import NDArray

from gark_fem.fem.meshes.elements import tabulate
from gark_fem.stepping import Array


def count_cells(mesh: MeshGeometry) -> int:
    """Return the number of cells on all ranks together. Collective."""
    return int(mesh.comm.allreduce(mesh.cell_set.size))


def centres(mesh: MeshGeometry) -> Array:
    """Return the centre of each of this rank's cells."""
    reference = np.array(mesh.coordinates.function_space().finat_element.cell.get_vertices())
    return _images(mesh, reference.mean(axis=0, keepdims=True))[: mesh.cell_set.size, 0]


def corners(mesh: MeshGeometry) -> Array:
    """Return the coordinates by cell, corner and direction. This rank's own cells come first."""
    cell = mesh.coordinates.function_space().finat_element.cell
    return _images(mesh, np.array(cell.get_vertices(), dtype=float))


def extreme_cells(mesh: MeshGeometry) -> NDArray[np.bool_]:
    """Return which of this rank's cells are the largest or the smallest of all. Collective.

    A cell is measured by its diameter, by its shortest edge and by its volume.
    """
    points = corners(mesh)[: mesh.cell_set.size]
    first, second = np.triu_indices(points.shape[1], 1)
    lengths = np.linalg.norm(points[:, first] - points[:, second], axis=2)
    edges = points[:, 1 : mesh.topological_dimension + 1] - points[:, :1]
    volumes = abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))) ** 0.5
    sizes = np.array([lengths.max(axis=1), lengths.min(axis=1), volumes])
    signed = np.vstack([sizes, -sizes])
    tops = np.max(mesh.comm.allgather(signed.max(axis=1, initial=-np.inf)), axis=0)
    return np.isclose(signed, tops[:, None], rtol=1e-6, atol=0).any(axis=0)


def _images(mesh: MeshGeometry, points: Array) -> Array:
    """Return where some points of the reference cell lie in each cell."""
    space, values = mesh.coordinates.function_space(), mesh.coordinates.dat.data_ro_with_halos
    nodes = values.reshape(len(values), -1)[space.cell_node_map().values_with_halo]
    return np.einsum("vn,cnx->cvx", tabulate(space, points), nodes)
