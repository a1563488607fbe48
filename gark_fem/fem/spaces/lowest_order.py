"""Linear elements inside a space of higher degree: the coarse level of multigrid."""

from collections.abc import Callable
from functools import cache, partial

from firedrake import Function, MixedFunctionSpace, SpatialCoordinate, VectorFunctionSpace
from petsc4py import PETSc

from gark_fem.fem.functions import FunctionSpace, is_lagrange
from gark_fem.fem.meshes.elements import Rows, same_cells
from gark_fem.fem.meshes.evaluation import evaluation_matrix
from gark_fem.stepping import Mat


def coarse_level(space: FunctionSpace) -> Callable[[], Mat] | None:
    """Return a `System.coarse_level`, or None if linear elements give no smaller space."""
    if not all(map(is_lagrange, space.subspaces)) or all(map(_is_lowest, space.subspaces)):
        return None
    return cache(partial(_prolongation, space)) if len(set(space.mesh())) == 1 else None


def rigid_motions(space: FunctionSpace) -> Callable[[], PETSc.NullSpace] | None:
    """Return a `System.rigid_motions` if the state may be a displacement, and otherwise None.

    They cost almost no energy, so algebraic multigrid must keep them on its coarse levels.
    """
    if len(space) > 1 or not is_lagrange(space) or space.ufl_element().degree() == 0:
        return None
    mesh = space.mesh().unique()
    if not space.block_size == mesh.geometric_dimension > 1:
        return None

    @cache
    def motions() -> PETSc.NullSpace:
        vertices = Function(VectorFunctionSpace(mesh, "CG", 1)).interpolate(SpatialCoordinate(mesh))
        with vertices.dat.vec_ro as coordinates:
            return PETSc.NullSpace().createRigidBody(coordinates)

    return motions


def _is_lowest(field: FunctionSpace) -> bool:
    return bool(field.ufl_element().degree() <= (0 if field.finat_element.is_dg() else 1))


def _prolongation(space: FunctionSpace) -> Mat:
    """Return the prolongation from linear elements into a space.

    Discontinuous fields get continuous elements too, on which their penalties vanish.
    """
    mesh, fields = space.mesh().unique(), []
    for field in space.subspaces:
        element = ("CG", 1) if field.ufl_element().degree() else ("DG", 0)
        fields.append(VectorFunctionSpace(mesh, *element, dim=field.block_size))
    lowest = MixedFunctionSpace(fields) if len(fields) > 1 else fields[0]
    matrix = evaluation_matrix(Rows(space), Rows(lowest), same_cells(mesh))
    if len(fields) == 1:  # so that algebraic multigrid keeps the components apart
        matrix.setBlockSizes(space.block_size, space.block_size)
    return matrix
