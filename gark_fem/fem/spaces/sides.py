"""Forms that depend on which side of a facet is "+". That changes with the mesh and the ranks."""

import numpy as np
import ufl
from firedrake import Constant
from ufl import classes

from gark_fem.fem.forms.assembly import NumberAssembler, VectorAssembler
from gark_fem.fem.problem.obstacles import SIZES
from gark_fem.fem.spaces.agreement import AGREEMENT, trial_state
from gark_fem.fem.spaces.space import Space
from gark_fem.fem.symbolic import is_timed, nodes_of, rebuilt, substitute, terminals
from gark_fem.stepping import Vec, largest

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
        if _has_sides(form) and _change(form, space, t, y) > AGREEMENT * largest(term.value(t, y)):
            return dict.fromkeys(system.formulas, f"{label} {ADVICE}")
    return {
        name: f"The goal {name!r} {ADVICE}"
        for name, formula in system.formulas.items()
        for simple in formula.parts
        for kind, form in problem.goals[simple].parts.items()
        if _has_sides(form)
        and _change(form, space, t, y)
        > AGREEMENT * abs(system.goals[simple].parts[kind].gradient(t, y)).dot(abs(y))
    }


def _has_sides(form: object) -> bool:
    return isinstance(form, ufl.Form) and bool(_on_facets(form))


def _on_facets(form: ufl.Form) -> list[ufl.Integral]:
    """Return the integrals over interior facets, but for those that join several meshes."""
    inside = form.integrals_by_type("interior_facet")
    return [each for each in inside if not each.extra_domain_integral_type_map()]


def _change(form: ufl.Form, space: Space, t: float, y: Vec) -> float:
    """Return by how much a form changes when the sides swap, or zero if that is only rounding.

    The size of a cell merely scales a penalty, so its side does not count.
    """
    problem, form = space.problem, ufl.Form(_on_facets(form))
    timed = [leaf for leaf in terminals(form) if is_timed(leaf, problem.t)]
    new = {leaf: Constant(t if leaf is problem.t else leaf.table.at(t)) for leaf in timed}
    new |= {problem.u: space.function(y)} | dict.fromkeys(nodes_of(form, SIZES), Constant(1.0))
    written = [each.reconstruct(substitute(each.integrand(), new)) for each in form.integrals()]
    swapped = [each.reconstruct(rebuilt(each.integrand(), _other_side)) for each in written]
    if form.arguments():
        one, other = (VectorAssembler(ufl.Form(k), space.functions)() for k in (written, swapped))
        change, size = largest(one - other), largest(one)
    else:
        one, other = (NumberAssembler(ufl.Form(k))() for k in (written, swapped))
        change, size = abs(one - other), abs(one)
    return change if np.isfinite(change) and change > AGREEMENT * size else 0.0


def _other_side(node: classes.Expr) -> classes.Expr:
    if not isinstance(node, classes.Restricted):
        return node
    return node.ufl_operands[0]("-" if node.side() == "+" else "+")
