"""Forms that depend on which side of a facet is "+". That changes with the mesh and the ranks."""

from functools import partial

import numpy as np
import ufl
from firedrake import Constant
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


def goals_of_arbitrary_sides(space: Space) -> dict[str, str]:
    """Return the reason for each goal that depends on the sides of the facets. Collective."""
    problem, system = space.problem, space.system
    t, y = trial_state(space)
    terms = {f"The physics {k!r}": (problem.physics[k], term) for k, term in system.physics.items()}
    for label, (form, term) in {"The mass form": (problem.mass, system.mass), **terms}.items():
        if _has_sides(form) and _change(form, space, y) > ROUNDING * largest(term.value(t, y)):
            return dict.fromkeys(system.formulas, f"{label} {ADVICE}")
    return {
        name: f"The goal {name!r} {ADVICE}"
        for name, formula in system.formulas.items()
        for simple in formula.parts
        for kind, form in problem.goals[simple].parts.items()
        if _has_sides(form)
        and _change(form, space, y)
        > ROUNDING * abs(system.goals[simple].parts[kind].gradient(t, y)).dot(abs(y))
    }


def _has_sides(form: object) -> bool:
    return isinstance(form, ufl.Form) and bool(_on_facets(form))


def _on_facets(form: ufl.Form) -> list[ufl.Integral]:
    """Return the integrals over interior facets, but for those that join several meshes."""
    inside = form.integrals_by_type("interior_facet")
    return [each for each in inside if not each.extra_domain_integral_type_map()]


def _change(form: ufl.Form, space: Space, y: Vec) -> float:
    """Return by how much a form changes when the sides swap, or zero if that is only rounding.

    The size of a cell merely scales a penalty, so its side does not count.
    """
    problem, form = space.problem, ufl.Form(_on_facets(form))
    new = {problem.u: space.function(y)} | dict.fromkeys(nodes_of(form, SIZES), Constant(1.0))
    opened = (rebuilt(each.integrand(), partial(_opened, problem)) for each in form.integrals())
    pairs = zip(form.integrals(), opened, strict=True)
    written = [each.reconstruct(substitute(integrand, new)) for each, integrand in pairs]
    swapped = [each.reconstruct(rebuilt(each.integrand(), _other_side)) for each in written]
    if form.arguments():
        one, other = (VectorAssembler(ufl.Form(k), space.functions)() for k in (written, swapped))
        change, size = largest(one - other), largest(one)
    else:
        one, other = (NumberAssembler(ufl.Form(k))() for k in (written, swapped))
        change, size = abs(one - other), abs(one)
    return change if np.isfinite(change) and change > AGREEMENT * size else 0.0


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
