"""What a problem's forms and data contain."""

from collections.abc import Iterator

from firedrake import Constant, Function
from ufl import classes

from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.rebuild import items_of, points_of, series_of
from gark_fem.fem.problem.recipes import recipes_of
from gark_fem.fem.symbolic import Symbolic, nodes_of, terminals

SWITCHES = (classes.Condition, classes.MinValue, classes.MaxValue, classes.Abs)
"""The nodes that can give an expression a jump or a kink."""


def parts(problem: Problem) -> Iterator[Symbolic]:
    """Yield every form and expression of a checked problem, and those of its recipes."""
    yield from items_of(problem)
    yield from (expression for recipe in recipes_of(problem).values() for expression in recipe)


def switches_in_space(problem: Problem) -> bool:
    """Return whether a condition, a minimum, a maximum or a modulus reads data that varies in x."""
    return any(
        isinstance(leaf, classes.SpatialCoordinate) or not is_uniform(leaf)
        for part in parts(problem)
        for node in nodes_of(part, SWITCHES)
        for leaf in terminals(node) - {problem.u}
    )


def switches_in_time(problem: Problem) -> bool:
    """Return whether one of the `SWITCHES` reads the time, or the data has kinks of other kinds."""
    return has_kinks_in_time(problem) or any(
        problem.t in terminals(k) for part in parts(problem) for k in nodes_of(part, SWITCHES)
    )


def has_kinks_in_time(problem: Problem) -> bool:
    """Return whether the problem has a series, or a point that moves from cell to cell."""
    return bool(series_of(problem)) or any(problem.t in terminals(k) for k in points_of(problem))


def has_operators(problem: Problem) -> bool:
    """Return whether a form or some data has `interpolate` or an external operator in it."""
    return any(nodes_of(part, classes.BaseFormOperator) for part in parts(problem))


def numbers(problem: Problem) -> set[float]:
    """Return the numbers in the forms and the data, without the digits that rounding may change."""
    return {float(f"{value:.10g}") for part in parts(problem) for value in numbers_in(part)}


def numbers_in(item: Symbolic) -> Iterator[float]:
    """Yield the numbers in a form or an expression, and the values of its Constants."""
    for leaf in terminals(item):
        if isinstance(leaf, classes.ScalarValue):
            yield float(leaf)
        elif isinstance(leaf, Constant | Function) and is_uniform(leaf):
            yield from leaf.dat.data_ro.ravel().tolist()
