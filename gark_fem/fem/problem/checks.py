"""Checking a user's problem, and filling in what it leaves out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import ufl
from firedrake import (
    Constant,
    Function,
    MixedElement,
    MixedVectorSpaceBasis,
    TestFunction,
    VectorSpaceBasis,
)
from ufl.classes import Expr, GeometricQuantity

from gark_fem.arguments import field_names, interval, named, physics_names, window
from gark_fem.errors import InputError, finite_numbers, positive
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.private.internals import vectors_of
from gark_fem.fem.problem.boundary_checks import boundary_conditions
from gark_fem.fem.problem.definition import Goal, PointValue, Problem, symbolic
from gark_fem.fem.problem.expressions import as_expression
from gark_fem.fem.problem.form_checks import check_arguments, check_form, check_state_use
from gark_fem.fem.problem.rebuild import series_of
from gark_fem.fem.quadrature import with_global_settings
from gark_fem.fem.symbolic import degrees, has_time, joined, l2_product, terminals
from gark_fem.goals import CombinedGoal, with_simple_goals


def checked(problem: Problem) -> Problem:
    """Return a checked copy in which every optional part is present and has one type."""
    t = problem.t
    if not isinstance(t, Constant | Function) or not is_uniform(t) or t.ufl_shape:
        raise InputError("The time `t` must be a scalar Constant, such as Constant(0.0).")
    if problem.mesh.extruded:
        raise InputError("Extruded meshes are not supported. Use hexahedra or tetrahedra.")
    if type(element := problem.u.ufl_element()) is MixedElement and element.num_sub_elements == 1:
        raise InputError("A mixed space of one field is not supported. Use that field's space.")
    if all(is_uniform(part) for part in problem.u.subfunctions):
        raise InputError('All fields of the state are in the space "R". Write an OdeProblem.')
    _require_fixed_times(problem)
    problem = replace(problem, t_span=interval(problem.t_span, "t_span"))
    problem = replace(
        problem,
        physics=_physics(problem),
        implicit=physics_names(problem.implicit, "implicit", problem.physics),
        mass=_mass(problem),
        nullspace=_nullspace(problem),
        initial=_initial(problem),
        bcs=boundary_conditions(problem),
        goal=_goals(problem),
        dt=positive("dt", problem.dt),
        jumps=finite_numbers(() if problem.jumps is None else problem.jumps, "jumps"),
        fields=_fields(problem),
        parameters=_parameters(problem),
        solver_parameters=named(problem.solver_parameters or {}, "solver_parameters"),
    )
    return replace(problem, jumps=sorted({*problem.jumps, *_jumps_of_series(problem)}))


def _require_fixed_times(problem: Problem) -> None:
    """Refuse an expression in the time where a number is needed, since it would be frozen."""
    for label, expression in written_times(problem):
        if label != "t_span" and has_time(expression, problem.t):
            raise InputError(f"`{label}` must hold fixed numbers, and no expression in the time.")


def written_times(problem: Problem) -> Iterator[tuple[str, Expr]]:
    """Yield each time that the user gave as an expression, with the name of its argument."""
    windows = [("window", getattr(goal, "window", None)) for goal in problem.goals.values()]
    for label, given in [
        ("t_span", problem.t_span),
        ("dt", problem.dt),
        ("jumps", problem.jumps),
        *windows,
    ]:
        listed = given if isinstance(given, list | tuple) else [given]
        yield from ((label, each) for each in listed if isinstance(each, Expr))


def _jumps_of_series(problem: Problem) -> Iterator[float]:
    for series in series_of(problem):
        if problem.is_steady or series.t is None:
            raise InputError("A TimeSeries needs the time `t` of a Problem as its first argument.")
        series.table.require_cover(*problem.t_span)
        yield from series.table.jumps(*problem.t_span)


def _physics(problem: Problem) -> dict[str, ufl.Form]:
    physics = named(problem.physics, "physics")
    if not physics:
        raise InputError("`physics` is empty. Give at least one form by name.")
    return {k: _part(form, f"The physics {k!r}", problem, rank=1) for k, form in physics.items()}


def _part(part: object, label: str, problem: Problem, rank: int) -> ufl.Form | PointValue:
    """Check a physics, which has rank 1, or a part of a goal."""
    if not isinstance(part, PointValue):
        check_form(part, label, problem, rank)
        return with_global_settings(part)
    expression = as_expression(part.expression, (), f"{label} at a point", tested=rank == 1)
    check_state_use(expression, label, problem)
    if rank:
        check_arguments(expression * ufl.dx(domain=problem.mesh), label, problem, rank)
    return PointValue(expression, _point(part.point, label, problem))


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


def _mass(problem: Problem) -> ufl.Form:
    u, mass = problem.u, problem.mass
    if problem.is_steady:
        return mass
    if mass is None:
        return with_global_settings(l2_product(u, TestFunction(u.function_space())))
    if isinstance(mass, ufl.Form) and len(mass.arguments()) == 2:
        trial = mass.arguments()[1]
        if trial.function_space() == u.function_space():
            mass = ufl.replace(mass, {trial: u})
    check_form(mass, "The mass form", problem, rank=1)
    if degrees(mass, u)[1] == 0:
        raise InputError(
            "The mass form does not depend on `u`. It is the quantity whose time derivative the "
            "physics give, such as rho * u * v * dx. Without one, write a SteadyProblem."
        )
    return with_global_settings(mass)


def _nullspace(problem: Problem) -> list[Expr]:
    """Return an expression of the state's shape for each vector."""
    u, given = problem.u, problem.nullspace
    if isinstance(given, VectorSpaceBasis):
        given = _vectors(given, u.ufl_shape)
    elif isinstance(given, MixedVectorSpaceBasis):
        zeros = [ufl.zero(*part.ufl_shape) for part in u.subfunctions]
        if len(given) != len(zeros):
            raise InputError("`nullspace` is not on the space of `u`.")
        given = [
            joined(
                [
                    *zeros[:k],
                    as_expression(vector, zeros[k].ufl_shape, "`nullspace`"),
                    *zeros[k + 1 :],
                ]
            )
            for k, basis in enumerate(given)
            if isinstance(basis, VectorSpaceBasis)
            for vector in _vectors(basis, zeros[k].ufl_shape)
        ]
    elif not isinstance(given, Sequence | None):
        raise InputError(
            "`nullspace` must be a VectorSpaceBasis, a MixedVectorSpaceBasis or a list of "
            f"expressions, not a {type(given).__name__}."
        )
    return [as_expression(vector, u.ufl_shape, "`nullspace`") for vector in given or ()]


def _vectors(basis: VectorSpaceBasis, shape: tuple[int, ...]) -> list[Expr]:
    functions, constant = vectors_of(basis)
    return [*functions, *[as_expression(1.0, shape, "`nullspace`")] * constant]


def initial_expression(problem: Problem) -> Expr:
    """Return the initial data in the state's shape. In it, `u` stands for its present value."""
    given = problem.u if problem.initial is None else problem.initial
    return as_expression(given, problem.u.ufl_shape, "`initial`")


def _initial(problem: Problem) -> Expr:
    u, initial = problem.u, initial_expression(problem)
    if u in terminals(initial):  # Here `u` means its present value, and not the state.
        return ufl.replace(initial, {u: u.copy(deepcopy=True)})
    return initial


def _goals(problem: Problem) -> dict[str, Goal | CombinedGoal[Goal]]:
    goals = named(problem.named_goals, "goal")
    if not goals or not all(isinstance(goal, Goal) for goal in problem.goals.values()):
        raise InputError("`goal` must be a Goal, such as Goal(final=u * dx), or a dict of them.")
    return with_simple_goals(goals, partial(_goal, problem))


def _goal(problem: Problem, name: str, goal: Goal) -> Goal:
    label = "The goal" if len(problem.goals) == 1 else f"The goal {name!r}"
    spans_time = bool(goal.parts.keys() - {"final"})
    if problem.is_steady and spans_time:
        raise InputError(f"{label} must have `final` only, because a steady problem has no time.")
    parts = {kind: _part(part, label, problem, rank=0) for kind, part in goal.parts.items()}
    # A part of a combined goal may be the integral of some data, such as the charge in a yield.
    may_be_data = parts and name not in problem.named_goals
    if not may_be_data and all(degrees(symbolic(k), problem.u)[1] == 0 for k in parts.values()):
        raise InputError(
            f"{label} does not depend on the state. Write `final`, `running` or `peak` in terms of "
            "the Function that is the Problem's first argument."
        )
    return Goal(**parts, window=window(goal.window, spans_time, problem.t_span, label))


def _fields(problem: Problem) -> tuple[str, ...]:
    space = problem.u.function_space()
    count = len(space) if len(space) > 1 else space.block_size
    if problem.fields is not None:
        return field_names(problem.fields, count)
    given = [field.name for field in space.subspaces]
    if all(given) and len(set(given)) == count:
        return tuple(given)
    return ("u",) if count == 1 else tuple(f"u[{k}]" for k in range(count))


def _parameters(problem: Problem) -> dict[str, Constant | Function]:
    parameters = named(problem.parameters or {}, "parameters")
    for name, parameter in parameters.items():
        is_variable = parameter is problem.u or parameter is problem.t
        if not isinstance(parameter, Constant | Function) or is_variable:
            raise InputError(
                f"The parameter {name!r} must be a Constant or a Function other than `u` and `t`."
            )
    if len(set(parameters.values())) < len(parameters):
        raise InputError("`parameters` lists one Constant or Function under two names.")
    return parameters
