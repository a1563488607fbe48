"""Point sources: those that the user has assembled, and the goals that they make infinite."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import ufl
from firedrake import Cofunction, TestFunction

from gark_fem.fem.forms.points import position
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import Maximum, PointValue, Pointwise
from gark_fem.fem.spaces.agreement import MOMENT
from gark_fem.fem.spaces.derivatives import l2_representative
from gark_fem.fem.symbolic import fields_read, fields_tested, l2_product
from gark_fem.stepping import Array, System

SAME_POINT = 1e-12


def with_cofunctions_as_forms(problem: Problem) -> Problem:
    """Return the problem with each assembled part of a physics as the integral of a Function.

    That is exact on this mesh, so it suits a problem that is made again on every other one.
    """

    def as_form(part: object) -> object:
        if isinstance(part, ufl.FormSum):
            forms = zip(part.weights(), map(as_form, part.components()), strict=True)
            return sum(weight * form for weight, form in forms)
        space = problem.u.function_space()
        if isinstance(part, Cofunction) and part.function_space() == space.dual():
            return l2_product(l2_representative(part), TestFunction(space))
        return part

    if not has_cofunctions(problem):
        return problem
    return replace(problem, physics={name: as_form(part) for name, part in problem.physics.items()})


def has_cofunctions(problem: Problem) -> bool:
    parts = problem.physics.values() if isinstance(problem.physics, dict) else ()
    return any(isinstance(part, Cofunction | ufl.FormSum) for part in parts)


def goals_without_limit(problem: Problem, system: System) -> dict[str, str]:
    """Return the reason for each goal that depends on the state at a point source.

    In two and three dimensions, the state is infinite there.
    """
    return {
        name: f"The goal {name!r} has no limit under refinement: {why}. Spread the source over its "
        "true width, or read the state at a distance from it."
        for name, formula in system.formulas.items()
        for simple in formula.parts
        for why in _singularities(problem, system, simple)
    }


def _reads_at(part: Pointwise, point: Array, problem: Problem, t: float) -> bool:
    """Return whether a reading includes a point at some time.

    A maximum need not lie at a source, which may be a sink. The growth of its cycles shows that.
    """
    if isinstance(part, Maximum):
        return False
    own = (
        position(part, problem, t)[None] if isinstance(part, PointValue) else np.array(part.points)
    )
    return bool(np.isclose(own, point, rtol=SAME_POINT, atol=0).all(axis=1).any())


def _singularities(problem: Problem, system: System, goal: str) -> Iterator[str]:
    """Yield each reason why a point source makes a simple goal infinite."""
    u, (start, end) = problem.u, problem.t_span
    solid = {
        k for k, field in enumerate(u.function_space()) if field.mesh().topological_dimension > 1
    }
    for name, source in problem.physics.items():
        if not isinstance(source, PointValue):
            continue
        infinite = solid & fields_tested(source.expression, u)
        if infinite & fields_read(source.expression, u):
            yield f"the source {name!r} reads the state at its own point, where that is infinite"
        for kind, part in problem.goals[goal].parts.items():
            if not isinstance(part, Pointwise) or not infinite & fields_read(part.expression, u):
                continue
            moment = end if kind == "final" else start + MOMENT * (end - start)
            at_source = _reads_at(part, position(source, problem, moment), problem, moment)
            ends_switched_off = (
                kind == "final" and system.physics[name].value(end, system.zeros()).norm() == 0
            )
            if at_source and not ends_switched_off:
                yield f"it reads the state at the source {name!r}, where that is infinite"
