"""The same problem with elements of a higher degree, and whether that is still the same problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import ufl
from ufl import classes

from gark_fem.errors import InputError
from gark_fem.fem.functions import degrees_of
from gark_fem.fem.problem.contents import numbers, parts
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.rebuild import Rewriter, raised_space
from gark_fem.fem.problem.recipes import MadeProblem, cooked, recipes_of, without_recipes
from gark_fem.fem.quadrature import has_fixed_points, raised_metadata
from gark_fem.fem.symbolic import has_derivative_of, nodes_of, substitute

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


def with_raised_degrees(problem: Problem, increments: Sequence[int], whole: bool) -> Problem:
    """Return the problem with each field's degree raised by its increment.

    Quadrature rules keep up with it. If the `whole` problem is raised, so do penalties and the
    Functions that have recipes.
    """
    if _has_finite_volumes(problem):
        raise InputError(
            f"A finite volume scheme cannot be enriched in degree: {FINITE_VOLUMES}. "
            "Use --enrich h."
        )
    problem = problem if whole else without_recipes(problem)
    space, most, recipes = problem.u.function_space(), max(increments), recipes_of(problem)
    data = {
        old: cooked(recipe, raised_space(old.function_space(), [most] * len(recipe)))
        for old, recipe in recipes.items()
    }
    lowest = max(min(degrees_of(space)), 1)
    adjust = partial(_raised_integral, most, (lowest / (lowest + most)) ** 2 if whole else 1.0)
    space = raised_space(space, increments)
    raised = Rewriter(problem, space, lambda leaf: data.get(leaf, leaf), adjust).rewritten()
    if isinstance(raised, MadeProblem):
        return replace(raised, recipes={data[old]: recipe for old, recipe in recipes.items()})
    return raised


def _raised_integral(increment: int, shrinking: float, integral: ufl.Integral) -> ufl.Integral:
    """A penalty on facets must grow like k²/h, so there the cells count as shrinking like 1/k²."""
    integrand, dimension = integral.integrand(), integral.ufl_domain().topological_dimension
    if integral.integral_type() != "cell":
        powers = {classes.CellVolume: dimension, classes.FacetArea: dimension - 1}
        sizes = nodes_of(integrand, SIZES)
        integrand = substitute(
            integrand, {h: shrinking ** powers.get(h._ufl_class_, 1) * h for h in sizes}
        )
    return integral.reconstruct(integrand, metadata=raised_metadata(integral, 2 * increment))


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
    if _has_finite_volumes(problem):
        return FINITE_VOLUMES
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
    if _has_finite_volumes(problem):
        return "a finite volume flux may be inconsistent on them"
    if numbers(problem) != numbers(finer):
        return "make_problem computes a number from the mesh"
    if needs_penalty(problem) and not any(nodes_of(k, classes.FacetArea) for k in on_facets):
        return "a penalty is sufficient on them only if it is written with FacetArea / CellVolume"
    return None


def _has_finite_volumes(problem: Problem) -> bool:
    has_fluxes = any(form.integrals_by_type("interior_facet") for form in problem.physics.values())
    return has_fluxes and 0 in degrees_of(problem.u.function_space())


def needs_penalty(problem: Problem) -> bool:
    """Return whether a flux on facets holds a derivative of the state, as Nitsche's terms do."""
    return any(
        has_derivative_of(each.integrand(), problem.u)
        for form in problem.physics.values()
        for each in form.integrals()
        if each.integral_type() != "cell"
    )
