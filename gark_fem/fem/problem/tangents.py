"""A problem together with the tangent equations that its sensitivities need."""

from collections.abc import Callable
from dataclasses import replace

import firedrake
import ufl
from firedrake import Constant, Function, MixedFunctionSpace, TestFunction
from petsctools import flatten_parameters
from ufl.classes import Expr

from gark_fem.errors import InputError, unknown
from gark_fem.fem.functions import follow, is_uniform, path_to
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.dirichlet import Dirichlet
from gark_fem.fem.problem.inputs import values_of
from gark_fem.fem.problem.readings import Maximum, Part, PointValue, Pointwise, plus
from gark_fem.fem.problem.series import TimeSeries
from gark_fem.fem.symbolic import (
    Symbolic,
    differentiated,
    directional_derivative,
    is_zero,
    joined,
    nodes_of,
    terminals,
)
from gark_fem.questions import Crossing
from gark_fem.sensitivities import ADVICE, NoTangentError, expanded, parameters_asked, scale_of
from gark_fem.stepping import SolverParameters


def scalar_value(problem: Problem, name: str) -> float:
    """Return the value of a parameter, after checking that it is one number."""
    if name not in problem.parameters:
        raise unknown("parameter", name, problem.parameters)
    parameter = problem.parameters[name]
    if isinstance(parameter, TimeSeries) or not is_uniform(parameter) or parameter.ufl_shape:
        raise InputError(
            f"The parameter {name!r} is not a single number. For a field or a series, use "
            "`gradient` or pyadjoint."
        )
    return float(values_of(parameter))


def with_tangents(problem: Problem) -> Problem:
    """Return a checked problem with a further copy of its fields for each parameter p that a
    `Sensitivity` names. That copy is p ∂u/∂p, and the goals are ordinary ones."""
    names = parameters_asked(problem.named_goals)
    return _Tangents(problem, names).problem() if names else problem


class _Tangents:
    """The copies of a problem's fields. The first, which has the key None, is the state itself."""

    def __init__(self, problem: Problem, names: list[str]) -> None:
        self._scales = {name: Constant(scale_of(scalar_value(problem, name))) for name in names}
        if problem.named_events:
            raise NoTangentError(f"A Sensitivity cannot follow events or `until`. {ADVICE}")
        self._given, self._keys = problem, [None, *names]
        self._fields = [
            firedrake.FunctionSpace(field.mesh(), field.ufl_element())
            for field in problem.u.function_space().subspaces
        ]
        self._u = Function(MixedFunctionSpace(self._fields * len(self._keys)))
        self._states = self._copies(self._u)
        self._tests = self._copies(TestFunction(self._u.function_space()))

    def problem(self) -> Problem:
        given, count = self._given, len(self._fields)
        fields = list(given.fields or ())
        fields = fields if len(fields) == count else [", ".join(fields)]
        zero = ufl.zero(*given.u.ufl_shape)
        return replace(
            given,
            u=self._u,
            physics={name: self._equations(part) for name, part in given.physics.items()},
            mass=given.mass if given.is_steady else self._equations(given.mass),
            initial=joined([self._of(given.initial, key) for key in self._keys]),
            bcs=[self._condition(bc, key) for key in self._keys for bc in given.bcs],
            nullspace=[
                joined([mode if other == key else zero for other in self._keys])
                for key in self._keys
                for mode in given.nullspace or ()
            ],
            near_nullspace=None,
            appctx={},
            solver_parameters=_for_any_fields(given.solver_parameters),
            goal=expanded(given.named_goals, self._lifted, self._slope),
            fields=(*fields, *(f"{p} d{u}/d{p}" for p in self._scales for u in fields)),
        )

    def _copies(self, whole: Expr) -> dict[str | None, Expr]:
        parts, count = ufl.split(whole), len(self._fields)
        return {key: joined(parts[k * count : (k + 1) * count]) for k, key in enumerate(self._keys)}

    def _of(self, item: Symbolic, key: str | None) -> Symbolic:
        """Return a form or an expression, or p times its whole derivative by a parameter p."""
        u, new = self._given.u, {self._given.u: self._states[None]}
        if key is not None:
            if nodes_of(item, (ufl.Interpolate, ufl.ExternalOperator)):
                raise NoTangentError(
                    f"A Sensitivity cannot follow `interpolate` or an external operator. {ADVICE}"
                )
            parameter, tangent = self._given.parameters[key], Function(u.function_space())
            terms = [differentiated(ufl.derivative(item, u, tangent))] * (u in terminals(item))
            if parameter in terminals(item):
                terms.append(directional_derivative(item, {parameter: self._scales[key]}))
            # A zero that is kept symbolic still has its mesh and its test function.
            terms = [term for term in terms if not is_zero(term)] or [Constant(0.0) * item]
            item, new[tangent] = sum(terms[1:], terms[0]), self._states[key]
        new |= dict.fromkeys(nodes_of(item, ufl.Argument), self._tests[key])
        return ufl.replace(item, new)

    def _equations(self, part: Part) -> Part:
        def whole(item: Symbolic) -> Symbolic:
            first, *others = (self._of(item, key) for key in self._keys)
            return sum(others, first)

        for name in self._scales:
            self._require_fixed_point(part, name)
        return _changed(part, whole)

    def _condition(self, bc: Dirichlet, key: str | None) -> Dirichlet:
        count = len(self._fields)
        field, *component = [0] * (count == 1) + path_to(bc.space)
        path = [self._keys.index(key) * count + field, *component]
        return Dirichlet(follow(self._u.function_space(), path), self._of(bc.value, key), bc.where)

    def _lifted(self, reading: Part) -> Part:
        return _changed(reading, lambda item: self._of(item, None))

    def _slope(self, name: str, reading: Part | Crossing[Part]) -> Part:
        if isinstance(reading, Crossing):
            level, reading = ufl.as_ufl(reading.level), reading.reading
            if self._given.parameters[name] in terminals(level):
                reading = plus(reading, -level)
        if isinstance(reading, Maximum):
            raise NoTangentError(
                f"A Sensitivity cannot follow the place of a Maximum. {ADVICE} If you know that "
                "place, a PointValue there has the same derivative."
            )
        self._require_fixed_point(reading, name)
        return _changed(reading, lambda item: 1 / self._scales[name] * self._of(item, name))

    def _require_fixed_point(self, part: Part, name: str) -> None:
        if isinstance(part, PointValue) and self._given.parameters[name] in terminals(part.point):
            raise NoTangentError(f"A Sensitivity cannot follow a point that {name!r} moves.")


def _for_any_fields(options: SolverParameters) -> SolverParameters:
    """Return the user's solver options, unless they may count on the problem's own fields."""
    flat = flatten_parameters(options)
    if not {"fieldsplit", "python"} & set(map(str, flat.values())):
        return options
    return {key: value for key, value in flat.items() if key.startswith("snes_")}


def _changed(part: Part, change: Callable[[Symbolic], Symbolic]) -> Part:
    if isinstance(part, Pointwise):
        return replace(part, expression=change(part.expression))
    return change(part)
