"""Repeated assembly of forms whose state, time and directions change."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

import numpy as np
import ufl
from firedrake import Cofunction, Constant, Function, TestFunction, assemble
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.classes import BaseFormOperator, Terminal, VariableDerivative

from gark_fem.errors import InputError
from gark_fem.fem.forms.pieces import by_region
from gark_fem.fem.functions import (
    Coefficient,
    FunctionSpace,
    dump,
    is_uniform,
    load,
    numbering,
    owned_rows,
)
from gark_fem.fem.private.loops import bound_assembly, bound_interpolation
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.rebuild import series_of
from gark_fem.fem.symbolic import (
    Symbolic,
    directional_derivative,
    joined,
    nodes_of,
    substitute,
    terminals,
)
from gark_fem.series import Signal
from gark_fem.stepping import Array, Indices, Parameters, Vec


def _fields(problem: Problem) -> dict[str, Indices]:
    """Return this rank's rows of each field, or of each component if the space is not mixed."""
    whole = numbering(problem.u.function_space())
    rows = [owned_rows(part).ravel() for part in whole.subfunctions]
    names = problem.fields or ()
    if len(rows) == 1:
        rows = list(rows[0].reshape(-1, len(names)).T)
    return dict(zip(names, rows, strict=True))


class Workspace:
    """Stand-ins for a problem's `u`, `t` and series, so that the user's own are never changed."""

    def __init__(self, problem: Problem) -> None:
        self.space = problem.u.function_space()
        self.u, self.t = Function(self.space), Constant(0.0)
        self.v = TestFunction(self.space)
        self.operand = Function(self.space)
        """The direction or weight that a Jacobian is applied to."""
        self.layout, self.fields = dump(self.u), _fields(problem)
        series = {each: Constant(each.table.at(0.0)) for each in series_of(problem)}
        self.signals = {value: Signal(each.table) for each, value in series.items()}
        """What each series' stand-in follows."""
        self.parameters = {name: series.get(p, p) for name, p in problem.parameters.items()}
        self._stand_ins = {problem.u: self.u, problem.t: self.t, **series}
        self._time, self._readings = 0.0, [signal.at(0.0) for signal in self.signals.values()]
        self._interpolated: dict[Terminal, set[Terminal]] = {k: {self.t} for k in self.signals}
        self._updates: list[Callable[[], object]] = []

    def adopt(self, item: Symbolic) -> Symbolic:
        """Return the item in terms of the stand-ins.

        Each `interpolate` or external operator becomes a Function, which follows the time.
        """
        if nodes_of(item, VariableDerivative):  # UFL cannot differentiate by the time's stand-in.
            item = expand_derivatives(item)
        item = ufl.replace(item, self._stand_ins)
        while nodes := nodes_of(item, BaseFormOperator):
            node, function = nodes[0], Function(nodes[0].function_space())
            self._interpolated[function] = self.inputs(node)
            update: Callable[[], object] = partial(assemble, node, tensor=function)
            if isinstance(node, ufl.Interpolate):
                update = bound_interpolation(node.ufl_operands[0], function)
            update()
            if self.t in self._interpolated[function]:
                self._updates.append(update)
            item = map_integrands(partial(substitute, new={node: function}), item)
        return item

    def follow(self, leaves: Iterable[Terminal], update: Callable[[], object]) -> None:
        """Call `update` at every new time, because it gives some terminals their values."""
        self._interpolated |= {leaf: {self.t} for leaf in leaves}
        self._updates.append(update)

    def separated(self, expression: Symbolic) -> Symbolic:
        """Return an expression with each Function on several meshes replaced by its fields.

        Firedrake cannot interpolate it otherwise.
        """
        for whole in nodes_of(expression, Function):
            if len(set(whole.function_space().mesh())) > 1:
                self._interpolated |= {part: {whole} for part in whole.subfunctions}
                parts = joined(whole.subfunctions)
                expression = substitute(expression, {whole: parts})
        return expression

    def inputs(self, item: Symbolic) -> set[Terminal]:
        """Return the terminals of an adopted item, with those that it had inside `interpolate`."""
        return terminals(item) | self.interpolated_inputs(item)

    def interpolated_inputs(self, item: Symbolic) -> set[Terminal]:
        """Return the terminals that an adopted item reads through the stand-ins in it."""
        return {inner for leaf in terminals(item) for inner in self._interpolated.get(leaf, ())}

    def set(self, t: float, y: Vec | None = None, operand: Vec | None = None) -> None:
        """Give the stand-ins a time and, if they are given, a state and an operand."""
        readings = [signal.at(t) for signal in self.signals.values()]
        if t != self._time or readings != self._readings:
            self.t.dat.data[0], self._time, self._readings = t, t, readings
            for constant, reading in zip(self.signals, readings, strict=True):
                constant.dat.data[0] = reading
            for update in self._updates:
                update()
        if y is not None:
            load(self.u, y)
        if operand is not None:
            load(self.operand, operand)

    def at_present(self, name: str, direction: Array) -> Array:
        """Return a direction in a constant parameter, or that in a series at the present time."""
        signal = self.signals.get(self.parameters[name])
        return direction if signal is None else np.array(signal.table.at(self._time, direction))

    def spread(self, name: str, dual: Array) -> Array:
        """Return a derivative by a constant, or spread one over the values of a series.

        This is the transpose of `at_present`.
        """
        signal = self.signals.get(self.parameters[name])
        return dual if signal is None else signal.table.spread(self._time, float(dual))

    def zeros(self) -> Vec:
        return self.layout.duplicate()


class Directions:
    """The parameters that occur in a form or expression, each with a direction to move in."""

    def __init__(self, item: Symbolic, work: Workspace) -> None:
        present, hidden = terminals(item), work.interpolated_inputs(item)
        parameters = work.parameters
        if hidden.intersection(parameters.values()):
            raise InputError(
                "A derivative by something inside interpolate(), or by data on several meshes, is "
                "not supported. Use the expression itself, or a Function for each mesh."
            )
        self._item, self._work = item, work
        self.parameters = {name: p for name, p in parameters.items() if p in present}
        self.constants = [name for name, p in self.parameters.items() if is_uniform(p)]
        self.fields = [name for name in self.parameters if name not in self.constants]

    @cached_property
    def _directions(self) -> dict[str, Coefficient]:
        return {
            name: Constant(np.zeros(p.ufl_shape)) if is_uniform(p) else Function(p.function_space())
            for name, p in self.parameters.items()
        }

    @cached_property
    def derivative(self) -> Symbolic:
        """The derivative along the directions that were last set."""
        directions = {
            self.parameters[name]: direction for name, direction in self._directions.items()
        }
        return directional_derivative(self._item, directions)

    def set(self, directions: Parameters) -> bool:
        """Set the directions, and return whether any of them concerns this item."""
        if not directions.keys() & self.parameters.keys():
            return False
        for name, direction in self._directions.items():
            if name not in directions:
                _clear(direction)
            elif name in self.constants:
                direction.assign(self._work.at_present(name, directions[name]))
            else:
                load(direction, directions[name])
        return True

    def units(self, name: str) -> Iterator[None]:
        """Set the direction to each unit vector of a constant in turn, and yield after each."""
        shape = self.parameters[name].ufl_shape
        for direction in self._directions.values():
            _clear(direction)
        for unit in np.eye(int(np.prod(shape))):
            self._directions[name].assign(unit.reshape(shape))
            yield


def _clear(direction: Coefficient) -> None:
    for dat in direction.dat:
        dat.data_wo[...] = 0.0


class NumberAssembler:
    """A function that assembles a form without arguments. An empty form gives zero."""

    def __init__(self, form: ufl.Form) -> None:
        self._assemblers = [] if form.empty() else list(map(get_assembler, by_region(form)))

    def __call__(self) -> float:
        return float(sum(assembler.assemble() for assembler in self._assemblers))


class VectorAssembler:
    """A function that assembles a linear form into a new vector. An empty form gives zeros."""

    def __init__(self, form: ufl.Form, space: FunctionSpace) -> None:
        self._result = Cofunction(space.dual())
        self._layout = dump(self._result)
        self._assemble = None if form.empty() else bound_assembly(by_region(form), self._result)

    def __call__(self) -> Vec:
        if self._assemble is not None:
            self._assemble()
        return dump(self._result, self._layout)
