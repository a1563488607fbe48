"""Spreading a locally refined mesh evenly over the ranks again."""

import numpy as np
from firedrake import Function, FunctionSpace, Mesh, MeshGeometry
from mpi4py import MPI

from gark_fem.fem.private.internals import distribution_of, unmoved, without_overlap

EVEN_ENOUGH = 0.1  # how far from the mean a rank's number of cells may be


def rebalanced(mesh: MeshGeometry) -> MeshGeometry:
    """Return the same cells, labels and coordinates, partitioned anew if they lie unevenly."""
    comm, owned = mesh.comm, mesh.cell_set.size
    mean = comm.allreduce(owned) / comm.size
    if comm.allreduce(abs(owned - mean), MPI.MAX) <= EVEN_ENOUGH * mean:
        return mesh
    parameters = distribution_of(mesh) | {"partition": True}
    spread = Mesh(without_overlap(mesh), distribution_parameters=parameters, comm=comm)

    # PETSc carries only the DMPlex's coordinates along. Moved ones are interpolated over those.
    before, element = unmoved(mesh), mesh.coordinates.ufl_element()
    values = mesh.coordinates.dat.data_ro
    same = element == before.coordinates.ufl_element() and np.allclose(
        values, before.coordinates.dat.data_ro, rtol=1e-14, atol=1e-14 * abs(values).max(initial=0)
    )
    if comm.allreduce(same, MPI.LAND):
        return spread
    position = Function(FunctionSpace(before, element))
    position.dat.data_wo[:] = values
    return Mesh(Function(FunctionSpace(spread, element)).interpolate(position))
