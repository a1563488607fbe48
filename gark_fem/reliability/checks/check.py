"""The interface of a reliability check: a function from a `CheckInput` to its `Finding`s."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.calibration import Calibration
from gark_fem.reliability.doubts import Doubt
from gark_fem.reliability.extrapolation import Extrapolation
from gark_fem.reliability.sampling.oscillation import LISTED_IF_ROUGH
from gark_fem.tuning import Tuning


@dataclass(frozen=True)
class CheckInput:
    """What a check may look at."""

    estimate: ErrorEstimate
    errors: Mapping[str, Extrapolation]
    tolerances: Mapping[str, float]
    """The error that is allowed in each goal. It is zero outside an adaptive run."""
    sample_data: bool
    """Whether the policy pays for reading the data on finer meshes and steps."""
    tuning: Tuning
    calibration: Calibration

    def whole(self, goal: str) -> float:
        """Return the error to assume where nothing is known of a goal. It exceeds the tolerance."""
        doubted = self.tuning.doubted_error * self.tolerances[goal]
        return max(abs(self.errors[goal].goal), doubted, self.errors[goal].size) or 1.0

    def share_of_time(self, goal: str) -> float:
        """Return how much of an error of unknown origin to blame on the steps, and not the cells.

        That is as in the goal's own budget, or else in that of another goal, or else half.
        """
        for error in (self.errors[goal], *self.errors.values()):
            if total := error.time.levels.gross + error.space.levels.gross:
                return error.time.levels.gross / total
        run = self.estimate.run.discretization
        return 0.0 if run.model.structure.steady else 0.5 if run.meshes else 1.0

    def widening(self, goal: str, bar: float) -> "Finding":
        """Return the finding of an error of unknown origin."""
        in_time = bar * self.share_of_time(goal)
        return Finding(goal, time_bar=in_time, space_bar=bar - in_time)

    def steps_before(self, boundary: int, error: float) -> list[tuple[int, float]]:
        """Return the longest steps before a boundary, each with its share of an error."""
        sizes = self.estimate.run.trajectory.grid.sizes[:boundary]
        steps = np.argsort(-sizes, kind="stable")[:LISTED_IF_ROUGH]
        shares = error * sizes[steps] / sizes[steps].sum()
        return list(zip(steps.tolist(), shares.tolist(), strict=True))

    def significant(self, goal: str) -> float:
        """Return the amount above which an error that the indicators miss is a reason for doubt."""
        error, tuning = self.errors[goal], self.tuning
        return max(
            tuning.significant * max(error.size, abs(error.value)),
            tuning.minor * self.tolerances[goal],
            error.noise.rounding,
        )


@dataclass(frozen=True)
class Finding:
    """What a check adds to the verdict on one goal."""

    goal: str | None
    """None stands for every goal."""
    doubt: Doubt | None = None
    correction: float = 0.0
    """An error that the indicators miss."""
    time_bar: float = 0.0
    space_bar: float = 0.0
    steps: Sequence[tuple[int, float]] = ()
    cells: Sequence[Sequence[float]] = ()
    """The steps and cells to refine whatever their indicators say: see `Verdict.unseen_steps`."""
    voids: bool = False
    """Whether the estimate says nothing about the error, so that the goal is not corrected."""
    skipped: str | None = None
    """The name of a test that could not be made."""
    entry: int | None = None
    """The one entry of a curve that it is about. None stands for all of them."""


Check: TypeAlias = Callable[[CheckInput], Iterable[Finding]]
"""A check is collective, and finds the same on every rank."""
