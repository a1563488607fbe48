"""Point sources: those that the user has assembled, and the goals that they make infinite."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import ufl
from firedrake import Cofunction, TestFunction

from gark_fem.fem.forms.points import position
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import Maximum, PointValue, Pointwise, Profile
from gark_fem.fem.spaces.agreement import MOMENT
from gark_fem.fem.spaces.derivatives import l2_representative
from gark_fem.fem.symbolic import fields_read, fields_tested, l2_product
from gark_fem.stepping import Array, System, Vec, largest

SAME_POINT = 1e-12
TALL, MOMENTS = 1e6, 17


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


def _reads_at(part: PointValue | Profile, point: Array, problem: Problem, t: float) -> bool:
    """Return whether a reading includes a point at some time."""
    own = position(part, problem, t) if isinstance(part, PointValue) else np.array(part.points)
    return bool(np.isclose(own, point, rtol=SAME_POINT, atol=0).all(axis=-1).any())


def _lifts(system: System, goal: str, kind: str, t: float, point: Array, load: Vec) -> bool:
    """Return whether a source raises a maximum without end, as a sink may not.

    A tall spike in the shape of its load must raise that at least as much as its opposite does.
    """
    part, y = system.goals[goal].parts[kind], system.initial.value(t)
    maximum = system.goals[goal].maximum
    if maximum is None or not (largest(load) and maximum.covers(point)):
        return False
    spike = load * (TALL * (largest(y) or 1.0) / largest(load))
    flat, up, down = (part.value(t, y + spike * sign) for sign in (0.0, 1.0, -1.0))
    return up - flat >= (down - flat) * (1 - 1 / TALL**0.5) and up > flat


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
            if isinstance(part, Maximum):
                times = [end] if kind == "final" else np.linspace(start, end, MOMENTS).tolist()
                loads = ((t, system.physics[name].value(t, system.zeros())) for t in times)
                at_source = any(
                    _lifts(system, goal, kind, t, position(source, problem, t), load)
                    for t, load in loads
                )
            else:
                at_source = _reads_at(part, position(source, problem, moment), problem, moment)
            ends_switched_off = (
                kind == "final" and system.physics[name].value(end, system.zeros()).norm() == 0
            )
            if at_source and not ends_switched_off:
                yield f"it reads the state at the source {name!r}, where that is infinite"
