"""The search for parameters, as a stage of each adaptive cycle.

On the cycle's discretization, SciPy finds the point p at which an objective is least. An error δg
in its gradient moves that point by −H⁻¹δg, so each parameter becomes a goal, and the error model
takes over. What that linear formula leaves out is measured on the reference's discretization.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Generic, Literal, TypeVar

import numpy as np

from gark_fem.adaptivity.decision import Decision
from gark_fem.adaptivity.meshes import halved
from gark_fem.adaptivity.retry import require_stable
from gark_fem.adaptivity.state import Cycle, Posed, State
from gark_fem.decisions.box import Box
from gark_fem.decisions.quadratic import Quadratic
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import InputError, LimitError, NumericalError
from gark_fem.progress import doing
from gark_fem.reliability.assessment import Assessment
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.crossings import NoAnswer
from gark_fem.reliability.doubts import AXES, Doubt
from gark_fem.reliability.policy import Policy
from gark_fem.sensitivities import GoalChange
from gark_fem.stepping import Array, Trajectory, sensitivity

ROUNDS = 4  # The search starts so often at most, each time with the scales of where it has ended.
SHORTEST_PROBE = 1e-4  # This is a share of the scales.
PROBE = 4.0  # A probe is so many times longer than the correction of the parameters.
CURVATURE = 1.5  # The reference may have so many times more or less curvature than the run.
REMAINDER = 2.0  # If the reference has half of a run's error, the whole is twice their difference.

T = TypeVar("T")


class Remembered(Generic[T]):
    """A function of a discretization and a point that keeps its values on the latest one."""

    def __init__(self, function: Callable[[Discretization, Array], T]) -> None:
        self._function, self._values = function, dict[bytes, T]()
        self._latest: Discretization | None = None

    def __call__(self, given: Discretization, point: Array) -> T:
        if given is not self._latest:
            self._latest, self._values = given, {}
        if (key := point.tobytes()) not in self._values:
            self._values[key] = self._function(given, point)
        return self._values[key]


class NotQuadratic(Doubt):
    """The objective is flat or has a kink, or its curvature is not resolved."""


class Stranded(Doubt):
    """The search has not come to rest, or has gone where the objective is flat."""


def is_lost(doubts: Iterable[Doubt]) -> bool:
    """Return whether some doubts leave a parameter without any bar."""
    return any(isinstance(doubt, NotQuadratic | Stranded | NoAnswer) for doubt in doubts)


class Search(ABC):
    """What `fit` and `optimize` share. A subclass says what is minimised."""

    kind: Literal["fit", "minimum", "maximum"]
    flatness: str
    """The doubt on the parameters {} that have no curvature."""
    leeway = CURVATURE
    """The objective may have so many times more or less curvature than its model."""

    def __init__(self, box: Box, goals: GoalChange, policy: Policy) -> None:
        """`goals` picks those of the user's goals that the objective is made of."""
        self.box, self._goals, self._policy = box, goals, policy

    @abstractmethod
    def _minimized(self, given: Discretization, start: Array) -> Array:
        """Return the point at which SciPy's search ends."""

    @abstractmethod
    def _quadratic(self, given: Discretization, point: Array) -> Quadratic: ...

    @abstractmethod
    def _as_goals(self, model: Quadratic | None) -> GoalChange:
        """Return the goals of a cycle. Without a model, only their names and fields count."""

    @abstractmethod
    def _tolerances(self, model: Quadratic) -> dict[str, float]: ...

    @abstractmethod
    def _gradient_near(
        self, finer: Discretization, model: Quadratic, step: Array, given: CheckInput
    ) -> Callable[[Array], Array]:
        """Return the gradient on a finer discretization, as a function of the point.

        It is shifted so that at the model's point, the corrected `step` is Newton's.
        """

    def _settles_all_probes(self, ratio: float) -> bool:
        """Return whether a ratio of curvatures in the weakest direction speaks for all others."""
        return False

    def _compared(self, finer: Discretization, model: Quadratic, point: Array) -> list[Quadratic]:
        """Return any model on a finer discretization, after checking that it is much the same."""
        return []

    def _with_own_bars(
        self, model: Quadratic, step: Array, bars: Array, given: CheckInput
    ) -> Mapping[str, float]:
        """Return what each goal's bar gains, given the parameters' steps and what they gain."""
        return self.box.named(bars)

    def _decision(
        self, model: Quadratic, best: Quadratic, cycle: Assessment
    ) -> tuple[Decision, list[str]]:
        """Return what the cycle has found beside its budgets, and any warnings.

        `best` is the model on the finest discretization that has one.
        """
        return Decision(self.kind, self.box.bounds, self._tolerances(model)), []

    def plain(self, given: Discretization, point: Array) -> Discretization:
        """Return the user's problem at a point, with the goals of the objective alone."""
        return given.posed(self.box.named(point), self._goals)

    def first(self, given: Discretization) -> Discretization:
        """Return a discretization that has the fields and the goals of every cycle."""
        first = given.posed(self.box.named(self.box.start), self._as_goals(None))
        first.model.verify()
        return first

    def __call__(self, upcoming: Discretization, state: State) -> Posed:
        """Search on a discretization, and return it with the parameters as its goals.

        Corrected parameters that are trusted, and whose bars are below their corrections, are a
        better point than any that a search finds.
        """
        with doing("searching for the parameters"):
            if is_known := bool(state.cycles) and self._has_gained(state.last):
                model = self._on_bounds(upcoming, self._start(state))
            else:
                model = self._stationary(upcoming, self._start(state))
            obstacle = "" if is_known and not model.flat.any() else self._obstacle(upcoming, model)
        posed = upcoming.posed(self.box.named(model.point), self._as_goals(model))
        posed.model.verify()
        seen: list[Quadratic] = []
        check = partial(self._check, model, obstacle, state, seen)
        return Posed(
            posed,
            self._with(self._tolerances(model)),
            [check],
            partial(self._concluded, model, seen),
        )

    def _has_gained(self, cycle: Cycle) -> bool:
        budgets = [cycle.budgets[name] for name in self.box.names]
        return cycle.trusted and any(k.error_bar < abs(k.extrapolated) for k in budgets)

    def _start(self, state: State) -> Array:
        """Return the last cycle's parameters.

        If its search was stranded, they are those of the last sound cycle, or else the user's.
        """
        is_stranded = bool(state.cycles) and state.last.has_doubt(Stranded)
        for cycle in state.cycles[::-1]:
            budgets = [cycle.budgets[name] for name in self.box.names]
            if not (is_stranded and cycle.has_doubt(NotQuadratic, Stranded)):
                moves = [budget.extrapolated * budget.trusted for budget in budgets]
                return self.box.clipped(np.add([cycle.goals[k] for k in self.box.names], moves))
        return self.box.start

    def _on_bounds(self, given: Discretization, point: Array) -> Quadratic:
        model = self._quadratic(given, point)
        is_moved = not np.array_equal(model.on_bounds, model.point)
        return self._quadratic(given, model.on_bounds) if is_moved else model

    def _stationary(self, given: Discretization, point: Array) -> Quadratic:
        for _ in range(ROUNDS):
            model = self._on_bounds(given, self._minimized(given, point))
            if model.is_stationary and model.downhill is None:
                break
            point = model.point
            if model.downhill is not None:  # A saddle stops any search that starts on it.
                point = point + self.box.inward(point, model.downhill / 10)
        return model

    def _obstacle(self, given: Discretization, model: Quadratic) -> str:
        """Return why the point at which a search has ended is not to be trusted, if it is not.

        Parameters that were flat from the start are so in the problem itself, and spoil no others.
        """
        where, flat = self._describe(model.point), model.flat
        if flat.any() and not np.array_equal(flat, self._quadratic(given, self.box.start).flat):
            return f"The search has gone to {where}. {self._flatness(model)}"
        return (
            f"The search has stopped at {where}, where the slope is not zero. The best point may "
            "lie at a kink, at infinity, or beside values for which the solve fails. Give bounds, "
            "or another first value."
        ) * (not model.is_stationary)

    def _flatness(self, model: Quadratic) -> str:
        return self.flatness.format(", ".join(np.array(self.box.names)[model.flat]))

    def _run(self, given: Discretization, point: Array, keep_stages: bool) -> Trajectory:
        """Return the forward run at a point, or raise a `NumericalError` that names the point."""
        try:
            run = ForwardRun(self.plain(given, point), keep_stages)
            require_stable(run)
            for why in filter(None, map(run.trajectory.why_missing, run.trajectory.goals)):
                raise NumericalError(why)
        except LimitError:
            raise
        except NumericalError as error:
            error.args = (f"With {self._describe(point)}: {error}",)
            raise
        except InputError as error:  # A value may be one for which the problem makes no sense.
            raise NumericalError(f"With {self._describe(point)}: {error}") from error
        return run.trajectory

    def _slopes(self, run: Trajectory, goal: str, weights: Array) -> Array:
        """Return the gradient of the weighted sum of a goal's entries."""
        is_curve = run.readings.is_curve(goal)
        scale, entries = (1.0, weights) if is_curve else (float(weights[0]), None)
        found = sensitivity(run, goal, scale=scale, entries=entries).parameters
        slopes = np.array([float(found.get(name, 0.0)) for name in self.box.names])
        if not np.isfinite(slopes).all():
            raise NumericalError(f"A derivative of the goal {goal!r} is not finite.")
        return slopes

    def _describe(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.box.named(point).items())

    def _check(
        self,
        model: Quadratic,
        reason: str,
        state: State,
        seen: list[Quadratic],
        given: CheckInput,
    ) -> Iterator[Finding]:
        """Add the error of the linear formula to the bars, and doubt what it does not fit.

        `reason` is any doubt of the search itself. The model on the reference is left in `seen`.
        """
        box, names = self.box, self.box.names
        step = np.array([given.errors[k].goal + given.errors[k].value for k in names]) - model.point
        point, bars = box.clipped(model.point + step), abs(step)
        kind = Stranded if reason else NotQuadratic
        try:
            if reason:
                raise NumericalError(reason)
            with doing("checking the parameters on the reference"):
                finer = _like_reference(given)
                self._require_same_flatness(finer, model)
                gradient = self._gradient_near(finer, model, step, given)
                found = gradient(point)
                bars = self._remainders(model, step, found)
                seen += self._compared(finer, model, point)
                spill = self._probe(model, point, lambda move: gradient(point + move) - found)
                spill += abs(model.inverse @ ([model, *seen][-1].hessian - model.hessian))
                bars = bars + REMAINDER * spill @ (bars + [given.errors[k].bar for k in names])
        except NumericalError as error:
            reason = str(error)
        for name, bar in self._with_own_bars(model, step, bars, given).items():
            time, space = _gross_errors(given, name)
            in_time = bar * time / (time + space)
            yield Finding(name, time_bar=in_time, space_bar=bar - in_time)
        for name in given.errors if reason else ():
            yield from self._doubts(name, kind, reason, state, given)
        for name in () if reason else np.array(names)[model.flat].tolist():
            yield Finding(name, NoAnswer(self._flatness(model)))

    def _require_same_flatness(self, finer: Discretization, model: Quadratic) -> None:
        """Raise a `NumericalError` if only coarse steps or cells have made a parameter flat."""
        if model.flat.any() and (model.flat > self._quadratic(finer, model.point).flat).any():
            raise NumericalError(
                f"At {self._describe(model.point)}, a finer run depends on a parameter on which "
                "this one does not."
            )

    def _remainders(self, model: Quadratic, step: Array, gradient: Array) -> Array:
        """Return how far each parameter may be off, given the gradient at the corrected point."""
        bars = REMAINDER * abs(model.inverse @ gradient)
        beyond = abs(model.point + step - self.box.clipped(model.point + step))
        for k in np.flatnonzero(model.active | (beyond > 0)).tolist():
            moves, shift = model.followers(k), beyond[k]
            if model.active[k]:  # It stays on its bound while the gradient keeps its sign.
                change, curvature = abs(gradient[k] - model.gradient[k]), moves @ model.hessian[k]
                pull = max(REMAINDER * change - gradient[k] * np.sign(model.gradient[k]), 0.0)
                if pull and curvature <= 0:
                    name = self.box.names[k]
                    raise NumericalError(f"Within its error, {name} may leave its bound.")
                shift = pull and pull / curvature
            bars += shift * abs(moves)
        return np.array(bars)

    def _probe(self, model: Quadratic, point: Array, change: Callable[[Array], Array]) -> Array:
        """Return how much of an error in each parameter the model's Hessian passes on to each.

        A `NumericalError` says if the gradient changes in quite another way than that Hessian says.
        """
        length = max(PROBE * abs((point - model.point) / model.scales).max(), SHORTEST_PROBE)
        spill = np.zeros(model.hessian.shape)
        for rank, direction in enumerate(model.directions):
            if not (move := self.box.inward(point, min(length, 1 / PROBE) * direction)).any():
                continue
            found, expected = change(move), model.hessian @ move
            if not 1 / self.leeway < (ratio := move @ found / (move @ expected)) < self.leeway:
                raise NumericalError(
                    f"A little away from {self._describe(point)}, a finer run has {ratio:.2g} "
                    "times the curvature. So the best point is flat, or lies at a kink, or is not "
                    "resolved. Give bounds if a parameter's size is no guide to its effect."
                )
            spill += abs(np.outer(model.inverse @ (found - expected), expected / (move @ expected)))
            if not rank and self._settles_all_probes(float(ratio)):
                break
        return spill

    def _doubts(
        self, goal: str, kind: type[Doubt], reason: str, state: State, given: CheckInput
    ) -> Iterator[Finding]:
        """Yield a doubt that asks for refinement, or a final one once that has been tried."""
        run, count = given.estimate.run.discretization, given.tuning.telling_cycles
        if sum(is_lost(k.budgets[goal].verdict.doubts) for k in state.cycles[-count:]) == count:
            advice = " A finer first mesh may help." if run.meshes else ""
            yield Finding(goal, NoAnswer(reason + advice))
            return
        for axis, applies in zip(AXES, (not run.model.structure.steady, run.meshes), strict=True):
            if applies:
                yield Finding(goal, kind(f"{reason} Refine in {axis}.", axis))

    def _concluded(
        self, model: Quadratic, seen: list[Quadratic], cycle: Assessment
    ) -> tuple[Assessment, Decision]:
        """Return the cycle, in which a doubt on the objective is one on every parameter."""
        others = [each for name, each in cycle.budgets.items() if name not in self.box.names]
        inherited = tuple(doubt for budget in others for doubt in budget.verdict.doubts)
        budgets = dict(cycle.budgets)
        for name in self.box.names:
            verdict = replace(old := budgets[name].verdict, doubts=old.doubts or inherited)
            budgets[name] = replace(budgets[name], verdict=verdict)
        decision, warnings = self._decision(model, [model, *seen][-1], cycle)
        return replace(cycle, budgets=budgets, warnings=[*cycle.warnings, *warnings]), decision

    def _with(self, tolerances: Mapping[str, float]) -> Policy:
        return Decision(self.kind, self.box.bounds, tolerances).policy(self._policy)

    def _allowed(self, model: Quadratic, defaults: Mapping[str, float]) -> Array:
        """Return the error that is allowed in each parameter."""
        policy, values = self._with(defaults), self.box.named(model.point)
        return np.array([policy.allowed(name, value, 0.0) for name, value in values.items()])


def _like_reference(given: CheckInput) -> Discretization:
    """Return the run's discretization with half the steps, and finer in space as the reference."""
    run = given.estimate.run.discretization
    if given.estimate.choice.enrich == "h" or run.model.obstacle_to_higher_degree:
        return halved(run)
    return replace(halved(run, cells=False), degrees=tuple(degree + 1 for degree in run.degrees))


def _gross_errors(given: CheckInput, goal: str) -> tuple[float, float]:
    """Return the sizes of a goal's errors in time and space, or else those of another goal."""
    for error in (given.errors[goal], *given.errors.values()):
        if any(sizes := (error.time.levels.gross, error.space.levels.gross)):
            return sizes
    return (0.0, 1.0) if given.estimate.run.discretization.meshes else (1.0, 0.0)
