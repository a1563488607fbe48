"""The value at a point as an ordinary form, so that it needs no machinery of its own."""

from itertools import product

import numpy as np
import ufl
from FIAT.quadrature_schemes import create_quadrature
from firedrake import Constant, Function, FunctionSpace, MeshGeometry
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import EQ, NE, Atan2, Expr
from ufl.domain import extract_domains

from gark_fem.arguments import Interval
from gark_fem.errors import InputError
from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.conditions import COMPARISONS, is_sign, may_jump_in_space
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.meshes.elements import tabulate
from gark_fem.fem.meshes.exchange import bounds
from gark_fem.fem.private.internals import with_cached_point_location
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import PointValue
from gark_fem.fem.symbolic import (
    fields_read,
    fields_tested,
    has_time,
    is_timed,
    nodes_of,
    rebuilt,
    substitute,
    terminals,
    with_operands,
)
from gark_fem.stepping import Array, Indices

HIGHEST_DEGREE = 8
OUTSIDE = 1e-8  # how far, in units of a cell, rounding may put a point outside the mesh
BESIDE = 1e-10  # A condition is decided so far from its point, in units of the mesh's extent.
INSIDE = 1e-12  # A place is in a cell if it is at most this share of the cell outside it.
INWARDS = 1e-6  # Where no direction leads into a cell, go this share of the way to its centre.
DIRECTION = np.array([1.0, 0.618, 0.414])  # It is parallel to no usual facet.


def as_form(
    part: ufl.Form | PointValue, problem: Problem, work: Workspace, label: str, span: Interval
) -> ufl.Form:
    """Return a form as it is, and the value at a point as the form ∫ expression · δ dx.

    Here ∫ p δ dx = p(point) for every piecewise polynomial p of the expression's degree, so the
    value is exact if the expression is one. A condition is decided once, and then holds or fails
    on the whole cell: one on the state at the point itself, and one on the position just beside it,
    inside the cell that is read. So the whole expression is one limit from one side.

    The δ of a moving point follows the workspace's time.
    It must lie in the mesh during the `span`. At other times, a point outside stays where it was at
    the nearest end of the span.
    """
    if not isinstance(part, PointValue):
        return part
    expression, point = expand_derivatives(part.expression), ufl.as_ufl(part.point)
    mesh = mesh_of(expression, problem)
    compared = [side for node in nodes_of(expression, COMPARISONS) for side in node.ufl_operands]
    degree = max(map(estimate_total_polynomial_degree, [expression, *compared]))
    is_sided = may_jump_in_space(expression)
    is_sided |= any(_places(node, problem) for node in nodes_of(expression, Expr))
    delta = _Delta(FunctionSpace(mesh, "DG", min(degree, HIGHEST_DEGREE)), label, is_sided)
    path, moves = work.adopt(point), has_time(point, problem.t)

    def follow() -> None:
        nearest = min(max(float(work.t), span[0]), span[1])
        if not (
            delta.move(present_value(path)) or delta.move(place := position(part, problem, nearest))
        ):
            when = f" at t = {nearest:g}" * moves
            raise InputError(
                f"{label} is at the point {place.tolist()}{when}, which lies outside the mesh."
            )

    follow()
    if moves:
        work.follow([delta.density, delta.point, delta.shift], follow)
    if terminals(point) & set(problem.parameters.values()):
        # This term is zero, and gives the derivative by a parameter that moves the point.
        expression = expression + ufl.dot(ufl.grad(expression), point - delta.point)
    # The δ is exact for polynomials only, so a formula in x is given the point itself.
    expression = _with_sides(expand_derivatives(expression), problem, delta.shift)
    places = dict.fromkeys(nodes_of(expression, ufl.SpatialCoordinate), delta.point)
    expression = substitute(expression, places)
    weight = delta.density / abs(ufl.JacobianDeterminant(mesh))

    def at_point(side: Expr) -> Expr:
        return ufl.cell_avg(side * weight) * ufl.CellVolume(mesh) if extract_domains(side) else side

    def decided_at_point(node: Expr) -> Expr:
        if not isinstance(node, COMPARISONS):
            return node
        return with_operands(node, *map(at_point, node.ufl_operands))

    return rebuilt(expression, decided_at_point) * weight * ufl.dx(domain=mesh)


def _places(node: Expr, problem: Problem) -> list[Expr]:
    """Return the coordinates and continuous data by which a node switches, unless it reads u."""
    if not (isinstance(node, (*COMPARISONS, EQ, NE, Atan2)) or is_sign(node)):
        return []
    fields = [each for each in nodes_of(node, Function) if not is_uniform(each)]
    if any(each is problem.u for each in fields):
        return []
    return [
        *nodes_of(node, ufl.SpatialCoordinate),
        *(each for each in fields if each.ufl_element() in ufl.H1),
    ]


def _with_sides(expression: Expr, problem: Problem, shift: Constant) -> Expr:
    """Return the expression with all that switches in space read at a slightly shifted place."""
    shifted = {
        node: substitute(node, {k: k + ufl.dot(ufl.grad(k), shift) for k in places})
        for node in nodes_of(expression, Expr)
        if (places := _places(node, problem))
    }
    return expand_derivatives(substitute(expression, shifted)) if shifted else expression


def position(part: PointValue, problem: Problem, t: float) -> Array:
    """Return where a point of a checked problem is at some time."""
    point = ufl.as_ufl(part.point)
    timed = [leaf for leaf in terminals(point) if is_timed(leaf, problem.t)]
    now = {leaf: Constant(t if leaf is problem.t else leaf.table.at(t)) for leaf in timed}
    return present_value(substitute(point, now))


def present_value(point: Expr) -> Array:
    """Return the present coordinates of a point. UFL cannot evaluate a Function in "R" itself."""
    reals = {k: Constant(k.dat.data_ro.reshape(k.ufl_shape)) for k in nodes_of(point, Function)}
    return np.array([float(each) for each in (substitute(point, reals) if reals else point)])


class _Delta:
    """The polynomial that does the work of a δ on the reference cell, in the cell of a point.

    If it `is_sided`, its `shift` leads from the point into that cell. The direction is a fixed one
    where the mesh allows, so that the side is the same on all meshes and partitions.
    """

    def __init__(self, broken: FunctionSpace, label: str, is_sided: bool) -> None:
        self._space, self._label = broken, label
        self._shifts = _shifts(broken.mesh()) if is_sided else None
        self.shift = Constant(np.zeros(broken.mesh().geometric_dimension))
        self.density = Function(broken)
        self.point = Constant(np.zeros(broken.mesh().geometric_dimension))
        rule = create_quadrature(broken.finat_element.cell, 2 * broken.ufl_element().degree())
        basis = tabulate(broken, rule.get_points())
        self._gram = basis.T @ (rule.get_weights()[:, None] * basis)

    def move(self, point: Array) -> bool:
        """Put the δ at a point, and return whether that lies in the mesh. Collective."""
        mesh, where = self._space.mesh(), f"{self._label} is at the point {point.tolist()}"
        if point.size != mesh.geometric_dimension:
            raise InputError(f"{where}, which needs {mesh.geometric_dimension} coordinates.")
        (rank,), (cell,), places = locate(mesh, point[None])
        if rank < 0:
            return False
        if self._shifts is not None:
            beside = _beside(mesh, point, self._shifts)
            if beside is None:
                centre = mesh.comm.bcast(centres(mesh)[cell] if mesh.comm.rank == rank else 0, rank)
                self.shift.dat.data[...] = INWARDS * (centre - point)
            else:
                self.shift.dat.data[...], rank, cell, places = beside
        self.point.dat.data[...], values = point, self.density.dat.data
        values[...] = 0.0
        if mesh.comm.rank == rank:
            (at_place,) = tabulate(self._space, places)
            values[self._space.cell_node_map().values[cell]] = np.linalg.solve(self._gram, at_place)
        return True


def _shifts(mesh: MeshGeometry) -> Array:
    """Return the small steps that may lead from a point into a cell, best first. Collective."""
    dimension, x = mesh.geometric_dimension, mesh.coordinates.dat.data_ro
    if mesh.topological_dimension < dimension:
        return np.empty((0, dimension))
    box = np.array(bounds(mesh.comm, x.reshape(-1, dimension)))
    length = BESIDE * np.ptp(box, axis=0).max() + 64 * np.spacing(abs(box).max())
    return np.array(length * DIRECTION[:dimension] * list(product((1, -1), repeat=dimension)))


def _beside(
    mesh: MeshGeometry, point: Array, shifts: Array
) -> tuple[Array, int, int, Array] | None:
    """Return the first shift that leads into a cell, with its rank, its number and the point there.

    It is collective.
    """
    for shift in shifts:
        ranks, cells, places = locate(mesh, point + np.outer([1, 2], shift), INSIDE)
        if ranks[0] >= 0:
            place = 2 * places[:1] - places[1:] if cells[0] == cells[1] else places[:1]
            return shift, ranks[0], cells[0], place
    return None


def locate(
    mesh: MeshGeometry, points: Array, outside: float = OUTSIDE
) -> tuple[Indices, Indices, Array]:
    """Return the rank that holds each point or else −1, with its cell and reference point there."""
    halo = np.append(-1, np.arange(mesh.cell_set.size, mesh.cell_set.total_size))
    with with_cached_point_location():
        cells, places, distances = mesh.locate_cells_ref_coords_and_dists(
            points, cells_ignore=np.tile(halo, (len(points), 1))
        )
    distances = np.array(mesh.comm.allgather(np.where(cells >= 0, distances, np.inf)))
    # A point of a curved surface need not lie on the flat cells that stand for it.
    allowed = outside if mesh.topological_dimension == points.shape[1] else mesh.tolerance
    ranks = np.where(distances.min(axis=0) > allowed, -1, distances.argmin(axis=0))
    return ranks, cells, places[:, : mesh.topological_dimension]


def mesh_of(expression: Expr, problem: Problem) -> MeshGeometry:
    """Return the mesh of the fields that an expression reads or tests."""
    if len(problem.meshes) == 1:
        return problem.mesh
    fields = fields_read(expression, problem.u) | fields_tested(expression, problem.u)
    meshes = {problem.u.function_space().subspaces[k].mesh() for k in fields}
    if len(meshes) > 1:
        raise InputError("A reading at points has fields on several meshes. Give each one its own.")
    return meshes.pop() if meshes else problem.mesh
