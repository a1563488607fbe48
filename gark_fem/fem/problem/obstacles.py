"""What keeps a problem from taking a higher degree or stretched cells, and staying the same."""

import ufl
from ufl import classes

from gark_fem.fem.functions import FunctionSpace, degrees_of, is_lagrange, varying_fields
from gark_fem.fem.problem.contents import numbers, parts
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.quadrature import has_fixed_points
from gark_fem.fem.symbolic import derivative_order, nodes_of

LENGTHS = (
    classes.CellDiameter,
    classes.Circumradius,
    classes.MinCellEdgeLength,
    classes.MaxCellEdgeLength,
    classes.MinFacetEdgeLength,
    classes.MaxFacetEdgeLength,
)
SIZES = (*LENGTHS, classes.CellVolume, classes.FacetArea)
OF_THE_MESH = (
    *SIZES,
    classes.Jacobian,
    classes.JacobianDeterminant,
    classes.JacobianInverse,
    classes.CellAvg,
    classes.FacetAvg,
)
FINITE_VOLUMES = "on a space of degree 0, UFL drops the cell terms that a higher degree needs"


def obstacle_to_higher_degree(problem: Problem, finer: Problem) -> str | None:
    """Return why a higher degree may be unstable, or approach another goal than finer cells do.

    `finer` is the problem as it is made for a finer mesh.
    """
    integrals = [
        k for part in parts(problem) if isinstance(part, ufl.Form) for k in part.integrals()
    ]
    on_facets = [each.integrand() for each in integrals if each.integral_type() != "cell"]
    in_cells = [each.integrand() for each in integrals if each.integral_type() == "cell"]
    in_cells += [part for part in parts(problem) if not isinstance(part, ufl.Form)]
    if has_finite_volumes(problem):
        return FINITE_VOLUMES
    if any(map(_has_few_degrees, varying_fields(problem.u.function_space()))):
        return "its element has few degrees"
    if any(map(has_fixed_points, integrals)):
        return "a Function in a quadrature space fixes the quadrature rule"
    if any(nodes_of(part, OF_THE_MESH) for part in in_cells):
        return "a term inside the cells depends on their size"
    if numbers(problem) != numbers(finer):
        return "make_problem computes a number from the mesh"
    if needs_penalty(problem) and not any(nodes_of(part, SIZES) for part in on_facets):
        return "a flux on facets needs a penalty, and none is written with the cell size"
    return None


def obstacle_to_stretching(problem: Problem, finer: Problem) -> str | None:
    """Return why stretched cells may be unstable, or approach another goal than halved ones do."""
    forms = [part for part in parts(problem) if isinstance(part, ufl.Form)]
    on_facets = [
        k.integrand() for form in forms for k in form.integrals() if k.integral_type() != "cell"
    ]
    if not all(map(is_lagrange, varying_fields(problem.u.function_space()))):
        return "their shapes are found from CG and DG fields only"
    if has_finite_volumes(problem):
        return "a finite volume flux may be inconsistent on them"
    if numbers(problem) != numbers(finer):
        return "make_problem computes a number from the mesh"
    if needs_penalty(problem) and not any(nodes_of(k, classes.FacetArea) for k in on_facets):
        return "a penalty is sufficient on them only if it is written with FacetArea / CellVolume"
    return None


def _has_few_degrees(field: FunctionSpace) -> bool:
    return not (is_lagrange(field) or field.ufl_element().sobolev_space in (ufl.HDiv, ufl.HCurl))


def has_finite_volumes(problem: Problem) -> bool:
    has_fluxes = any(form.integrals_by_type("interior_facet") for form in _forms(problem))
    return has_fluxes and 0 in degrees_of(problem.u.function_space())


def needs_penalty(problem: Problem) -> bool:
    """Return whether a flux on facets holds a derivative of the state, as Nitsche's terms do."""
    return any(
        derivative_order(each.integrand(), problem.u)
        for form in _forms(problem)
        for each in form.integrals()
        if each.integral_type() != "cell"
    )


def _forms(problem: Problem) -> list[ufl.Form]:
    return [form for form in problem.physics.values() if isinstance(form, ufl.Form)]
