"""The value at a point as an ordinary form, so that it needs no machinery of its own."""

import numpy as np
import ufl
from firedrake import (
    Cofunction,
    Function,
    FunctionSpace,
    MeshGeometry,
    Tensor,
    TestFunction,
    TrialFunction,
    VertexOnlyMesh,
    assemble,
    interpolate,
)
from firedrake.slate import AssembledVector
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from gark_fem.errors import InputError
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.fem.problem.definition import PointValue
from gark_fem.fem.quadrature import with_fixed_quadrature

HIGHEST_DEGREE = 8
OUTSIDE = 1e-8  # how far, in units of a cell, rounding may put a point outside the mesh


def as_form(goal: ufl.Form | PointValue, mesh: MeshGeometry) -> ufl.Form:
    """∫ expression · δ dx, where ∫ p δ dx = p(point) for every piecewise polynomial p.

    The polynomials have the expression's degree, so the value is exact if it is one.
    """
    if not isinstance(goal, PointValue):
        return goal
    degree = estimate_total_polynomial_degree(expand_derivatives(goal.expression))
    broken = FunctionSpace(mesh, "DG", min(degree, HIGHEST_DEGREE))
    point = np.reshape(np.asarray(goal.point, dtype=float), (1, -1))
    unit = Cofunction(FunctionSpace(_vertex(mesh, point), "DG", 0).dual())
    unit.dat.data[:] = 1.0
    test, dx = TestFunction(broken), ufl.dx(domain=mesh)
    values = assemble(interpolate(test, unit))
    delta = Function(broken)
    inverse = Tensor(with_fixed_quadrature(TrialFunction(broken) * test * dx)).inv
    delta.dat.data[:] = assemble(inverse * AssembledVector(values)).dat.data_ro
    return goal.expression * delta * dx


def _vertex(mesh: MeshGeometry, point: np.ndarray) -> MeshGeometry:
    if point.size != mesh.geometric_dimension:
        raise InputError(
            f"The goal's point {point[0].tolist()} needs {mesh.geometric_dimension} coordinates."
        )
    # A point of a curved surface need not lie on the flat cells that stand for it.
    tolerance = mesh.tolerance
    flat = mesh.topological_dimension == mesh.geometric_dimension
    try:
        vertex = VertexOnlyMesh(
            mesh, point, missing_points_behaviour="ignore", tolerance=OUTSIDE if flat else None
        )
    finally:
        mesh.tolerance = tolerance
    if count_cells(vertex) == 0:
        raise InputError(f"The goal's point {point[0].tolist()} lies outside the mesh.")
    return vertex
