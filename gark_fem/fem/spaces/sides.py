"""Forms that depend on an arbitrary side of a facet, which changes with the mesh and the ranks.

That is the side "+", or the one that rounding picks for a condition whose threshold is the facet.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import ufl
from firedrake import Constant
from mpi4py import MPI
from ufl import classes
from ufl.domain import extract_domains

from gark_fem.fem.forms.assembly import NumberAssembler, VectorAssembler
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.obstacles import SIZES
from gark_fem.fem.spaces.agreement import AGREEMENT, trial_state
from gark_fem.fem.spaces.space import Space
from gark_fem.fem.symbolic import is_timed, nodes_of, rebuilt, substitute, terminals
from gark_fem.stepping import Vec, largest

ROUNDING = 1e-13
_ALWAYS = Constant(0.618)
"""What stands for the time, and for any function of it."""
ADVICE = (
    'changes when the sides "+" and "-" of a facet swap. Which is which is arbitrary, so the goal '
    "has no limit under refinement. Use jump() and avg(), or name a side by its region, as in "
    "2 * avg(inside * flux) * dS with a DG0 Function `inside` that is 1 there and 0 elsewhere."
)
ON_THRESHOLD = (
    "has a conditional in x whose threshold lies on facets that it is integrated over. Rounding "
    "picks the branch there, so the goal has no limit under refinement. Interpolate the "
    "conditional into a DG0 Function, which has a value on each side. To select the facets "
    "themselves, use a label or a tolerance, as in abs(x - 1) < 1e-9."
)
NUDGE = 8 * float(np.finfo(float).eps)
SLANT = (1.0, -1.618, 2.414)
"""The direction of a nudge, which is parallel to no usual interface."""
IRREGULAR_RULE = {"quadrature_degree": 3, "quadrature_rule": "canonical"}
"""A rule without a point in the middle of a facet, where a threshold may merely cross it."""

Variants: TypeAlias = Callable[[ufl.Form, Space, Vec], Sequence[Vec | float]]
"""What gives the values of a form at a state, for each way in which a side may be picked."""


def goals_of_arbitrary_sides(space: Space) -> dict[str, str]:
    """Return the reason for each goal that depends on the sides of the facets. Collective."""
    return _affected(space, _nudged, ON_THRESHOLD) | _affected(space, _swapped, ADVICE)


def _affected(space: Space, variants: Variants, advice: str) -> dict[str, str]:
    """Return the reason for each goal that rests on a form whose variants differ."""
    problem, system = space.problem, space.system
    t, y = trial_state(space)

    def change(form: object) -> float:
        return _spread(variants(form, space, y)) if isinstance(form, ufl.Form) else 0.0

    terms = {f"The physics {k!r}": (problem.physics[k], term) for k, term in system.physics.items()}
    for label, (form, term) in {"The mass form": (problem.mass, system.mass), **terms}.items():
        if (size := change(form)) and size > ROUNDING * largest(term.value(t, y)):
            return dict.fromkeys(system.formulas, f"{label} {advice}")
    return {
        name: f"The goal {name!r} {advice}"
        for name, formula in system.formulas.items()
        for simple in formula.parts
        for kind, form in problem.goals[simple].parts.items()
        if (size := change(form))
        and size > ROUNDING * abs(system.goals[simple].parts[kind].gradient(t, y)).dot(abs(y))
    }


def _spread(values: Sequence[Vec | float]) -> float:
    """Return by how much some values differ from the first, or zero if that is only rounding."""
    if not values:
        return 0.0
    norm = abs if isinstance(values[0], float) else largest
    change = max(norm(each - values[0]) for each in values[1:])
    return change if np.isfinite(change) and change > AGREEMENT * norm(values[0]) else 0.0


def _value(integrals: list[ufl.Integral], space: Space) -> Vec | float:
    form = ufl.Form(integrals)
    if form.arguments():
        return VectorAssembler(form, space.functions)()
    return float(NumberAssembler(form)())


def _integrals(form: ufl.Form, kind: str) -> list[ufl.Integral]:
    """Return the integrals of a kind, but for those that join several meshes."""
    return [k for k in form.integrals_by_type(kind) if not k.extra_domain_integral_type_map()]


def _swapped(form: ufl.Form, space: Space, y: Vec) -> list[Vec | float]:
    """Return the values of the integrals over interior facets, as written and with sides swapped.

    The size of a cell merely scales a penalty, so its side does not count.
    """
    if not (integrals := _integrals(form, "interior_facet")):
        return []
    problem = space.problem
    new = {problem.u: space.function(y)} | dict.fromkeys(nodes_of(form, SIZES), Constant(1.0))
    opened = (rebuilt(each.integrand(), partial(_opened, problem)) for each in integrals)
    pairs = zip(integrals, opened, strict=True)
    written = [each.reconstruct(substitute(integrand, new)) for each, integrand in pairs]
    swapped = [each.reconstruct(rebuilt(each.integrand(), _other_side)) for each in written]
    return [_value(written, space), _value(swapped, space)]


def _nudged(form: ufl.Form, space: Space, y: Vec) -> list[Vec | float]:
    """Return the values of the integrals over facets, with x moved by rounding in the conditions.

    The ends of an interval have exact coordinates, so they do not count.
    """
    problem, shift = space.problem, Constant(0.0)
    integrals = _integrals(form, "interior_facet")
    if problem.mesh.topological_dimension > 1:
        integrals += _integrals(form, "exterior_facet")
    if not (integrals := [each for each in integrals if _conditions_in_x(each.integrand())]):
        return []
    mesh, state, moved = problem.mesh, {problem.u: space.function(y)}, []
    extent = Constant(
        mesh.comm.allreduce(abs(mesh.coordinates.dat.data_ro).max(initial=0), MPI.MAX)
    )
    for each in integrals:
        integrand = rebuilt(each.integrand(), partial(_opened_but_in_x, problem))
        # A side of the domain at x = 0 is exact, and a condition may well select it.
        is_inside = each.integral_type() == "interior_facet"
        points = {
            x: ufl.as_vector(
                [x[k] + shift * SLANT[k] * (extent if is_inside else x[k]) for k in range(len(x))]
            )
            for x in nodes_of(integrand, classes.SpatialCoordinate)
        }
        tests = {k: substitute(k, points) for k in _conditions_in_x(integrand)}
        integrand = substitute(substitute(integrand, tests), state)
        moved.append(each.reconstruct(integrand, metadata=IRREGULAR_RULE))
    values = []
    for size in (0.0, NUDGE, -NUDGE):
        shift.assign(size)
        values.append(_value(moved, space))
    return values


def _conditions_in_x(expression: classes.Expr) -> list[classes.Expr]:
    tests = nodes_of(expression, classes.Condition)
    return [each for each in tests if nodes_of(each, classes.SpatialCoordinate)]


def _opened_but_in_x(problem: Problem, node: classes.Expr) -> classes.Expr:
    is_in_x = isinstance(node, classes.Conditional) and _conditions_in_x(node.ufl_operands[0])
    return node if is_in_x else _opened(problem, node)


def _opened(problem: Problem, node: classes.Expr) -> classes.Expr:
    """Return a node with nothing in it that is switched off at some times or states.

    A switch stays if it may be what picks a side: by the normal, by a field of data, or by
    comparing the two.
    """
    is_of_time = isinstance(node, classes.MathFunction) and _ALWAYS in terminals(node)
    if is_of_time or is_timed(node, problem.t):
        return _ALWAYS if not extract_domains(node) else node
    if not isinstance(node, classes.Conditional | classes.MinValue | classes.MaxValue):
        return node
    is_conditional = isinstance(node, classes.Conditional)
    test, (*_, one, other) = node.ufl_operands[0] if is_conditional else node, node.ufl_operands
    sides = {each.side() for each in nodes_of(test, classes.Restricted)}
    compares = len(sides) > 1 and rebuilt(test, _other_side) != test
    reads_data = not all(map(is_uniform, terminals(test) - {problem.u}))
    if compares or reads_data or nodes_of(test, classes.FacetNormal):
        return node
    return one + (_ALWAYS if is_conditional else 1) * other


def _other_side(node: classes.Expr) -> classes.Expr:
    if not isinstance(node, classes.Restricted):
        return node
    return node.ufl_operands[0]("-" if node.side() == "+" else "+")
