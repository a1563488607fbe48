"""A plain problem together with the tangent equations that its sensitivities need."""

from dataclasses import replace

import numpy as np

from gark_fem.differences import FAINT, TINY, derivative, parameter_derivative, typical_sizes
from gark_fem.errors import InputError, unknown
from gark_fem.ode.checks import initial_values
from gark_fem.ode.functions import Arguments, Bound, ambient_size, parameter_names
from gark_fem.ode.problem import OdeProblem, UserFunction
from gark_fem.questions import Crossing
from gark_fem.sensitivities import ADVICE, NoTangentError, expanded, parameters_asked, scale_of
from gark_fem.series import Table
from gark_fem.stepping import Array

MOVE = 1e-5  # This relative step balances the error of a central difference with rounding.


def scalar_value(problem: OdeProblem, name: str) -> float:
    """Return the value of a parameter, after checking that it is one number."""
    if name not in problem.parameters:
        raise unknown("parameter", name, problem.parameters)
    if isinstance(value := problem.parameters[name], Table) or value.ndim:
        raise InputError(
            f"The parameter {name!r} is not a single number. For an array or a series, use "
            "`gradient`."
        )
    return float(value)


def with_tangents(problem: OdeProblem) -> OdeProblem:
    """Return a checked problem with a further copy of its unknowns for each parameter p that a
    `Sensitivity` names. That copy is p ∂y/∂p, and the goals are ordinary ones."""
    names = parameters_asked(problem.named_goals)
    return _Tangents(problem, names).problem() if names else problem


class _Tangents:
    """The functions of the larger problem. They take its state z, and all parameters."""

    def __init__(self, problem: OdeProblem, names: list[str]) -> None:
        self._scales = {name: scale_of(scalar_value(problem, name)) for name in names}
        if problem.named_events:
            raise NoTangentError(f"A Sensitivity cannot follow events or `until`. {ADVICE}")
        self._given, self._start = problem, initial_values(problem)
        self._arguments = Arguments(problem.parameters, problem.controls, problem.t_span[1])
        self._size, self._typical = len(self._start), typical_sizes(self._start)

    def problem(self) -> OdeProblem:
        given, fields, shape = self._given, self._given.fields or (), self._start.shape
        physics = {k: self._bound(f, f"The physics {k!r}", shape) for k, f in given.physics.items()}
        jacobians = {
            name: self._bound(function, f"The Jacobian of {name!r}", shape * 2)
            for name, function in given.jacobians.items()
        }
        return replace(
            given,
            physics={name: self._equations(function) for name, function in physics.items()},
            jacobians={k: self._jacobian(f, jacobians.get(k)) for k, f in physics.items()},
            mass=self._equations(self._bound(given.mass, "`mass`", shape))
            if callable(given.mass)
            else np.kron(np.eye(len(self._scales) + 1), given.mass),
            initial=self._initial(),
            goal=expanded(given.named_goals, self._lifted, self._slope),
            fields=(*fields, *(f"{p} d{y}/d{p}" for p in self._scales for y in fields)),
        )

    def _bound(self, function: UserFunction, label: str, shape: tuple[int, ...]) -> Bound:
        return Bound(function, label, shape, self._arguments)

    def _moved(
        self, z: Array, given: dict[str, Array], name: str, share: float
    ) -> tuple[Array, dict[str, Array]]:
        """Return the state and the parameters after a move by some share of one parameter."""
        y, *tangents = z.reshape(-1, self._size)
        moved = {**given, name: given[name] + share * self._scales[name]}
        return y + share * tangents[list(self._scales).index(name)], moved

    def _reach(self, z: Array, name: str, most: float = 1.0) -> float:
        """Return the share of a parameter, up to `most`, that moves the state by its own size."""
        y, *tangents = abs(z.reshape(-1, self._size))
        shares = tangents[list(self._scales).index(name)] / np.maximum(y, self._typical)
        return 1 / max(1 / most, float(shares.max()))

    def _tangent(self, f: Bound, t: float, z: Array, given: dict[str, Array], name: str) -> Array:
        """Return p times the whole derivative of a function by a parameter p."""
        if any(map(np.iscomplexobj, (z, *given.values()))):
            raise TypeError("One complex step cannot lie within another.")
        scale = self._scales[name]
        y, reach = z[: self._size], self._reach(z, name, 1 / TINY)
        size = np.array([abs(scale) * reach if reach < 1 else abs(scale) * (given[name] != 0)])
        ambient = abs(scale) * reach if reach < FAINT / TINY else ambient_size(t, y)
        terms = np.zeros(1)
        if reach > 1 / FAINT:  # Rounding may swallow the state's move, also where the terms cancel.
            change = f.at(t, y * (1 + FAINT), given) - (value := f.at(t, y, given))
            terms = np.copysign(np.nan_to_num(abs(change), posinf=0.0) / FAINT, value)

        def along(x: Array) -> Array:
            moved = self._moved(z, given, name, (x - size)[0] / scale)
            return np.atleast_1d(terms + f.at(t, *moved))

        return parameter_derivative(along, size, ambient)[:, 0] * scale

    def _equations(self, f: Bound) -> UserFunction:
        def equations(t: float, z: Array, /, **given: Array) -> Array:
            tangents = (self._tangent(f, t, z, given, name) for name in self._scales)
            return np.concatenate([f.at(t, z[: self._size], given), *tangents])

        return equations

    def _jacobian(self, f: Bound, known: Bound | None) -> UserFunction:
        """Return a function for the block triangular Jacobian of `_equations(f)`."""

        def by_state(t: float, y: Array, given: dict[str, Array]) -> Array:
            if known is not None:
                return known.at(t, y, given)
            return derivative(lambda x: f.at(t, x, given), y, self._typical)

        def jacobian(t: float, z: Array, /, **given: Array) -> Array:
            y, *tangents = z.reshape(-1, self._size)
            blocks = np.kron(np.eye(len(tangents) + 1), own := by_state(t, y, given))
            for k, name in enumerate(self._scales, 1):
                most = 1.0
                if given[name] == 0:  # It has no size, so its effect says how far to move it.
                    terms = abs(f.at(t, y, given)) + abs(own) @ np.maximum(abs(y), self._typical)
                    effect = abs(self._tangent(f, t, z, given, name)).max()
                    most = float(terms.max() / effect) if effect and terms.any() else most
                share = MOVE * self._reach(z, name, most)
                ahead, behind = (
                    by_state(t, *self._moved(z, given, name, h)) for h in (share, -share)
                )
                blocks[k * len(y) : (k + 1) * len(y), : len(y)] = (ahead - behind) / (2 * share)
            return np.array(blocks, dtype=float)

        return jacobian

    def _initial(self) -> Array | UserFunction:
        initial, start = (
            self._given.initial,
            np.pad(self._start, (0, self._size * len(self._scales))),
        )
        if not callable(initial):
            return start
        bound = self._bound(lambda t, y, **given: initial(**given), "`initial`", self._start.shape)
        bound.names = parameter_names(initial, "`initial`", self._given.parameters, leading=0)
        equations = self._equations(bound)
        return lambda **given: equations(self._given.t_span[0], start, **given)

    def _lifted(self, reading: UserFunction) -> UserFunction:
        bound = self._bound(reading, "A goal", ())
        return lambda t, z, /, **given: bound.at(t, z[: self._size], given)

    def _slope(self, name: str, reading: UserFunction | Crossing[UserFunction]) -> UserFunction:
        bound = self._bound(
            reading.reading if isinstance(reading, Crossing) else reading, "A goal", ()
        )
        return lambda t, z, /, **given: self._tangent(bound, t, z, given, name) / self._scales[name]
