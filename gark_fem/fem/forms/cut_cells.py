"""Finding data that jumps between a cell's boundary and its outermost quadrature points.

Such a jump looks as if it lay on the boundary, and goes on doing so through several halvings of
the cell. So the runs converge regularly, but to the goal of another problem.
"""

from collections.abc import Callable, Iterable
from functools import cache

import ufl
from firedrake import Function, MeshGeometry, SpatialCoordinate, VectorFunctionSpace
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from gark_fem.fem.meshes.cells import corners
from gark_fem.fem.problem.contents import SWITCHES
from gark_fem.fem.symbolic import nodes_of, rebuilt, substitute, terminals

INSIDE = 1e-3  # A corner is moved this share of the way to the centre, to stay in its own cell.


def conditions_in_x(form: ufl.Form) -> set[classes.Condition]:
    """Return the tests that read the position, of the conditionals in cells and on the boundary.

    The derivative of a minimum, a maximum or a modulus is a conditional too.
    """
    if not nodes_of(form, SWITCHES):
        return set()
    return set().union(*map(_tests, expand_derivatives(form).integrals()))


def _tests(integral: ufl.Integral) -> set[classes.Condition]:
    if integral.integral_type() not in ("cell", "exterior_facet"):
        return set()
    tests = (node.ufl_operands[0] for node in nodes_of(integral.integrand(), classes.Conditional))
    return {test for test in tests if SpatialCoordinate(integral.ufl_domain()) in terminals(test)}


def decided_at_corners(form: ufl.Form) -> ufl.Form | None:
    """Return the form with each conditional in x averaged over its outcomes at the corners.

    That changes only the cells and the facets of the boundary through which a jump runs. A form
    without such a conditional gives None.
    """
    if not conditions_in_x(form):
        return None
    fields = cache(_corner_fields)
    return ufl.Form([_averaged(each, fields) for each in expand_derivatives(form).integrals()])


def measure_of_flat_cuts(forms: Iterable[ufl.Form]) -> ufl.Form:
    """Return an integral that is positive if a flat jump runs through a cell or a facet.

    Such a jump may cut all cells alike. So its errors add up, where those of a curved one cancel.
    """
    fields, integrals = cache(_corner_fields), []
    expanded = map(expand_derivatives, filter(conditions_in_x, forms))
    for integral in (each for form in expanded for each in form.integrals()):
        for test in sorted(filter(_is_flat, _tests(integral)), key=str):
            outcome = integral.reconstruct(ufl.conditional(test, 1.0, 0.0))
            is_cut = abs(_averaged(outcome, fields).integrand() - outcome.integrand()) > INSIDE
            integrals.append(integral.reconstruct(ufl.conditional(is_cut, 1.0, 0.0)))
    return ufl.Form(integrals)


def _is_flat(test: classes.Condition) -> bool:
    """Return whether a test has a comparison that is linear in the position."""
    comparisons = nodes_of(test, (classes.LT, classes.LE, classes.GT, classes.GE))
    return any(
        max(map(estimate_total_polynomial_degree, each.ufl_operands))
        <= estimate_total_polynomial_degree(x)
        for each in comparisons
        for x in nodes_of(each, classes.SpatialCoordinate)
    )


def _corner_fields(mesh: MeshGeometry) -> list[Function]:
    """Return a piecewise constant Function for each corner, with its position."""
    fields = []
    for corner in corners(mesh).swapaxes(0, 1):
        fields.append(Function(VectorFunctionSpace(mesh, "DG", 0)))
        values = fields[-1].dat.data_with_halos
        values[...] = corner.reshape(values.shape)
    return fields


def _averaged(
    integral: ufl.Integral, fields: Callable[[MeshGeometry], list[Function]]
) -> ufl.Integral:
    if not (tests := _tests(integral)):
        return integral
    x, points = SpatialCoordinate(mesh := integral.ufl_domain()), fields(mesh)
    weights: list[classes.Expr | float] = [1.0] * len(points)
    if integral.integral_type() == "exterior_facet":  # Only the facet's own corners count.
        depths = [abs(ufl.dot(point - x, ufl.FacetNormal(mesh))) for point in points]
        weights = [ufl.conditional(len(points) * k < sum(depths), 1.0, 0.0) for k in depths]
    centre = sum(w * point for w, point in zip(weights, points, strict=True)) / sum(weights)

    def averaged(node: classes.Expr) -> classes.Expr:
        if not (isinstance(node, classes.Conditional) and node.ufl_operands[0] in tests):
            return node
        test, a, b = node.ufl_operands
        moved = (substitute(test, {x: k + INSIDE * (centre - k)}) for k in points)
        outcomes = [w * ufl.conditional(k, a, b) for w, k in zip(weights, moved, strict=True)]
        return sum(outcomes[1:], outcomes[0]) / sum(weights)

    return integral.reconstruct(rebuilt(integral.integrand(), averaged))
