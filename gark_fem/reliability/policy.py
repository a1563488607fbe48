"""The policy on trust: how much error is allowed, and in which number."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from gark_fem.errors import InputError
from gark_fem.reliability.extrapolation import Extrapolation
from gark_fem.reliability.sampling.oscillation import Scale
from gark_fem.tuning import Tuning

TINY = 1e-100  # This stands for the tolerance of a goal that is zero, so that it can be divided by.

Promise: TypeAlias = Literal["goal", "corrected_goal"]


@dataclass(frozen=True)
class Policy:
    """What the user asked of an assessment. Only an adaptive run has tolerances."""

    calibrate: bool | None = None
    """Whether to run the third level. None leaves that to `Effort`."""
    tol: float | None = None
    rtol: float | None = None
    promise: Promise = "goal"
    """The number that must lie within the tolerance."""
    tuning: Tuning = field(default_factory=Tuning)
    own: Mapping[str, float] = field(default_factory=dict)
    """The error that is allowed in some goals, in place of `tol` and `rtol`."""

    def __post_init__(self) -> None:
        if not isinstance(self.calibrate, bool | None):
            raise InputError(f"calibrate must be True, False or None, not {self.calibrate!r}.")
        if self.rtol is not None and self.rtol >= 1:
            raise InputError(f"rtol is a fraction of the goal, below 1, not {self.rtol:g}.")

    @property
    def adaptive(self) -> bool:
        return self.tol is not None or self.rtol is not None or bool(self.own)

    def allowed(self, goal: str, corrected_goal: float, error_bar: float) -> float:
        """Return max(tol, rtol |Q|), or zero without tolerances.

        Q is the corrected goal, or its error bar if that is larger.
        """
        if goal in self.own or not self.adaptive:
            return self.own.get(goal, 0.0)
        return max(self.tol or TINY, (self.rtol or 0.0) * max(abs(corrected_goal), error_bar))

    def bound(self, time: float, space: float, bar: float) -> float:
        """Return the largest likely error of the promised number, given those of the goal.

        It takes no credit for time and space errors that cancel.
        """
        return bar + (abs(time) + abs(space)) * (self.promise == "goal")

    def tolerances(self, errors: Mapping[str, Extrapolation]) -> dict[str, float]:
        """Return the error that is allowed in each goal."""
        return {
            name: self.allowed(name, each.goal + each.value, each.bar)
            for name, each in errors.items()
        }

    def scales(self, errors: Mapping[str, Extrapolation]) -> dict[str, Scale]:
        """Return the amounts with which each goal's data oscillation is compared."""
        doubted = {k: self.tuning.doubted_error * tol for k, tol in self.tolerances(errors).items()}
        return {
            name: Scale(max(abs(error.goal), doubted[name]) or 1.0, error.noise.rounding)
            for name, error in errors.items()
        }
