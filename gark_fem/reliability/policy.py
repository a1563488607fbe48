"""The policy on trust: how much error is allowed, and which costly tests an estimate is worth."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gark_fem.errors import InputError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.extrapolation import Extrapolation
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
        trusted_before: bool | None,
    ) -> Effort:
        """Choose the costly tests, given the errors as they are known without them.

        `trusted_before` is about the previous cycle, and None if there is none. Until a cycle is
        trusted, an estimate gets a third level if that is cheap. A cycle that may be the last gets
        one in time at any cost, and in space if it fits. The cycles between only steer. Data is
        sampled along with a third level, and in the first cycle of every adaptive run.
        """
        allowed = self.tolerances(errors)
        adaptive = all(allowed.values())
        decisive = adaptive and all(
            abs(error.time.value) + abs(error.space.value) <= allowed[name]
            for name, error in errors.items()
        )
        cheap = estimate.estimator.solves_enriched and self._fits(estimate, self.tuning.cheap_work)
        in_time = decisive or (cheap and not trusted_before)
        in_space = in_time and self._fits(estimate, self.tuning.decisive_work)
        if self.calibrate is not None:
            in_time = in_space = self.calibrate
        return Effort(
            in_time, in_space, in_time or decisive or (adaptive and trusted_before is None)
        )

    def tolerances(self, errors: Mapping[str, Extrapolation]) -> dict[str, float]:
        return {
            name: self.allowed(each.goal + each.value, each.bar) for name, each in errors.items()
        }

    def _fits(self, estimate: ErrorEstimate, most_work: float) -> bool:
        """Return whether the twice enriched run has few enough dofs, and dofs × steps."""
        discretization, tuning = estimate.run.discretization, self.tuning
        dofs = discretization.predicted_dofs(estimate.choice.enrich, times=2)
        most = min(
            tuning.third_level_dofs[max(discretization.dimension - 1, 0)],
            discretization.limits.dofs,
        )
        return (
            dofs <= most and max(dofs, tuning.step_overhead) * len(discretization.grid) <= most_work
        )
