"""Shorter steps, or finer cells, for a cycle that has failed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gark_fem.adaptivity.events import Event
from gark_fem.adaptivity.meshes import with_halved_cells
from gark_fem.adaptivity.steps import shortest, with_step_sizes
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import LimitError, NumericalError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.progress import log
from gark_fem.reliability.checks.stability import unstable_reference
from gark_fem.stepping import Array, TimeGrid
from gark_fem.tuning import Tuning

PATIENCE = 2  # Steps are shortened so often at one place before the cells are suspected.
GROWTH = 64  # Cells are halved up to so many times their number, and then while the failure moves.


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
    """The failures of one cycle, and what to try next.

    Steps are shortened first. If the failure stays in its place all the same, the equations of the
    mesh may have no solution there, as after an undershoot at a front. Then all cells are halved,
    and the steps start over. If that does not help either, the first mesh gets the rest of its
    shorter steps.
    """

    tuning: Tuning
    most_dofs: float
    """The limit on finer cells, which is zero if the cells may not change."""
    _steps: _ShorterSteps | None = None
    _stalls: list[_Stall] = field(default_factory=list)
    """How each mesh but the present one has failed."""

    def after(self, failed: Discretization, error: NumericalError) -> Discretization | None:
        """Return the next attempt. If there is no hope, say so in the error and return None."""
        steps = self._steps = self._steps or _ShorterSteps(failed)
        if error.is_lasting:
            return None
        is_stalled = failed.model.structure.steady or steps.stalls(error)
        if not (is_stalled and self.most_dofs):
            return steps.after(failed, error, self.tuning)
        self._stalls.append(_Stall(failed, error, steps))
        if finer := self._with_finer_cells(steps.first):
            self._steps = None
            return finer
        (failed, first, self._steps), self._stalls, self.most_dofs = self._stalls[0], [], 0
        error.args, error.time, error.partial = first.args, first.time, first.partial
        return self._steps.after(failed, error, self.tuning)

    @property
    def events(self) -> list[Event]:
        """What the present attempt differs in from the first."""
        used = {Event.RETRIED: self._steps and self._steps.count, Event.RETRIED_FINER: self._stalls}
        return [event for event, is_used in used.items() if is_used]

    def _with_finer_cells(self, failed: Discretization) -> Discretization | None:
        times = [stall.error.time for stall in self._stalls[-2:] if stall.error.time is not None]
        step = self._stalls[-1].steps.first_size / self.tuning.retry_cut**PATIENCE
        is_cheap = failed.cells < GROWTH * self._stalls[0].failed.cells
        is_promising = is_cheap or (len(times) > 1 and np.ptp(times) > step)
        if not (failed.meshes and is_promising and failed.predicted_dofs("h") <= self.most_dofs):
            return None
        log.info("the run failed: trying again with finer cells")
        try:
            return with_halved_cells(failed, [np.ones(k.cell_set.size) for k in failed.meshes])
        except LimitError:
            return None


class _Stall(NamedTuple):
    """The last attempt on a mesh, with its failure and the attempts that led to it."""

    failed: Discretization
    error: NumericalError
    steps: _ShorterSteps


@dataclass
class _ShorterSteps:
    """The attempts with shorter steps.

    An unstable explicit physics shortens all steps, and any other failure the steps near it. Each
    time that the failure moves on, the range that is shortened doubles. Its cause may be a long
    step far earlier that has left the solution, so no earlier step stays longer than their mean.
    """

    first: Discretization
    count: int = 0
    planned: int = 0
    wasted: int = 0
    """The steps that the failed attempts took."""
    last_time: float = np.nan
    reach: float = 1.0
    """How far from a failed step the steps are shortened, in units of its size."""
    first_size: float = 0.0
    """The planned size of the step at `first_time`, to which the failure has last moved on."""
    first_time: float = np.nan
    cuts: int = 0
    """How often the steps there have been shortened since."""

    def is_near(self, time: float | None) -> bool:
        return time is not None and abs(time - self.first_time) <= self.first_size

    def stalls(self, error: NumericalError) -> bool:
        """Return whether far shorter steps have left a failure where it was."""
        return self.is_near(error.time) and self.cuts >= PATIENCE

    def after(
        self, failed: Discretization, error: NumericalError, tuning: Tuning
    ) -> Discretization | None:
        """Return what to try next. If there is no hope, say so in the error and return None."""
        if failed.model.structure.steady:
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
        error.args = (
            f"Shorter steps did not help, in {self.count} attempts. The last said: {error}",
        )
        return None

    def _wanted_sizes(self, grid: TimeGrid, error: NumericalError, tuning: Tuning) -> Array:
        """Return the size to try in each step, and record the failure."""
        times, sizes, cut = grid.times, grid.sizes, tuning.retry_cut
        if error.time is not None and not self.is_near(error.time):
            self.first_time, self.cuts = error.time, 0
            self.first_size = float(self.first.grid.sizes[_step_at(self.first.grid, error.time)])
        self.cuts += 1
        if error.excess > 1:
            return sizes / max(2.0, error.excess / tuning.stable_share)
        if error.time is None:
            self.wasted += len(grid)
            return sizes / cut
        n = _step_at(grid, error.time)
        if abs(error.time - self.last_time) > cut * sizes[n]:
            self.reach *= 2
        self.last_time = error.time
        self.wasted += n
        reach = self.reach * sizes[n]
        near = (abs(times[:-1] + sizes / 2 - times[n]) < reach + sizes / 2) & (sizes < cut * reach)
        even = np.where(times[:-1] < times[n], (times[n + 1] - times[0]) / (n + 1), np.inf)
        return np.minimum(sizes, np.where(near, sizes[n] / cut, even))


def _step_at(grid: TimeGrid, time: float) -> int:
    """Return the step that holds a time. A run may pass the former end that `until` gave it."""
    return min(int(np.searchsorted(grid.times, time, side="right")), len(grid)) - 1
