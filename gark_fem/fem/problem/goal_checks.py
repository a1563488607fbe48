"""Checking the parts of a problem that read the state: physics, goals and events."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl.classes import Conditional, Expr, GeometricFacetQuantity, GeometricQuantity
from ufl.domain import extract_domains

from gark_fem.arguments import named
from gark_fem.errors import InputError, finite_numbers
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Goal, Problem
from gark_fem.fem.problem.expressions import as_expression, entries_of
from gark_fem.fem.problem.form_checks import check_arguments, check_form, check_state_use
from gark_fem.fem.problem.labels import check_labels, measure_of
from gark_fem.fem.problem.readings import Maximum, Part, PointValue, Pointwise, Profile, symbolic
from gark_fem.fem.quadrature import with_global_settings
from gark_fem.fem.symbolic import degrees, has_time, nodes_of, terminals
from gark_fem.goals import AnyGoal, simple_goals, with_simple_goals
from gark_fem.question_checks import checked_events, with_checked_times
from gark_fem.questions import UNTIL, Crossing, Event


def checked_part(part: object, label: str, problem: Problem, rank: int) -> Part:
    """Check a physics, which has rank 1, or a part of a goal."""
    if not isinstance(part, PointValue if rank else Pointwise):
        check_form(part, label, problem, rank)
        return with_global_settings(part)
    where = " at a point" * isinstance(part, PointValue)
    expression = as_expression(part.expression, (), label + where, tested=rank == 1)
    check_state_use(expression, label, problem)
    if rank:
        check_arguments(expression * ufl.dx(domain=problem.mesh), label, problem, rank)
    if nodes_of(expression, ufl.classes.Restricted):
        raise InputError(
            f'{label} is a {type(part).__name__} with a side of a facet, as in ("+"), jump() or '
            "avg(), but it is read inside the cells. Leave out the side. A Maximum over interior "
            "facets looks at both."
        )
    if isinstance(part, PointValue):
        return PointValue(expression, _point(part.point, label, problem))
    if any(extract_domains(each.ufl_operands[0]) for each in nodes_of(expression, Conditional)):
        raise InputError(
            f"{label} is a {type(part).__name__} with a conditional, whose jump no polynomial "
            "follows. Give a region, or put the data into a Function that is constant in each cell."
        )
    if nodes_of(expression, GeometricFacetQuantity):
        raise InputError(
            f"{label} is a {type(part).__name__} with a quantity of facets, such as FacetNormal, "
            "but it is read inside the cells. Write the normal as a vector or a formula in x."
        )
    if isinstance(part, Profile):
        return Profile(expression, _points(part.points, label, problem))
    if (region := measure_of(part.region)) is None:
        raise InputError(
            f"The region of {label.lower()} must be one measure, such as dx(1) or ds((2, 3))."
        )
    mesh = next(iter(extract_domains(expression)), problem.mesh)
    mesh = mesh if mesh in problem.meshes else problem.mesh
    check_labels(mesh, region.integral_type(), region.subdomain_id(), label)
    return Maximum(expression, region)


def _point(given: object, label: str, problem: Problem) -> Expr:
    """Return a point as a vector of numbers, or of expressions that are uniform in space."""
    is_listed = isinstance(given, Iterable) and not isinstance(given, Expr | str)
    entries: list[Expr] = list(given) if isinstance(given, Iterable) and is_listed else [given]
    finite_numbers([k for k in entries if not isinstance(k, Expr)], "point")
    count = sum(int(np.prod(getattr(k, "ufl_shape", ()))) for k in entries)
    point = as_expression(
        [k if isinstance(k, Expr) else float(k) for k in entries], (count,), label
    )
    for leaf in terminals(point):
        if isinstance(leaf, GeometricQuantity) or leaf is problem.u or not is_uniform(leaf):
            raise InputError(
                f"{label} is at a point that depends on the position or on a field. Its "
                "coordinates must be numbers, or expressions in `t`, Constants and TimeSeries."
            )
    return point


def _points(given: object, label: str, problem: Problem) -> np.ndarray:
    """Return the points of a profile, with a row for each."""
    if any(isinstance(each, Expr) for each in entries_of(given)):
        raise InputError(
            f"{label} has a Profile whose points are not plain numbers. For a point that follows "
            "`t`, a Constant or a Function, use a PointValue."
        )
    dimension = problem.mesh.geometric_dimension
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    points = points[:, None] if points.ndim == dimension == 1 else points
    if not (points.size and points.shape[1:] == (dimension,) and np.isfinite(points).all()):
        raise InputError(f"{label} needs a list of points, each with {dimension} finite number(s).")
    return points


def checked_goals(problem: Problem) -> dict[str, AnyGoal[Goal]]:
    goals = named(problem.named_goals, "goal")
    if not goals or not all(isinstance(goal, Goal) for goal in simple_goals(goals).values()):
        raise InputError("`goal` must be a Goal, such as Goal(final=u * dx), or a dict of them.")
    return with_simple_goals(goals, partial(_goal, problem))


def _goal(problem: Problem, name: str, goal: Goal) -> Goal:
    label = "The goal" if len(problem.goals) == 1 else f"The goal {name!r}"
    is_part = name not in problem.named_goals
    if problem.is_steady and goal.parts.keys() - {"final"}:
        raise InputError(f"{label} must have `final` only, because a steady problem has no time.")
    goal = with_checked_times(goal, label, problem.t_span, is_part)
    goal = goal.with_parts(lambda part: checked_part(part, label, problem, rank=0))
    parts = list(goal.parts.values())
    # A part of a combined goal may be the integral of some data, such as the charge in a yield.
    # With events, such a goal changes with their times.
    may_be_data = is_part or problem.named_events
    if not may_be_data and all(degrees(symbolic(part), problem.u)[1] == 0 for part in parts):
        raise InputError(
            f"{label} does not depend on the state. Write `final`, `running` or `peak` in terms of "
            "the Function that is the Problem's first argument."
        )
    if isinstance(goal.running, Maximum) or sum(isinstance(k, Maximum) for k in parts) > 1:
        raise InputError(f"{label} can have one Maximum, which must not be its `running` part.")
    if isinstance(goal.time_of, Crossing):
        return replace(goal, time_of=_crossing(goal.time_of, label, problem))
    if not any(isinstance(part, Profile) for part in parts):
        return goal
    (profile, *others), is_alone = parts, not is_part and not isinstance(goal.at, tuple)
    if others or not is_alone or profile not in (goal.final, goal.value):
        raise InputError(
            f"{label} has a Profile, which must stand alone: as `final`, or as `value` at one time."
        )
    return replace(goal, final=None, value=profile)


def _crossing(crossing: Crossing[Part], label: str, problem: Problem) -> Crossing[Part]:
    """Return a crossing whose reading is checked already, with its level checked too."""
    if isinstance(crossing.reading, Profile):
        raise InputError(f"{label} has a Profile in a Crossing, which needs a single number.")
    level = _fixed(crossing.level, (), f"The level of {label[0].lower()}{label[1:]}", problem)
    return replace(crossing, level=level)


def _fixed(given: object, shape: tuple[int, ...], label: str, problem: Problem) -> Expr:
    """Return a number or an expression in Constants, after checking that it never changes."""
    value = as_expression(given, shape, label)
    switched = {constant for event in problem.named_events.values() for constant in event.set}
    leaves = terminals(value)
    varies = any(isinstance(leaf, GeometricQuantity) or not is_uniform(leaf) for leaf in leaves)
    if varies or leaves & {problem.u, *switched} or has_time(value, problem.t):
        raise InputError(
            f"{label} must be a number, or an expression in Constants that neither the time nor "
            "an event changes."
        )
    finite_numbers([k for k in leaves if isinstance(k, ufl.classes.ScalarValue)], label)
    return value


def with_checked_events(problem: Problem) -> Problem:
    """Return the problem with a checked list of events, and a checked crossing for `until`."""
    listed = checked_events(problem.events, problem.until, problem.named_goals)
    problem = replace(problem, events=listed)
    events = {name: _event(name, each, problem) for name, each in problem.named_events.items()}
    until = events.pop(UNTIL).when if UNTIL in events else None
    return replace(problem, events=list(events.values()), until=until)


def _event(name: str, event: Event[Part], problem: Problem) -> Event[Part]:
    reading = checked_part(event.when.reading, f"The reading of `{name}`", problem, rank=0)
    when = _crossing(replace(event.when, reading=reading), f"`{name}`", problem)
    values: dict[Hashable, Expr] = {}
    for constant, value in event.set.items():
        is_constant = isinstance(constant, Constant | Function) and is_uniform(constant)
        if not is_constant or has_time(constant, problem.t):
            raise InputError(
                f"The keys in `set` of `{name}` must be Constants other than the time."
            )
        if constant in terminals(problem.mass):
            raise InputError(
                f"`{name}` switches a Constant of the mass form, so it is not clear whether the "
                "state or the stored quantity is to be kept. Divide the physics by it instead."
            )
        shape = ufl.as_ufl(constant).ufl_shape
        values[constant] = _fixed(value, shape, f"A value in `set` of `{name}`", problem)
    if event.reset is None:
        return Event(when, values)
    reset = as_expression(event.reset, problem.u.ufl_shape, f"The reset of `{name}`")
    check_state_use(reset, f"The reset of `{name}`", problem)
    return Event(when, values, reset)
