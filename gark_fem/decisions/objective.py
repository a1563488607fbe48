"""What a search minimises. `fit` and `optimize` each have a kind of their own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Generic, Literal, TypeVar

import numpy as np

from gark_fem.adaptivity.decision import Decision
from gark_fem.adaptivity.retry import require_stable
from gark_fem.decisions.box import Box
from gark_fem.decisions.quadratic import Quadratic
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import InputError, LimitError, NumericalError
from gark_fem.reliability.assessment import Assessment
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.policy import Policy
from gark_fem.sensitivities import GoalChange
from gark_fem.stepping import Array, Trajectory, sensitivity

CURVATURE = 1.5  # The reference may have so many times more or less curvature than the run.

T = TypeVar("T")


class Remembered(Generic[T]):
    """A function of a discretization and a point that keeps its values on the latest one."""

    def __init__(self, function: Callable[[Discretization, Array], T]) -> None:
        self._function, self._values = function, dict[bytes, T]()
        self._latest: Discretization | None = None

    def __call__(self, given: Discretization, point: Array) -> T:
        if given is not self._latest or point.tobytes() not in self._values:
            self.keep(given, point, self._function(given, point))
        return self._values[point.tobytes()]

    def keep(self, given: Discretization, point: Array, value: T) -> None:
        if given is not self._latest:
            self._latest, self._values = given, {}
        self._values[point.tobytes()] = value


class Objective(ABC):
    """A function of some parameters, which can be evaluated on any discretization."""

    kind: Literal["fit", "minimum", "maximum"]
    flatness: str
    """The doubt on the parameters {} that have no curvature."""
    leeway = CURVATURE
    """The objective may have so many times more or less curvature than its model."""

    def __init__(self, box: Box, goals: GoalChange, policy: Policy) -> None:
        """`goals` picks those of the user's goals that the objective is made of."""
        self.box, self._goals, self._policy = box, goals, policy

    @abstractmethod
    def minimized(self, given: Discretization, start: Array) -> Array:
        """Return the point at which SciPy's search ends."""

    @abstractmethod
    def quadratic(self, given: Discretization, point: Array) -> Quadratic: ...

    @abstractmethod
    def as_goals(self, model: Quadratic | None) -> GoalChange:
        """Return the goals of a cycle. Without a model, only their names and fields count."""

    @abstractmethod
    def tolerances(self, model: Quadratic) -> dict[str, float]: ...

    @abstractmethod
    def gradient_near(
        self, finer: Discretization, model: Quadratic, step: Array, given: CheckInput
    ) -> Callable[[Array], Array]:
        """Return the gradient on a finer discretization, as a function of the point.

        It is shifted so that at the model's point, the corrected `step` is Newton's.
        """

    def settles_all_probes(self, ratio: float) -> bool:
        """Return whether a ratio of curvatures in the weakest direction speaks for all others."""
        return False

    def compared(self, finer: Discretization, model: Quadratic, point: Array) -> Quadratic:
        """Return the best model that is worth its cost, after checking that it is much the same."""
        return model

    @abstractmethod
    def findings(
        self,
        finer: Discretization | None,
        model: Quadratic,
        step: Array,
        bars: Array,
        given: CheckInput,
    ) -> Iterator[Finding]:
        """Yield what each goal gains, given the parameters' steps and what their bars gain.

        The goals of the objective have been computed before that step, and are wanted after it.
        `finer` is the reference's discretization, unless the check on it has failed.
        """

    def decision(
        self, model: Quadratic, best: Quadratic, cycle: Assessment
    ) -> tuple[Decision, list[str]]:
        """Return what the cycle has found beside its budgets, and any warnings.

        `best` is the model on the finest discretization that has one.
        """
        return Decision(self.kind, self.box.bounds, self.tolerances(model)), []

    def plain(self, given: Discretization, point: Array) -> Discretization:
        """Return the user's problem at a point, with the goals of the objective alone."""
        return given.posed(self.box.named(point), self._goals)

    def first(self, given: Discretization) -> Discretization:
        """Return a discretization that has the fields and the goals of every cycle."""
        first = given.posed(self.box.named(self.box.start), self.as_goals(None))
        first.model.verify()
        return first

    def flatness_of(self, model: Quadratic) -> str:
        return self.flatness.format(", ".join(np.array(self.box.names)[model.flat]))

    def policy_with(self, tolerances: Mapping[str, float]) -> Policy:
        return Decision(self.kind, self.box.bounds, tolerances).policy(self._policy)

    def _allowed(self, model: Quadratic, defaults: Mapping[str, float]) -> Array:
        """Return the error that is allowed in each parameter."""
        policy, values = self.policy_with(defaults), self.box.named(model.point)
        return np.array([policy.allowed(name, value, 0.0) for name, value in values.items()])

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
            error.args = (f"With {self.box.describe(point)}: {error}",)
            raise
        except InputError as error:  # A value may be one for which the problem makes no sense.
            raise NumericalError(f"With {self.box.describe(point)}: {error}") from error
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
