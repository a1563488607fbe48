"""A forward run that finds its own events, and ends a step on each of them."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from gark_fem.errors import InputError, NumericalError
from gark_fem.questions import UNTIL
from gark_fem.stepping.forward.guards import EventError, Guards
from gark_fem.stepping.forward.stages import take_step
from gark_fem.stepping.forward.trajectory import Slabs, Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.integrator import Integrator
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.vectors import Vec

NEAR = 1e-3  # A boundary gives way to an event within this share of a step, so no sliver is left.
NEAR_FORMER = 0.5  # This is the share for the time at which an earlier run had an event.
MOST_FAILURES = 80  # So many halvings close in on any time that floating point can tell.


def own_run(slabs: Slabs, integrator: Integrator, grid: TimeGrid) -> Trajectory:
    """Return a run that is yet to be made, and that locates any events anew."""
    kind = Locating if slabs.solvers(0).system.events else Trajectory
    return kind(slabs, integrator, grid)


class Locating(Trajectory):
    """A run whose grid gains a boundary at each event, and is cut off where `until` says.

    A step that fails is halved, because the equations need not hold beyond an event within it.
    """

    def __init__(self, slabs: Slabs, integrator: Integrator, grid: TimeGrid) -> None:
        super().__init__(slabs, integrator, grid.without_events())
        self._former = {time for time, _ in grid.events}
        self._guards = Guards(slabs.solvers(0).system)
        self._failures, self._failed_before = 0, -np.inf

    def numbers(self, label: str) -> Iterator[int]:
        done = 0
        while done < len(self.grid):
            for n in self.visit(range(done, len(grid := self.grid)), label):
                yield n
                done += 1
                if self.grid is not grid:
                    break

    def advance(self, n: int, states: Sequence[Vec]) -> Step:
        if n in self.grid.restarts:
            t, fired = self.grid.stage_times(n, np.zeros(1))[0], self.grid.event_at.get(n, "")
            self._guards.start(self.solvers(n).system, t, states[0], fired)
        while True:
            try:
                step = self._up_to_an_event(n, states)
            except EventError:
                raise
            except (NumericalError, InputError):
                if not self._halve(n):
                    raise
            else:
                self._guards.accept(step.system, step.times[-1], step.end)
                return step

    def _halve(self, n: int) -> bool:
        """Halve a step that has failed, and return whether there is any hope in that."""
        start, end = self.grid.times[n : n + 2]
        if start >= self._failed_before:
            self._failures, self._failed_before = 0, end
        self._failures += 1
        if self._failures > MOST_FAILURES or end - start < 256 * np.spacing(abs(end)):
            return False
        self.use(self.grid.halved(np.arange(len(self.grid)) == n))
        return True

    def _up_to_an_event(self, n: int, states: Sequence[Vec]) -> Step:
        grid, solvers = self.grid, self.solvers(n)
        start, end = grid.times[n : n + 2].tolist()

        @cache
        def step_to(time: float) -> Step:
            if time == end:
                return Trajectory.advance(self, n, states)
            trial = grid.cut_off(n, time)
            plan = self.integrator.plans(trial)[n]
            return take_step(solvers, plan, trial, n, states[: plan.inputs])

        def take(time: float) -> tuple[float, Vec]:
            return step_to(time).times[-1], step_to(time).end

        share = 0.0 if end in grid.anchors else NEAR_FORMER if end in self._former else NEAR
        reach = share and share * float(grid.sizes[n : n + 2].min())
        firing = self._guards.first(solvers.system, take, start, end, reach)
        if firing is None or (firing.time == grid.times[-1] and firing.name != UNTIL):
            return step_to(end)
        moves = abs(firing.time - end) <= reach or firing.time > end
        self.use(grid.with_event(n, firing, moves, ends=firing.name == UNTIL))
        return step_to(firing.time)
