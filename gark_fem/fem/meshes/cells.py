"""How many cells a mesh has, and where they are."""

import numpy as np
from firedrake import MeshGeometry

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


def _images(mesh: MeshGeometry, points: Array) -> Array:
    """Return where some points of the reference cell lie in each cell."""
    space, values = mesh.coordinates.function_space(), mesh.coordinates.dat.data_ro_with_halos
    nodes = values.reshape(len(values), -1)[space.cell_node_map().values_with_halo]
    return np.einsum("vn,cnx->cvx", tabulate(space, points), nodes)
