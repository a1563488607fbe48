"""The expressions from which `make_problem` has interpolated its Functions.

A finer mesh gets such data anew from `make_problem`. A higher degree gets it from these recipes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl.classes import Condition, Expr

from gark_fem.fem.functions import FunctionSpace, is_lagrange, is_uniform
from gark_fem.fem.groups import regions_of
from gark_fem.fem.private.internals import storage_of
from gark_fem.fem.problem.checks import initial_expression
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.frozen import Evaluation
from gark_fem.fem.problem.readings import symbolic
from gark_fem.fem.problem.rebuild import coefficients, raised_space
from gark_fem.fem.symbolic import by_field, joined, nodes_of, substitute, terminals

ROUNDING = 1e-12
Recipe = tuple[Expr, ...]
"""An expression for each field of a Function. Of the Functions that vary in space, it holds only
those that are constant in each group of cells."""


@dataclass(frozen=True, eq=False)
class MadeProblem(Problem):
    """A problem with a recipe for every Function that varies in space."""

    recipes: Mapping[Function, Recipe] = field(kw_only=True)


def recipes_of(problem: Problem) -> Mapping[Function, Recipe]:
    return problem.recipes if isinstance(problem, MadeProblem) else {}


def without_recipes(problem: Problem) -> Problem:
    return Problem(**{name: value for name, value in vars(problem).items() if name != "recipes"})


def varying_functions(problem: Problem) -> list[Function]:
    """Return the Functions that vary in space, in the same order on all ranks."""
    found = [leaf for leaf in coefficients(problem) if not is_uniform(leaf)]
    return sorted(found, key=lambda leaf: leaf.count())


def with_recipes(problem: Problem, given: Problem, evaluations: Sequence[Evaluation]) -> Problem:
    """Return a checked problem with its recipes or, if any Function has none, as it is.

    `given` is the problem as `make_problem` returned it, after making the `evaluations`.
    """
    finder, recipes = _RecipeFinder(evaluations, problem), {}
    copies_of_u = terminals(problem.initial) - terminals(initial_expression(given))
    in_equation = set().union(
        *map(terminals, [problem.mass, *map(symbolic, problem.physics.values())])
    )
    for function in varying_functions(problem):
        recipe = finder.recipe(given.u if function in copies_of_u else function)
        if recipe is None or function in problem.parameters.values():
            return problem
        if function in in_equation and not all(map(_stays_in_range, function.subfunctions, recipe)):
            return problem
        recipes[function] = recipe
    return MadeProblem(**vars(problem), recipes=recipes)


def interpolated(recipe: Recipe, space: FunctionSpace) -> Function:
    """Return a new Function in a space, with each field interpolated from its expression."""
    function = Function(space)
    for part, expression in zip(function.subfunctions, recipe, strict=True):
        part.interpolate(expression)
    return function


class _RecipeFinder:
    """A record of the last expression that went into each array of values."""

    def __init__(self, evaluations: Sequence[Evaluation], problem: Problem) -> None:
        self._meshes, self._last = set(problem.meshes), dict[int, Expr | None]()
        for each in evaluations:
            if isinstance(each.result, Function):
                read = each.read
                read = read.ufl_operands[0] if isinstance(read, ufl.Interpolate) else read
                parts = each.result.subfunctions
                fits = isinstance(read, Expr) and read.ufl_shape == each.result.ufl_shape
                pieces = by_field(read, each.result) if fits else [None] * len(parts)
                self._last |= dict(zip(map(_key, parts), pieces, strict=True))

    def recipe(self, function: Function, inside: tuple[Function, ...] = ()) -> Recipe | None:
        """Return a Function's recipe, or None if it has none.

        `inside` holds the Functions in whose expressions this one occurs.
        """
        if function in inside or not set(function.function_space().mesh()) <= self._meshes:
            return None
        parts = [self._of_field(part, (*inside, function)) for part in function.subfunctions]
        return None if any(part is None for part in parts) else tuple(parts)

    def _of_field(self, part: Function, inside: tuple[Function, ...]) -> Expr | None:
        """Return the expression for one field, or None if none reproduces its values.

        The values are compared, because the Function or its inputs may have changed since.
        """
        if not is_lagrange(part.function_space()):
            return None
        if _is_material(part):
            return part
        expression = self._last.get(_key(part))
        if expression is None or expression.ufl_shape != part.ufl_shape:
            expression = _first_value(part)
        inner = [k for k in nodes_of(expression, Function) if not is_uniform(k)]
        recipes = [self.recipe(each, inside) for each in inner]
        if None in recipes or not _agree(part, expression, part.function_space()):
            return None
        pairs = zip(inner, filter(None, recipes), strict=True)
        found = substitute(expression, {each: joined(recipe) for each, recipe in pairs})
        # A continuous Function smears the jump between two materials over a cell.
        jumps = not all(map(is_uniform, nodes_of(found, Function)))
        return None if jumps and part.ufl_element().sobolev_space != ufl.L2 else found


def _is_material(part: Function) -> bool:
    """Return whether a field of degree 0 has one value in each of several groups of cells.

    Finer cells inherit their groups, so such a field is exact. Collective.
    """
    if part.ufl_element().embedded_superdegree != 0:
        return False
    values = part.dat.data_ro
    regions = regions_of(part.function_space().mesh().unique(), ()).items()
    found = [
        (k, row.tobytes()) for k, cells in regions for row in np.unique(values[cells], axis=0)[:2]
    ]
    distinct = set(part.comm.allreduce(found))
    return 1 < len(distinct) == len({name for name, _ in distinct})


def _key(part: Function) -> int:
    return min(storage_of(part))


def _first_value(part: Function) -> Constant:
    """Return a field's value at its first node, which is its recipe if the field is constant."""
    values = part.comm.allreduce(part.dat.data_ro[:1].tolist())
    return Constant(np.reshape(values[0], part.ufl_shape))


def _stays_in_range(part: Function, expression: Expr) -> bool:
    """Return whether a recipe can be interpolated with a higher degree and not overshoot.

    A polynomial overshoots at a jump inside a cell, which could make a diffusivity negative.
    """
    smooth = not nodes_of(expression, Condition)
    return smooth or _agree(part, expression, raised_space(part.function_space(), [2]))


def _agree(one: Expr, other: Expr, space: FunctionSpace) -> bool:
    """Return whether two expressions have the same interpolant in a space. Collective."""
    a, b = (interpolated((each,), space.collapse()).dat.data_ro for each in (one, other))
    sizes = space.comm.allgather([abs(a - b).max(initial=0.0), abs(a).max(initial=0.0)])
    gap, size = np.max(sizes, axis=0)
    return bool(gap <= ROUNDING * size)
