"""The value at a point as an ordinary form, so that it needs no machinery of its own."""

import numpy as np
import ufl
from FIAT.quadrature_schemes import create_quadrature
from firedrake import Function, FunctionSpace, MeshGeometry, VertexOnlyMesh
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import Expr
from ufl.domain import extract_domains

from gark_fem.errors import InputError
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.fem.meshes.elements import tabulate
from gark_fem.fem.private.internals import parent_cells, with_cached_point_location
from gark_fem.fem.problem.definition import PointValue, Problem
from gark_fem.fem.symbolic import fields_read, fields_tested, nodes_of, rebuilt, with_operands

COMPARISONS = (ufl.classes.LT, ufl.classes.LE, ufl.classes.GT, ufl.classes.GE)
HIGHEST_DEGREE = 8
OUTSIDE = 1e-8  # how far, in units of a cell, rounding may put a point outside the mesh


def as_form(part: ufl.Form | PointValue, problem: Problem, label: str) -> ufl.Form:
    """Return a form as it is, and the value at a point as the form ∫ expression · δ dx.

    Here ∫ p δ dx = p(point) for every piecewise polynomial p of the expression's degree, so the
    value is exact if the expression is one. A condition is decided at the point itself, and then
    holds or fails on the whole cell.
    """
    if not isinstance(part, PointValue):
        return part
    expression = expand_derivatives(part.expression)
    mesh = _mesh_of(expression, problem)
    compared = [side for node in nodes_of(expression, COMPARISONS) for side in node.ufl_operands]
    degree = max(map(estimate_total_polynomial_degree, [expression, *compared]))
    broken = FunctionSpace(mesh, "DG", min(degree, HIGHEST_DEGREE))
    point = np.reshape(np.asarray(part.point, dtype=float), (1, -1))
    delta = _delta(broken, _vertex(mesh, point, label))

    def at_point(side: Expr) -> Expr:
        return ufl.cell_avg(side * delta) * ufl.CellVolume(mesh) if extract_domains(side) else side

    def decided_at_point(node: Expr) -> Expr:
        if not isinstance(node, COMPARISONS):
            return node
        return with_operands(node, *map(at_point, node.ufl_operands))

    return rebuilt(expression, decided_at_point) * delta * ufl.dx(domain=mesh)


def _delta(broken: FunctionSpace, vertex: MeshGeometry) -> Expr:
    """Return the δ of a point, from the polynomial that does its work on the reference cell."""
    mesh, cell = broken.mesh(), broken.finat_element.cell
    rule = create_quadrature(cell, 2 * broken.ufl_element().degree())
    basis = tabulate(broken, rule.get_points())
    gram = basis.T @ (rule.get_weights()[:, None] * basis)
    density, places = Function(broken), vertex.reference_coordinates.dat.data_ro
    values = density.dat.data  # Every rank must ask for them, to learn that they change.
    for parent, place in zip(parent_cells(vertex), places, strict=True):
        (at_place,) = tabulate(broken, np.reshape(place, (1, -1)))
        values[broken.cell_node_map().values[parent]] = np.linalg.solve(gram, at_place)
    return density / abs(ufl.JacobianDeterminant(mesh))


def _mesh_of(expression: Expr, problem: Problem) -> MeshGeometry:
    """Return the mesh of the fields that an expression reads or tests."""
    if len(problem.meshes) == 1:
        return problem.mesh
    fields = fields_read(expression, problem.u) | fields_tested(expression, problem.u)
    meshes = {problem.u.function_space().subspaces[k].mesh() for k in fields}
    if len(meshes) > 1:
        raise InputError("A PointValue has fields on several meshes. Give each one of its own.")
    return meshes.pop() if meshes else problem.mesh


def _vertex(mesh: MeshGeometry, point: np.ndarray, label: str) -> MeshGeometry:
    """Return the mesh that consists of one point, and refuse a point outside the given mesh."""
    if point.size != mesh.geometric_dimension:
        raise InputError(
            f"{label} is at the point {point[0].tolist()}, "
            f"which needs {mesh.geometric_dimension} coordinates."
        )
    # A point of a curved surface need not lie on the flat cells that stand for it.
    tolerance = mesh.tolerance
    flat = mesh.topological_dimension == mesh.geometric_dimension
    try:
        with with_cached_point_location():
            vertex = VertexOnlyMesh(
                mesh, point, missing_points_behaviour="ignore", tolerance=OUTSIDE if flat else None
            )
    finally:
        mesh.tolerance = tolerance
    if count_cells(vertex) == 0:
        raise InputError(
            f"{label} is at the point {point[0].tolist()}, which lies outside the mesh."
        )
    return vertex
