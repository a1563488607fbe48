"""The parameters that match measurements best, in the sense of least squares.

With the weighted misfits r and their derivatives S, the gradient is Sᵀr and the Hessian about SᵀS.
So a parameter is one weighted sum of the entries, and costs one adjoint however many there are.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any, cast

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import least_squares

from gark_fem.adaptivity.decision import Decision
from gark_fem.decisions.box import NEAR_ZERO, Box
from gark_fem.decisions.measurements import Dataset
from gark_fem.decisions.objective import CURVATURE, Objective, Remembered
from gark_fem.decisions.quadratic import STATIONARY, Quadratic
from gark_fem.decisions.remainder import REMAINDER
from gark_fem.decisions.statistics import SHARE_OF_NOISE, Linearized, Statistics
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError, NumericalError
from gark_fem.fem.problem.readings import Profile
from gark_fem.goals import CombinedGoal
from gark_fem.reliability.assessment import Assessment
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.policy import Policy
from gark_fem.sensitivities import GoalChange, NamedGoals
from gark_fem.stepping import Array, Trajectory

MOVE = 1e-6  # S comes from runs that are this share of the scales apart.
TRIALS = 8  # Each may lengthen a step without any effect a millionfold.
ITERATIONS = 20  # A round of the search takes no more, since coarse steps may have no best point.
ROUNDING = 1e-16
ACCURACY = 3e-5  # Truncation and inexact solves leave this relative error in S.
FINEST = 1e-5  # Data without noise is fitted to this share of the scales, by default.
SMALL_MISFIT = 0.2  # A misfit is small if it changes the weakest curvature by less than this share.


class Misfit(Objective):
    """The sum of the squared, weighted misfits."""

    kind = "fit"
    flatness = "The measurements do not fix {}: nearby values fit them equally well."
    leeway = 4.0  # The model leaves out the curvature that a large misfit brings.

    def __init__(self, box: Box, policy: Policy, data: Dataset) -> None:
        super().__init__(box, lambda goals: {name: goals[name] for name in data.goals}, policy)
        self._data = data
        self._entries = Remembered(self._entries_at)
        if data.count < len(box.names) + (not data.has_sigma and not policy.adaptive):
            raise InputError(
                f"{data.count} measurement(s) are too few to give {len(box.names)} parameter(s) "
                "and the noise. Vary fewer, or give `sigma` or a tolerance if there are as many."
            )

    def _entries_at(self, given: Discretization, point: Array) -> Mapping[str, Array]:
        return self._run(given, point, keep_stages=False).outputs

    def _misfits(self, given: Discretization, point: Array) -> Array:
        return self._data.misfits(self._entries(given, point))

    def _change(self, given: Discretization, start: Array, end: Array) -> Array:
        """Return how the entries change from one point to another."""
        before, after = self._entries(given, start), self._entries(given, end)
        return np.nan_to_num(self._data.rows(after) - self._data.rows(before))

    def _differences(self, given: Discretization, point: Array) -> tuple[Array, Array]:
        """Return the derivatives of the entries, and the scale of each parameter."""
        columns = [self._column(given, point, k) for k in range(len(point))]
        return np.array([k for k, _ in columns]).T, np.array([k for _, k in columns])

    def _column(self, given: Discretization, point: Array, k: int) -> tuple[Array, float]:
        """Return the derivatives by one parameter, and a scale that suits its effect.

        Its natural change is the one whose effect is as large as the data. A step that fails, or
        is far too long or too short beside that, is taken again. If none suits, the first serves.
        """
        misfits, unit = self._misfits(given, point), np.eye(len(point))[k]
        size, scale = self._size(misfits), self.box.scales(point)[k]
        trials: list[tuple[Array, float]] = []
        for left in reversed(range(TRIALS)):
            move = self.box.inward(point, MOVE * scale * unit)
            try:
                change = self._change(given, point, point + move)
            except NumericalError:
                if trials:
                    break
                scale *= MOVE
                if not (left and self.box.inward(point, MOVE * scale * unit)[k]):
                    raise
                continue
            trials.append((change / move[k], scale))
            effect = np.linalg.norm(self._data.weights * change)
            natural = abs(move[k]) * size / max(effect, ROUNDING * size)
            if 0.1 < (suited := self.box.scales(point, natural)[k]) / scale < 10:
                return trials[-1]
            scale = suited
        return trials[0]

    def _size(self, misfits: Array) -> float:
        measured = self._data.weights * self._data.values
        return float(np.linalg.norm(measured) + np.linalg.norm(misfits)) or 1.0

    def minimized(self, given: Discretization, start: Array) -> Array:
        """Search in coordinates that are logarithmic except near zero.

        Parameters often act through products, whose valleys are straight in those.
        """
        box, first = self.box, self._misfits(given, start)
        size, (_, scales) = float(np.linalg.norm(first)) or 1.0, self._differences(given, start)
        small = np.maximum(scales - abs(start), NEAR_ZERO * scales)
        origin, rates = np.arcsinh(start / small), scales / np.hypot(start, small)

        def at(x: Array) -> Array:
            return box.clipped(
                start + small * (np.sinh(origin + rates * (x - 1)) - np.sinh(origin))
            )

        def misfits(x: Array) -> Array:
            try:
                return self._misfits(given, at(x)) / size
            except NumericalError:  # The search then shortens its step.
                return np.full(len(first), np.nan)

        def slopes(x: Array) -> Array:
            effects = self._differences(given, at(x))[0]
            return self._data.weights[:, None] * effects * rates * np.hypot(at(x), small) / size

        bounds = [1 + (np.arcsinh(end / small) - origin) / rates for end in (box.low, box.high)]
        limits = {"ftol": None, "xtol": STATIONARY, "gtol": 1e-14, "max_nfev": ITERATIONS}
        return at(least_squares(misfits, np.ones(len(start)), slopes, bounds, **limits).x)

    def quadratic(self, given: Discretization, point: Array) -> Linearized:
        misfits, (effects, scales) = self._misfits(given, point), self._differences(given, point)
        slopes = self._data.weights[:, None] * effects
        noise = (ACCURACY**2 * self._size(misfits)) ** 2
        return Linearized(
            *(self.box, point, scales, slopes.T @ misfits, slopes.T @ slopes, noise, ACCURACY**2),
            misfits=misfits,
            slopes=slopes,
            effects=effects,
        )

    def compared(self, finer: Discretization, model: Quadratic, point: Array) -> Quadratic:
        better, directions = self.quadratic(finer, point), model.directions
        curvatures = (directions @ each.hessian @ directions.T for each in (better, model))
        for ratio in eigh(*curvatures, eigvals_only=True) if len(directions) else ():
            if not 1 / CURVATURE < ratio < CURVATURE:
                raise NumericalError(
                    f"At {self.box.describe(point)}, a finer run depends {abs(ratio) ** 0.5:.2g} "
                    "times as strongly on the parameters, so their errors are not known yet."
                )
        return better

    def as_goals(self, model: Quadratic | None) -> GoalChange:
        point, rows = self.box.start, np.zeros((len(self.box.names), len(self._data.weights)))
        if isinstance(model, Linearized):
            point, rows = model.point, model.inverse @ model.slopes.T * self._data.weights

        def goals(written: NamedGoals[Any]) -> NamedGoals[Any]:
            made: dict[str, Any] = {}
            for name, value, row in zip(self.box.names, point, rows, strict=True):
                parts = {k: _weighted(written[k], w) for k, w in self._data.by_goal(row).items()}
                made[name] = CombinedGoal(partial(_less, value + row @ self._data.values), **parts)
            return made | {name: written[name] for name in self._data.goals}

        return goals

    def tolerances(self, model: Quadratic) -> dict[str, float]:
        model = cast(Linearized, model)
        return self._tolerances(Statistics(self._data, model, model.misfits, model))

    def _tolerances(self, statistics: Statistics) -> dict[str, float]:
        """Return the default tolerances of the parameters, and those of the measured goals.

        A goal need be no better than a third of the noise, or than the parameters' tolerances
        move it. Its bar also holds what their bars move it by, so that is allowed for twice.
        """
        model, noise = statistics.model, np.nan_to_num(statistics.noise)
        errors = SHARE_OF_NOISE * noise * statistics.spreads
        least = FINEST * model.scales * (not self._data.has_sigma)
        own = self.box.named(np.where(errors > 0, np.maximum(errors, least), FINEST * model.scales))
        moves = self._data.by_goal(abs(model.effects) @ self._allowed(model, own))
        for name, each in self._data.goals.items():
            floor = MOVE * np.nanmax(each.weights * abs(each.values))
            noisy = float(max(noise / 3, floor) / np.median(each.weights[each.weights > 0]))
            moved = float(moves[name].max())
            own[name] = max(noisy, moved) + moved or 1.0
        return own

    def settles_all_probes(self, ratio: float) -> bool:
        return abs(ratio - 1) < SMALL_MISFIT

    def gradient_near(
        self, finer: Discretization, model: Quadratic, step: Array, given: CheckInput
    ) -> Callable[[Array], Array]:
        model, errors = cast(Linearized, model), given.errors
        corrected = {
            name: np.array(
                [each.goal + each.value for each in errors[name].entries or [errors[name]]]
            )
            for name in self._data.goals
        }
        exact = model.unexplained(self._data.misfits(corrected)) - model.slopes @ step

        def gradient(point: Array) -> Array:
            run = self._run(finer, point, keep_stages=True)
            self._require_all_entries(run)
            self._entries.keep(finer, point, run.outputs)
            shift = exact - self._misfits(finer, model.point)
            misfits = self._data.misfits(run.outputs) + shift
            weights = self._data.by_goal(self._data.weights * misfits)
            return np.sum([self._slopes(run, *each) for each in weights.items()], axis=0)

        return gradient

    def findings(
        self,
        finer: Discretization | None,
        model: Quadratic,
        step: Array,
        bars: Array,
        given: CheckInput,
    ) -> Iterator[Finding]:
        """Yield the bars, and move each entry to the corrected parameters, with their bars."""
        yield from starmap(given.widening, self.box.named(bars).items())
        effects, point = cast(Linearized, model).effects, self.box.clipped(model.point + step)
        linear = effects @ (point - model.point)
        moves = self._change(finer, model.point, point) if finer else linear
        reach = bars + [given.errors[name].bar for name in self.box.names]
        gains = self._data.by_goal(abs(effects) @ reach + REMAINDER * abs(moves - linear))
        for name, own in self._data.by_goal(moves).items():
            for k, (move, gain) in enumerate(zip(own.tolist(), gains[name].tolist(), strict=True)):
                yield replace(given.widening(name, gain), correction=move, entry=k)

    def _require_all_entries(self, run: Trajectory) -> None:
        for name, each in self._data.goals.items():
            for row in np.flatnonzero((each.weights > 0) & ~run.readings.known(name))[:1]:
                raise NumericalError(f"The run ends before the time in row {row} of {name!r}.")

    def decision(
        self, model: Quadratic, best: Quadratic, cycle: Assessment
    ) -> tuple[Decision, list[str]]:
        values = {
            k: np.array([cycle.goals[k] + each.extrapolated]) for k, each in cycle.budgets.items()
        }
        values |= {k: cast(Array, curve.corrected) for k, curve in cycle.readout.curves.items()}
        misfits = np.nan_to_num(self._data.misfits(values))
        statistics = Statistics(self._data, cast(Linearized, model), misfits, best)
        before, after = self.tolerances(model), self._tolerances(statistics)
        decision = Decision(
            self.kind,
            self.box.bounds,
            {name: min(before[name], after[name]) for name in before},
            statistics.standard_errors,
            statistics.correlations,
            statistics.comparisons(values),
        )
        return decision, statistics.warnings(cycle)


def _weighted(goal: Any, weights: Array) -> Any:
    """Return the goal that is the weighted sum of another's entries."""
    if goal.question.is_curve or isinstance(goal.value, Profile):
        return replace(goal, asks=replace(goal.question, weights=tuple(weights.tolist())))
    return CombinedGoal(lambda value: weights[0] * value, value=goal)


def _less(first: float, /, **others: float) -> float:
    return first - sum(others.values())
