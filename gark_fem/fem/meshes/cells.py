"""How many cells a mesh has, and where they are."""

from firedrake import Function, MeshGeometry, SpatialCoordinate, VectorFunctionSpace

from gark_fem.stepping import Array


def count_cells(mesh: MeshGeometry) -> int:
    """On all ranks together."""
    return int(mesh.comm.allreduce(mesh.cell_set.size))


def centres(mesh: MeshGeometry) -> Array:
    """The centre of each of this rank's cells."""
    centre = Function(VectorFunctionSpace(mesh, "DG", 0)).interpolate(SpatialCoordinate(mesh))
    return centre.dat.data_ro.reshape(-1, mesh.geometric_dimension)
