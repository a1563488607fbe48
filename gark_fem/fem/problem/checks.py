"""Checking a user's problem, and filling in what it leaves out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import ufl
from firedrake import (
    Constant,
    Function,
    MixedElement,
    MixedVectorSpaceBasis,
    TestFunction,
    VectorSpaceBasis,
)
from ufl.classes import Expr

from gark_fem.arguments import field_names, interval, named, physics_names
from gark_fem.errors import InputError, finite_numbers, positive
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.private.internals import vectors_of
from gark_fem.fem.problem.boundary_checks import boundary_conditions
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.expressions import as_expression
from gark_fem.fem.problem.form_checks import check_form
from gark_fem.fem.problem.goal_checks import checked_goals, checked_part, with_checked_events
from gark_fem.fem.problem.rebuild import items_of, series_of
from gark_fem.fem.problem.times import require_fixed_times, require_unswitched_times, written_times
from gark_fem.fem.quadrature import with_global_settings
from gark_fem.fem.symbolic import degrees, joined, l2_product, terminals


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
    times = written_times(problem)
    require_fixed_times(times, problem)
    problem = replace(problem, t_span=interval(problem.t_span, "t_span"))
    problem = with_checked_events(replace(problem, mass=_mass(problem)))
    problem = replace(
        problem,
        physics=_physics(problem),
        implicit=physics_names(problem.implicit, "implicit", problem.physics),
        nullspace=_modes(problem, "nullspace"),
        near_nullspace=_modes(problem, "near_nullspace"),
        appctx=named(problem.appctx or {}, "appctx"),
        initial=_initial(problem),
        bcs=boundary_conditions(problem),
        goal=checked_goals(problem),
        dt=positive("dt", problem.dt),
        jumps=finite_numbers(() if problem.jumps is None else problem.jumps, "jumps"),
        fields=_fields(problem),
        parameters=_parameters(problem),
        solver_parameters=named(problem.solver_parameters or {}, "solver_parameters"),
    )
    _require_switched_constants_in_use(problem)
    require_unswitched_times(times, problem)
    return replace(problem, jumps=sorted({*problem.jumps, *_jumps_of_series(problem)}))


def _require_switched_constants_in_use(problem: Problem) -> None:
    read = {
        leaf
        for item in items_of(problem)
        if item is not problem.initial
        for leaf in terminals(item)
    }
    for name, event in problem.named_events.items():
        if not read.issuperset(event.set):
            raise InputError(
                f"`{name}` switches a Constant that no form or data reads. A number or a Function "
                "that was computed from it does not count: use the expression itself."
            )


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
    return {
        k: checked_part(form, f"The physics {k!r}", problem, rank=1) for k, form in physics.items()
    }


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


def _modes(problem: Problem, name: str) -> list[Expr]:
    """Return an expression of the state's shape for each vector of a null space."""
    u, given, label = problem.u, getattr(problem, name), f"`{name}`"
    if isinstance(given, VectorSpaceBasis):
        given = _vectors(given, u.ufl_shape)
    elif isinstance(given, MixedVectorSpaceBasis):
        zeros = [ufl.zero(*part.ufl_shape) for part in u.subfunctions]
        if len(given) != len(zeros):
            raise InputError(f"{label} is not on the space of `u`.")
        given = [
            joined(
                [
                    *zeros[:k],
                    as_expression(vector, zeros[k].ufl_shape, label),
                    *zeros[k + 1 :],
                ]
            )
            for k, basis in enumerate(given)
            if isinstance(basis, VectorSpaceBasis)
            for vector in _vectors(basis, zeros[k].ufl_shape)
        ]
    elif not isinstance(given, Sequence | None):
        raise InputError(
            f"{label} must be a VectorSpaceBasis, a MixedVectorSpaceBasis or a list of "
            f"expressions, not a {type(given).__name__}."
        )
    return [as_expression(vector, u.ufl_shape, label) for vector in given or ()]


def _vectors(basis: VectorSpaceBasis, shape: tuple[int, ...]) -> list[Expr]:
    functions, constant = vectors_of(basis)
    return [*functions, *[as_expression(1.0, shape, "A constant mode")] * constant]


def initial_expression(problem: Problem) -> Expr:
    """Return the initial data in the state's shape. In it, `u` stands for its present value."""
    given = problem.u if problem.initial is None else problem.initial
    return as_expression(given, problem.u.ufl_shape, "`initial`")


def _initial(problem: Problem) -> Expr:
    u, initial = problem.u, initial_expression(problem)
    if u in terminals(initial):  # Here `u` means its present value, and not the state.
        return ufl.replace(initial, {u: u.copy(deepcopy=True)})
    return initial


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
