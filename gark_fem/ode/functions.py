"""A user's function, tied to the problem's parameters."""

import inspect
import traceback
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from gark_fem.differences import IMAGINARY, derivative, parameter_derivative
from gark_fem.errors import InputError, unknown
from gark_fem.ode.calls import Calls
from gark_fem.ode.problem import UserFunction
from gark_fem.questions import Event
from gark_fem.series import Signal, Table
from gark_fem.stepping import Array, Parameters, Switch


class Arguments:
    """The parameters as the user's functions get them.

    A control or a series is passed as its value at the present time, and a parameter that an
    event has switched as its new value.
    """

    def __init__(
        self,
        values: Mapping[str, Array | Table],
        controls: Mapping[str, Sequence[float]],
        end: float = np.inf,
        events: Mapping[str, Event[UserFunction]] | None = None,
    ) -> None:
        self.end = end
        """The end of the run, after which the functions need not be defined."""
        self.values = {k: v.values if isinstance(v, Table) else v for k, v in values.items()}
        self.signals = {k: Signal(v) for k, v in values.items() if isinstance(v, Table)}
        self._controls, self.switch = controls, Switch()
        self._set = {
            name: {k: each.set[name] for k, each in (events or {}).items() if name in each.set}
            for name in values
        }
        """The value that each event gives to each parameter."""

    def at(self, name: str, t: float, values: Array | None = None) -> Array:
        """Return a parameter at time t or, given changes of its `values`, its change at t."""
        if signal := self.signals.get(name):
            return np.array(signal.at(t) if values is None else signal.table.at(t, values))[()]
        if self.switch.mode and (event := self.switch.latest(self._set[name])):
            return (np.asarray(self._set[name][event]) * (values is None))[()]
        values = self.values[name] if values is None else np.asarray(values)
        if name not in self._controls:
            return values[()]
        return np.sum([weight * values[k] for k, weight in self._weights(name, t)], axis=0)

    def spread(self, name: str, t: float, dual: Array) -> Array:
        """Return the derivative by all of a parameter's values, given that by its value at t.

        This is the transpose of `at`.
        """
        if signal := self.signals.get(name):
            return signal.table.spread(t, float(dual))
        if name not in self._controls:
            return dual * (self.switch.latest(self._set[name]) is None)
        result = np.zeros_like(self.values[name])
        for k, weight in self._weights(name, t):
            result[k] = weight * dual
        return result

    def _weights(self, name: str, t: float) -> list[tuple[int, float]]:
        """Return the index and the weight of each value that makes up a control at time t."""
        times = self._controls[name]
        k = min(max(int(np.searchsorted(times, t, side="right")) - 1, 0), len(times) - 2)
        if len(times) > len(self.values[name]):
            return [(k, 1.0)]
        share = (t - times[k]) / (times[k + 1] - times[k])
        return [(k, 1 - share), (k + 1, share)]


def parameter_names(
    function: UserFunction, label: str, known: Mapping[str, object], leading: int
) -> list[str]:
    """Return the parameters that a function asks for after its `leading` arguments."""
    if not callable(function):
        raise InputError(f"{label} must be a function, not a {type(function).__name__}.")
    try:
        named = list(inspect.signature(function).parameters.values())
    except ValueError:  # compiled functions may have no signature
        return []
    if leading == 2 and [argument.name for argument in named[1:2]] == ["t"]:
        raise InputError(f"{label} must take the time first: f(t, y), not f(y, t).")
    if any(argument.kind == argument.VAR_KEYWORD for argument in named):
        return list(known)
    named = [argument for argument in named[leading:] if argument.kind != argument.VAR_POSITIONAL]
    for argument in named:
        if argument.name not in known and argument.default is argument.empty:
            raise InputError(
                f"{label}: {unknown('parameter', argument.name, known)} "
                "Give its value in `parameters`."
            )
    return [argument.name for argument in named if argument.name in known]


class Bound:
    """A user's function as f(t, y), with its parameters filled in, and its derivatives.

    Its values must have the given shape.
    """

    def __init__(
        self, function: UserFunction, label: str, shape: tuple[int, ...], arguments: Arguments
    ) -> None:
        self._function, self._label, self._shape = function, label, shape
        self._arguments = arguments
        self.names = parameter_names(function, label, arguments.values, leading=2)
        self._calls = Calls(label)

    def __call__(self, t: float, y: Array) -> Array:
        with np.errstate(all="ignore"):
            value = self.at(t, y, given := self._given(t))
            self._calls.add(partial(self.at, t, y.copy(), given), t, value)
        return value

    def by_state(self, t: float, y: Array, typical: Array) -> Array:
        """Return ∂f/∂y by numerical differentiation, given the `typical` sizes of y's entries."""
        given = self._given(t)
        with np.errstate(all="ignore"):
            return derivative(lambda x: self.at(t, x, given), y, typical)

    def parameter_tangent(self, t: float, y: Array, direction: Parameters) -> Array:
        change = np.zeros(self._shape)
        for name in self.names:
            if name in direction:
                moved = np.ravel(self._arguments.at(name, t, direction[name]))
                change += self._by_parameter(t, y, name) @ moved
        return change

    def parameter_adjoint(self, t: float, y: Array, weight: Array | float) -> Parameters:
        result = {}
        for name in self.names:
            dual = np.dot(weight, self._by_parameter(t, y, name))
            shape = np.shape(self._arguments.at(name, t))
            result[name] = self._arguments.spread(name, t, dual.reshape(shape))
        return result

    def _by_parameter(self, t: float, y: Array, name: str) -> Array:
        given = self._given(t)
        shape, entries = np.shape(given[name]), np.ravel(given[name])

        def moved(x: Array) -> Array:
            return self.at(t, y.astype(x.dtype), {**given, name: x.reshape(shape)[()]})

        with np.errstate(all="ignore"):
            return parameter_derivative(moved, entries, ambient_size(t, y), strict=True)

    def _given(self, t: float) -> dict[str, Array]:
        return {name: self._arguments.at(name, t) for name in self.names}

    def at(self, t: float, y: Array, given: Mapping[str, object]) -> Array:
        """Return the value for the given parameters.

        It is NaN outside the function's domain, so that a solver can retreat.
        """
        try:
            value = self._function(t, y.copy(), **{name: given[name] for name in self.names})
        except InputError:
            raise
        except Exception as error:
            is_outside = isinstance(error, ArithmeticError) or "math domain" in str(error)
            if is_outside or t > self._arguments.end:
                return np.full(self._shape, np.nan)
            raise blame(self._label, error) from error
        try:
            array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
            if (
                np.iscomplexobj(array)
                and np.isrealobj(y)
                and abs(array.imag).max() < IMAGINARY**0.5
            ):
                array = array.real  # A guess that the function keeps still holds a complex step.
            if array.shape == self._shape or array.size == 1 == np.prod(self._shape):
                return array.astype(y.dtype, casting="same_kind").reshape(self._shape)
        except (TypeError, ValueError):
            pass
        wanted = " × ".join(map(str, self._shape)) + " real numbers" if self._shape else "a number"
        raise InputError(f"{self._label} must return {wanted}, not {value!r:.80}.")


def ambient_size(t: float, y: Array) -> float:
    """Return the largest size of the numbers to which a function is likely to add a parameter."""
    return float(abs(y).max(initial=max(abs(t), 1.0)))


def blame(label: str, error: Exception) -> InputError:
    """Return an `InputError` for an exception in a user's function, naming the user's own line."""
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if "gark_fem/ode" not in f.filename
    ]
    where = f" {frames[0].filename}, line {frames[0].lineno}:" if frames else ""
    return InputError(f"{label} failed:{where} {type(error).__name__}: {error}")
