"""Checking a plain problem, and filling in what it leaves out."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gark_fem.arguments import field_names, interval, named, physics_names
from gark_fem.errors import InputError, positive, unknown
from gark_fem.goals import AnyGoal, simple_goals, with_simple_goals
from gark_fem.ode.functions import Arguments, blame, parameter_names
from gark_fem.ode.problem import OdeGoal, OdeProblem, UserFunction
from gark_fem.question_checks import checked_events, with_checked_times
from gark_fem.questions import Crossing, Event
from gark_fem.series import Table, Tabulated
from gark_fem.stepping import Array

DICTIONARIES = ("physics", "jacobians", "parameters", "controls", "solver_parameters")


def checked(problem: OdeProblem) -> OdeProblem:
    """Return a checked copy in which every optional part is present and has one type.

    The copy may be checked again.
    """
    for label in DICTIONARIES:
        named(getattr(problem, label), label)
    if not problem.physics:
        raise InputError("`physics` is empty. Give at least one function of (t, y) by name.")
    physics_names(problem.jacobians, "jacobians", problem.physics)
    parameters = {k: _parameter(k, value) for k, value in problem.parameters.items()}
    problem = replace(problem, t_span=interval(problem.t_span, "t_span"), parameters=parameters)
    tables = [value for value in parameters.values() if isinstance(value, Table)]
    for table in tables:
        table.require_cover(*problem.t_span)
    controls = {name: _control_times(name, problem) for name in problem.controls}
    problem = replace(problem, controls=controls)
    events = checked_events(problem.events, problem.until, problem.named_goals)
    problem = replace(problem, events=[_event(problem, k, each) for k, each in enumerate(events)])
    size = len(initial_values(problem))
    jumps = _numbers(problem.jumps, "`jumps`", empty=True).ravel()
    return replace(
        problem,
        implicit=physics_names(problem.implicit, "implicit", problem.physics),
        dt=positive("dt", problem.dt),
        local_tol=None if problem.local_tol is None else positive("local_tol", problem.local_tol),
        mass=_mass(problem.mass, size),
        goal=with_simple_goals(_goals(problem), partial(_goal, problem)),
        jumps=np.unique(
            np.concatenate([jumps, *controls.values(), *(k.jumps(*problem.t_span) for k in tables)])
        ).tolist(),
        fields=field_names(
            [f"y[{k}]" for k in range(size)] if problem.fields is None else problem.fields, size
        ),
    )


def initial_values(problem: OdeProblem) -> Array:
    values = problem.initial
    if callable(values):
        arguments = Arguments(problem.parameters, problem.controls)
        names = parameter_names(values, "`initial`", problem.parameters, leading=0)
        try:
            values = values(**{name: arguments.at(name, problem.t_span[0]) for name in names})
        except Exception as error:
            raise blame("`initial`", error) from error
    values = np.atleast_1d(_numbers(values, "`initial`"))
    if values.ndim > 1:
        raise InputError(f"`initial` must be a flat list, not of the shape {values.shape}.")
    return values


def _parameter(name: str, value: object) -> Array | Table:
    if isinstance(value, Tabulated | Table):
        return value if isinstance(value, Table) else value.table
    return _numbers(value, f"The parameter {name!r}")


def _numbers(value: object, label: str, empty: bool = False) -> Array:
    """Return finite real numbers as a read-only copy, which no user's function can change."""
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not (np.isfinite(array).all() and (empty or array.size)):
        raise InputError(f"{label} must hold finite real numbers, not {value!r:.60}.")
    array.setflags(write=False)
    return array


def _control_times(name: str, problem: OdeProblem) -> Any:
    """Return the times of a control, after checking them against its values and `t_span`."""
    if name not in problem.parameters:
        raise unknown("parameter in `controls`:", name, problem.parameters)
    times = _numbers(problem.controls[name], f"The times of the control {name!r}").ravel()
    values, (start, end) = problem.parameters[name], problem.t_span
    if not (np.all(np.diff(times) > 0) and times[0] <= start and end <= times[-1]):
        raise InputError(f"The times of the control {name!r} must increase and cover `t_span`.")
    if isinstance(values, Table) or values.ndim == 0 or len(times) - len(values) not in (0, 1):
        raise InputError(
            f"The control {name!r} has {len(times)} times, so its parameter needs {len(times)} "
            f"values to be piecewise linear, or {len(times) - 1} to be piecewise constant."
        )
    return times


def _mass(given: object, size: int) -> Array | UserFunction:
    if callable(given):
        return given
    mass = np.eye(size) if given is None else _numbers(given, "`mass`")
    if mass.shape not in ((size,), (size, size)):
        raise InputError(f"`mass` must be a {size} × {size} matrix or its diagonal.")
    mass = np.diag(mass) if mass.ndim == 1 else mass
    if not mass.any():
        raise InputError("`mass` is zero, so nothing has a time derivative.")
    return mass


def is_semi_explicit(mass: Array | UserFunction) -> bool:
    """Return whether M is an invertible matrix, but for unknowns with empty rows and columns."""
    if callable(mass):
        return False
    used = mass.any(axis=0) | mass.any(axis=1)
    block = mass[np.ix_(used, used)]
    rows = abs(block).max(axis=1, keepdims=True)
    return bool(rows.all() and np.linalg.matrix_rank(block / rows) == len(block))


def _goals(problem: OdeProblem) -> Mapping[str, AnyGoal[OdeGoal]]:
    goals = simple_goals(problem.named_goals)
    if not goals or not all(isinstance(k, str) and hasattr(goals[k], "running") for k in goals):
        raise InputError(
            "`goal` must be an OdeGoal, such as OdeGoal(final=lambda t, y: y[0]), "
            "or a dict of them."
        )
    for name, goal in problem.goals.items():
        label = f"The level of {name!r}"
        if isinstance(goal.time_of, Crossing) and _numbers(goal.time_of.level, label).ndim:
            raise InputError(f"{label} must be one number.")
    return problem.named_goals


def _goal(problem: OdeProblem, name: str, goal: OdeGoal) -> OdeGoal:
    is_part = name not in problem.named_goals
    return with_checked_times(goal, f"The goal {name!r}", problem.t_span, is_part)


def _event(problem: OdeProblem, number: int, event: Event[UserFunction]) -> Event[UserFunction]:
    """Return an event whose new values have the shapes of their parameters."""
    values: dict[Hashable, Array] = {}
    for name, value in event.set.items():
        if not isinstance(name, str) or name not in problem.parameters:
            raise unknown(f"parameter in `set` of `events[{number}]`:", name, problem.parameters)
        old, label = problem.parameters[name], f"The value that `events[{number}]` gives {name!r}"
        values[name] = _numbers(value, label)
        if isinstance(old, Table) or name in problem.controls:
            raise InputError(f"No event can switch {name!r}, which varies in time.")
        if values[name].shape != old.shape:
            raise InputError(f"{label} must have the shape {old.shape} of that parameter.")
    return replace(event, set=values)
