"""The Constants that events switch, and the states that they leave behind."""

from dataclasses import replace
from math import nan

from firedrake import Constant, Function
from ufl.classes import Expr

from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.data import initial_data
from gark_fem.fem.functions import dump, load
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.inputs import holding, values_of
from gark_fem.fem.symbolic import joined, substitute
from gark_fem.stepping import Parameters, Switch, Vec


class SwitchedWorkspace(Workspace):
    """A workspace in which each switched Constant stands for its value in the present mode.

    That is the sum of all its values, each times a flag. So a derivative by the Constant is that by
    its first value, and one by a Constant in a later value is right too.
    """

    def __init__(self, problem: Problem, switch: Switch) -> None:
        super().__init__(problem)
        self._switch, self._mode, events = switch, tuple[str, ...](), problem.named_events
        self._flags: list[dict[str | None, Constant]] = []
        for constant in dict.fromkeys(each for event in events.values() for each in event.set):
            values: dict[str | None, Expr] = {None: constant}
            values |= {name: k.set[constant] for name, k in events.items() if constant in k.set}
            flags = {name: Constant(float(name is None)) for name in values}
            self._flags.append(flags)
            self._stand_ins[constant] = sum(flags[name] * value for name, value in values.items())
            self._interpolated |= {flag: {self.t} for flag in flags.values()}

    def set(self, t: float, y: Vec | None = None, operand: Vec | None = None) -> None:
        if self._flags and self._switch.mode != self._mode:
            self._mode, self._time = self._switch.mode, nan
            for flags in self._flags:
                latest = self._switch.latest([name for name in flags if name])
                for name, flag in flags.items():
                    flag.dat.data[0] = name == latest
        super().set(t, y, operand)


class InterpolatedReset:
    """An expression in the state, interpolated like initial data. See `Reset`.

    The fields of the old state are further parameters of that data.
    """

    def __init__(self, expression: Expr, problem: Problem, switch: Switch) -> None:
        self._whole = Function(problem.u.function_space())
        self._fields = {
            f"field {k} before the event": Function(part.function_space().collapse())
            for k, part in enumerate(self._whole.subfunctions)
        }
        fields = list(self._fields.values())
        old = joined(fields) if len(fields) > 1 else fields[0]
        work = SwitchedWorkspace(
            replace(problem, parameters={**problem.parameters, **self._fields}), switch
        )
        self._data = initial_data(substitute(expression, {problem.u: old}), work)

    def value(self, t: float, y: Vec) -> Vec:
        self._start_from(y)
        return self._data.value(t)

    def tangent(self, t: float, y: Vec, direction: Vec) -> Vec:
        parts = map(values_of, load(self._whole, direction).subfunctions)
        return self.parameter_tangent(t, y, dict(zip(self._fields, parts, strict=True)))

    def adjoint(self, t: float, y: Vec, weight: Vec) -> Vec:
        self._start_from(y)
        found = self._data.parameter_adjoint(t, weight)
        for (name, field), part in zip(self._fields.items(), self._whole.subfunctions, strict=True):
            part.dat.data[...] = holding(field, found[name]).dat.data_ro if name in found else 0.0
        return dump(self._whole)

    def parameter_tangent(self, t: float, y: Vec, direction: Parameters) -> Vec:
        self._start_from(y)
        return self._data.parameter_tangent(t, direction)

    def parameter_adjoint(self, t: float, y: Vec, weight: Vec) -> Parameters:
        self._start_from(y)
        found = self._data.parameter_adjoint(t, weight)
        return {name: value for name, value in found.items() if name not in self._fields}

    def _start_from(self, y: Vec) -> None:
        parts = load(self._whole, y).subfunctions
        for field, part in zip(self._fields.values(), parts, strict=True):
            field.dat.data[...] = part.dat.data_ro
