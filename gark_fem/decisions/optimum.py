"""The parameters that make a goal least or largest."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from gark_fem.decisions.box import Box
from gark_fem.decisions.objective import Objective, Remembered
from gark_fem.decisions.quadratic import Quadratic
from gark_fem.discretization import Discretization
from gark_fem.errors import NumericalError
from gark_fem.goals import CombinedGoal, Sensitivity
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.policy import Policy
from gark_fem.sensitivities import GoalChange, NamedGoals
from gark_fem.stepping import Array

MOVE = 1e-5  # The Hessian comes from gradients that are this share of the scales apart.
NOISE = 1e-9  # The gradient is known to this share of the goal over a scale.
FIRST_STEP = 0.1  # This is a share of the scales.
DEFAULT_TOLERANCE = 1e-3  # This is a share of the scales.


class GoalObjective(Objective):
    """One goal or its negative, with the gradient from its adjoint."""

    flatness = "The optimum is flat: the goal has no curvature that would fix {}."

    def __init__(
        self, box: Box, policy: Policy, goal: str, maximize: bool, has_tangents: bool
    ) -> None:
        """Without tangent equations, the parameters' bars come from the bar of the goal."""
        super().__init__(box, lambda goals: {goal: goals[goal]}, policy)
        self._goal, self._sign, self._has_tangents = goal, -1.0 if maximize else 1.0, has_tangents
        self.kind = "maximum" if maximize else "minimum"
        self._evaluated = Remembered(self._value_and_gradient)

    def _value_and_gradient(self, given: Discretization, point: Array) -> tuple[float, Array]:
        """Return the value and the gradient of what is minimised."""
        run = self._run(given, point, keep_stages=True)
        gradient = self._slopes(run, self._goal, np.array([self._sign]))
        return self._sign * run.goals[self._goal], gradient

    def minimized(self, given: Discretization, start: Array) -> Array:
        first, slope = self._evaluated(given, start)
        units, box = FIRST_STEP * self.box.scales(start), self.box
        size, path = float(abs(slope) @ units), [np.zeros(len(start))]

        def scaled(x: Array) -> tuple[float, Array]:
            try:
                value, gradient = self._evaluated(given, box.clipped(start + units * x))
            except NumericalError:  # It counts as higher than the start, so the search retreats.
                return float(abs(x - path[-1]).sum()), np.sign(x - path[-1])
            return (value - first) / size, gradient * units / size

        def stop_at_rest(intermediate_result: OptimizeResult) -> None:
            path.append(intermediate_result.x.copy())
            if abs(path[-1] - path[-2]).max() < MOVE / FIRST_STEP:
                raise StopIteration

        if size:
            bounds = Bounds((box.low - start) / units, (box.high - start) / units)
            options = {"ftol": 0.0, "gtol": NOISE, "maxfun": 100 * len(start)}
            minimize(
                scaled,
                path[0],
                method="L-BFGS-B",
                jac=True,
                bounds=bounds,
                callback=stop_at_rest,
                options=options,
            )
        return box.clipped(start + units * path[-1])

    def quadratic(self, given: Discretization, point: Array) -> Quadratic:
        (value, gradient), scales = self._evaluated(given, point), self.box.scales(point)
        moves = [self.box.inward(point, move) for move in np.diag(MOVE * scales)]
        rows = np.array(
            [(self._evaluated(given, point + k)[1] - gradient) / k.sum() for k in moves]
        )
        hessian = (rows + rows.T) / 2
        return Quadratic(self.box, point, scales, gradient, hessian, NOISE * abs(value), 10 * MOVE)

    def as_goals(self, model: Quadratic | None) -> GoalChange:
        names = self.box.names
        point = self.box.start if model is None else model.point
        rows = np.zeros((len(names), len(names))) if model is None else self._sign * model.inverse

        def goals(written: NamedGoals[Any]) -> NamedGoals[Any]:
            goal = written[self._goal]
            slopes = {f"by {name}": Sensitivity(goal, name) for name in names}
            made: dict[str, Any] = {self._goal: goal}
            for name, value, row in zip(names, point, rows, strict=True):
                parts, weights = (slopes, row) if self._has_tangents else ({"goal": goal}, [0.0])
                made[name] = CombinedGoal(partial(_after_step, value, np.array(weights)), **parts)
            return made

        return goals

    def tolerances(self, model: Quadratic) -> dict[str, float]:
        """Return the tolerance of the optimal value, which is as tight as the parameters' are."""
        own = self.box.named(DEFAULT_TOLERANCE * model.scales)
        shares = self._allowed(model, own) / model.scales
        changes = (
            abs(model.hessian.diagonal()) * model.scales**2 + abs(model.gradient) * model.scales
        )
        allowed = max(shares.max(), MOVE**2) * (max(model.noise / NOISE, changes.max()) or 1.0)
        reach = model.inverse.diagonal()
        if not self._has_tangents and reach.any():
            allowed = min(
                ((shares * model.scales / 4)[reach > 0] ** 2 / reach[reach > 0]).min(), allowed
            )
        return {**own, self._goal: float(allowed)}

    def gradient_near(
        self, finer: Discretization, model: Quadratic, step: Array, given: CheckInput
    ) -> Callable[[Array], Array]:
        shift = np.zeros(len(step))
        if self._has_tangents:
            shift = (self._evaluated(finer, model.point)[1] + model.hessian @ step) * ~model.active
        return lambda point: self._evaluated(finer, point)[1] - shift

    def findings(
        self,
        finer: Discretization | None,
        model: Quadratic,
        step: Array,
        bars: Array,
        given: CheckInput,
    ) -> Iterator[Finding]:
        """Yield the bars, with what the goal may gain on the way to the exact optimum.

        If a function with the Hessian H is within ε of another, their minima are within 2 √(ε H⁻¹).
        """
        if not self._has_tangents:
            error, total = given.errors[self._goal], given.estimate.indicators[self._goal].total
            distance = abs(error.value - total) + error.bar
            bars = bars + 2 * np.sqrt(distance * model.inverse.diagonal())
        reach = abs(step) + bars + [given.errors[name].bar for name in self.box.names]
        yield from starmap(given.widening, self.box.named(bars).items())
        yield given.widening(self._goal, float(reach @ abs(model.hessian) @ reach))


def _after_step(value: float, weights: Array, /, **slopes: float) -> float:
    """Return a parameter after a step of Newton's method."""
    return value - sum(w * slope for w, slope in zip(weights, slopes.values(), strict=True))
