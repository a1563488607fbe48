"""Thresholds on a quantity that is constant in each cell, so that they are crossed on facets."""

from collections.abc import Iterator

from firedrake import Function
from ufl import Form, classes
from ufl.algorithms import expand_derivatives

from gark_fem.fem.forms.conditions import (
    COMPARISONS,
    differentiated_kinks,
    jumps,
    with_simple_condition,
)
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.rebuild import series_of
from gark_fem.fem.symbolic import expressions, joined, nodes_of, rebuilt, substitute, terminals


def goals_with_flat_thresholds(problem: Problem) -> list[str]:
    """Return the goals that integrate a threshold on a cellwise constant quantity."""
    return [
        name
        for name, goal in problem.goals.items()
        if any(
            any(_flat_thresholds(each, problem))
            for part in goal.parts.values()
            if isinstance(part, Form)
            for each in expressions(part)
        )
    ]


def _flat_thresholds(integrand: classes.Expr, problem: Problem) -> Iterator[bool]:
    """Yield for each comparison whether it is a jump in a cellwise constant quantity."""
    if not (nodes_of(integrand, COMPARISONS) or differentiated_kinks(integrand)):
        return
    fields = problem.u.subfunctions
    simple = substitute(integrand, {problem.u: joined(fields)})
    simple = rebuilt(expand_derivatives(simple), with_simple_condition)
    timed = {problem.t, *series_of(problem)}
    for condition in nodes_of(simple, COMPARISONS):
        read = {field for field in fields if field in terminals(condition)}
        varying = [field for field in read if not is_uniform(field)]
        is_flat = any(_is_flat(field, condition) for field in varying)
        yield is_flat and jumps(simple, condition, read, timed)


def _is_flat(field: Function, condition: classes.Condition) -> bool:
    """Return whether a condition reads as many derivatives of a field as the field's degree."""
    slopes = [k for k in nodes_of(condition, classes.Grad) if field in terminals(k)]
    order = max((len(nodes_of(k, classes.Grad)) for k in slopes), default=0)
    return bool(order >= field.ufl_element().embedded_superdegree)
