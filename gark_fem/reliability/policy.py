"""The policy on trust: how much error is allowed, and which costly tests an estimate is worth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from gark_fem.errors import InputError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.extrapolation import Extrapolation
from gark_fem.reliability.verdict import Budget
from gark_fem.tuning import Tuning

TINY = 1e-100  # This stands for the tolerance of a goal that is zero, so that it can be divided by.


@dataclass(frozen=True)
class Effort:
    """The costly tests to make."""

    third_level_in_time: bool
    third_level_in_space: bool
    sample_data: bool


@dataclass(frozen=True)
class Policy:
    """What the user asked of an assessment. Only an adaptive run has tolerances."""

    calibrate: bool | None = None
    """Whether to run the third level. None leaves that to `effort`."""
    tol: float | None = None
    rtol: float | None = None
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        if not isinstance(self.calibrate, bool | None):
            raise InputError(f"calibrate must be True, False or None, not {self.calibrate!r}.")
        if self.rtol is not None and self.rtol >= 1:
            raise InputError(f"rtol is a fraction of the goal, below 1, not {self.rtol:g}.")

    def allowed(self, corrected_goal: float, error_bar: float) -> float:
        """Return max(tol, rtol |Q|), or zero without tolerances.

        Q is the corrected goal, or its error bar if that is larger.
        """
        if self.tol is None and self.rtol is None:
            return 0.0
        return max(self.tol or TINY, (self.rtol or 0.0) * max(abs(corrected_goal), error_bar))

    def effort(
        self,
        estimate: ErrorEstimate,
        errors: Mapping[str, Extrapolation],
        previous: Mapping[str, Budget],
    ) -> Effort:
        """Choose the tests, given the errors without them and the previous cycle's budgets.

        A lone estimate is tested if that is cheap. A cycle that may be the last is always tested.
        Other cycles only steer, so they are tested while there is reason to distrust them.
        """
        tuning = self.tuning
        allowed = {name: self.allowed(each.corrected, each.bar) for name, each in errors.items()}
        adaptive = all(allowed.values())
        decisive = adaptive and all(
            abs(error.time.value) + abs(error.space.value) <= allowed[name]
            for name, error in errors.items()
        )
        doubted = (not previous and (tuning.calibrate_first or not adaptive)) or (
            tuning.calibrate_doubted and not all(budget.trusted for budget in previous.values())
        )
        cheap = estimate.estimator.solves_enriched and self._fits(
            estimate, tuning.cheap_dofs, tuning.cheap_work
        )
        in_time = decisive or (cheap and doubted)
        in_space = in_time and self._fits(estimate, tuning.decisive_dofs, tuning.decisive_work)
        if self.calibrate is not None:
            in_time = in_space = self.calibrate
        oscillating = tuning.sample_hidden and any(
            sum(entry[1] for entry in (*budget.verdict.unseen_steps, *budget.verdict.unseen_cells))
            > tuning.minor * allowed[name]
            for name, budget in previous.items()
        )
        return Effort(
            in_time, in_space, in_time or decisive or (adaptive and not previous) or oscillating
        )

    def _fits(self, estimate: ErrorEstimate, most_dofs: tuple[int, ...], most_work: float) -> bool:
        """Return whether the twice enriched run is within a number of dofs and of dofs × steps."""
        discretization = estimate.run.discretization
        dofs = discretization.predicted_dofs(estimate.choice.enrich, times=2)
        most = min(most_dofs[max(discretization.dimension - 1, 0)], discretization.limits.dofs)
        return (
            dofs <= most
            and max(dofs, self.tuning.step_overhead) * len(discretization.grid) <= most_work
        )
