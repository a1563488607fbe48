"""Shorter steps for a cycle that has failed."""

from dataclasses import dataclass

import numpy as np

from gark_fem.adaptivity.steps import shortest, with_step_sizes
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import NumericalError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.progress import log
from gark_fem.reliability.checks.stability import unstable_reference
from gark_fem.stepping import Array, TimeGrid
from gark_fem.tuning import Tuning


def require_stable(run: ForwardRun) -> None:
    """Raise a `NumericalError` for an unstable run, whose indicators cannot guide refinement."""
    if run.stiffness.excess > 1:
        raise _instability(run.stiffness.warnings[0], run.stiffness.excess)


def require_stable_reference(estimate: ErrorEstimate, tuning: Tuning) -> None:
    """Raise a `NumericalError` if the reference run has blown up."""
    if doubt := unstable_reference(estimate, tuning):
        raise _instability(doubt, 2.0)


def _instability(message: str, excess: float) -> NumericalError:
    error = NumericalError(message)
    error.excess = excess
    return error


@dataclass
class Retries:
    """The failures of one cycle.

    An unstable explicit physics shortens all steps, and any other failure the steps near it. Each
    time that the failure moves on, the range that is shortened doubles.
    """

    count: int = 0
    planned: int = 0
    wasted: int = 0
    """The steps that the failed attempts took."""
    last_time: float = np.nan
    reach: float = 1.0
    """How far from a failed step the steps are shortened, in units of its size."""

    def with_shorter_steps(
        self, failed: Discretization, error: NumericalError, tuning: Tuning
    ) -> Discretization | None:
        """Return what to try next. If there is no hope, say so in the error and return None."""
        if failed.model.structure.steady or error.is_lasting:
            return None
        grid = failed.grid
        self.count += 1
        self.planned = self.planned or max(len(grid), tuning.short_run)
        most_steps = min(tuning.retry_growth * self.planned, failed.limits.steps)
        wanted = self._wanted_sizes(grid, error, tuning)
        possible = (grid.sizes / wanted).sum() <= most_steps and (wanted >= shortest(grid)).all()
        patient = self.wasted <= tuning.retry_waste * self.planned
        if possible and patient and self.count < tuning.retries:
            shorter = with_step_sizes(failed, wanted, failed.integrator.order, tuning)
            if len(shorter.grid) <= most_steps:
                log.info(
                    "the run failed or was unstable: trying again with %d steps", len(shorter.grid)
                )
                return shorter
        error.args = (f"{error} Shorter steps did not help, in {self.count} attempts.",)
        return None

    def _wanted_sizes(self, grid: TimeGrid, error: NumericalError, tuning: Tuning) -> Array:
        """Return the size to try in each step, and record the failure."""
        times, sizes, cut = grid.times, grid.sizes, tuning.retry_cut
        if error.excess > 1:
            return sizes / max(2.0, error.excess / tuning.stable_share)
        if error.time is None:
            self.wasted += len(grid)
            return sizes / cut
        n = int(np.searchsorted(times, error.time, side="right")) - 1
        if abs(error.time - self.last_time) > cut * sizes[n]:
            self.reach *= 2
        self.last_time = error.time
        self.wasted += n
        reach = self.reach * sizes[n]
        near = (abs(times[:-1] + sizes / 2 - times[n]) < reach + sizes / 2) & (sizes < cut * reach)
        return np.where(near, np.minimum(sizes, sizes[n] / cut), sizes)
