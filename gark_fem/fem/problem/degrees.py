"""The same problem with elements of a higher degree."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import ufl
from ufl import classes

from gark_fem.errors import InputError
from gark_fem.fem.functions import degrees_of
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.obstacles import FINITE_VOLUMES, SIZES, has_finite_volumes
from gark_fem.fem.problem.rebuild import Rewriter, raised_space
from gark_fem.fem.problem.recipes import MadeProblem, interpolated, recipes_of, without_recipes
from gark_fem.fem.quadrature import raised_metadata
from gark_fem.fem.symbolic import nodes_of, substitute


def with_raised_degrees(problem: Problem, increments: Sequence[int], whole: bool) -> Problem:
    """Return the problem with each field's degree raised by its increment.

    Quadrature rules keep up with it. If the `whole` problem is raised, so do penalties and the
    Functions that have recipes.
    """
    if has_finite_volumes(problem):
        raise InputError(
            f"A finite volume scheme cannot be enriched in degree: {FINITE_VOLUMES}. "
            "Use --enrich h."
        )
    problem = problem if whole else without_recipes(problem)
    space, largest, recipes = problem.u.function_space(), max(increments), recipes_of(problem)
    data = {
        old: interpolated(recipe, raised_space(old.function_space(), [largest] * len(recipe)))
        for old, recipe in recipes.items()
    }
    lowest = max(min(degrees_of(space)), 1)
    adjust = partial(
        _raised_integral, largest, (lowest / (lowest + largest)) ** 2 if whole else 1.0
    )
    space = raised_space(space, increments)
    raised = Rewriter(problem, space, lambda leaf: data.get(leaf, leaf), adjust).rewritten()
    if isinstance(raised, MadeProblem):
        return replace(raised, recipes={data[old]: recipe for old, recipe in recipes.items()})
    return raised


def _raised_integral(
    increment: int, shrinking: float, lower: ufl.Integral, integral: ufl.Integral
) -> ufl.Integral:
    """Return an integral with the quadrature rule and the penalties for a higher degree.

    A penalty on facets must grow like k²/h with the degree k. So in a facet integral every length
    is multiplied by `shrinking`, which falls like 1/k².
    """
    integrand, dimension = integral.integrand(), integral.ufl_domain().topological_dimension
    if integral.integral_type() != "cell":
        powers = {classes.CellVolume: dimension, classes.FacetArea: dimension - 1}
        sizes = nodes_of(integrand, SIZES)
        integrand = substitute(
            integrand, {h: shrinking ** powers.get(h._ufl_class_, 1) * h for h in sizes}
        )
    return integral.reconstruct(integrand, metadata=raised_metadata(lower, integral, increment))
