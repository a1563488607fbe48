"""How a run changes with the time of one of its events.

An event is a step boundary whose time τ is an unknown, with the equation that its guard lies on its
level. Moving it changes the step that ends there and the one that starts there, and no other. Their
derivatives by τ are central differences.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

from gark_fem.errors import NumericalError
from gark_fem.stepping.forward.stages import take_step
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.linear_goal import LinearGoal, Reading
from gark_fem.stepping.vectors import Vec

MOVE = 1e-3  # An event is moved by this share of the shorter of its two steps.
_MOTIONS: WeakKeyDictionary[Trajectory, dict[int, Motion]] = WeakKeyDictionary()


class StepRates(NamedTuple):
    """The derivatives by τ of a step's end, and of what it adds to each running goal."""

    end: Vec
    increments: Mapping[str, float]


def motion_of(run: Trajectory, boundary: int) -> Motion:
    """Return the motion of the event at a boundary. All sweeps over a run share it."""
    known = _MOTIONS.setdefault(run, {})
    if boundary not in known:
        known[boundary] = Motion(proxy(run), boundary)
    return known[boundary]


class Motion:
    """The derivatives by the time of the event at a boundary, for fixed states before it."""

    def __init__(self, run: Trajectory, boundary: int) -> None:
        self._run, self._n = run, boundary
        move = MOVE * run.grid.sizes[boundary - 1 : boundary + 1].min()
        self._grids = [run.grid.moved(boundary, sign * move) for sign in (1, -1)]
        self._times = [float(grid.times[boundary]) for grid in self._grids]
        self._width = self._times[0] - self._times[1]
        self.guard = Reading(run.grid.event_at[boundary], "reading", boundary, False, 1.0)
        step = run.step(boundary - 1)
        inputs = [step.values[k] for k in range(step.plan.inputs)]
        self.before = self._rates(boundary - 1, [inputs] * 2)
        self.after: StepRates | None = None
        """Those of the step that starts at the event, unless the run ends there."""
        if boundary < len(run.grid):
            restart = run.restart(boundary, step.end)
            self._starts = [replace(restart, t=t).state() for t in self._times]
            moved = zip(self._times, self._starts, strict=True)
            self.after = self._rates(boundary, [[run.entered(boundary, *k)] for k in moved])
        part, t, y = self.guard.on(run)
        slope = part.gradient(t, y).dot(self.before.end)
        self.rate = float(slope + self._of_reading(self.guard))
        """The derivative of the guard."""
        if not self.rate:
            raise NumericalError(
                f"The reading of `{self.guard.goal}` only grazes its level at t = {t:.6g}, so the "
                "time of that event has no derivative and no error estimate."
            )

    def direct(self, goal: LinearGoal) -> float:
        """Return the derivative of a goal, without its changes through the ends of the steps."""
        total = sum(k.weight * self._of_reading(k) for k in goal.readings.get(self._n, ()))
        total += self._quotient(*map(goal.on_grid, self._grids))
        for n, rates in ((self._n - 1, self.before), (self._n, self.after)):
            if rates is not None:
                total += sum(w * rates.increments[k] for k, w in goal.running(n).items())
        return float(total)

    def _of_reading(self, reading: Reading) -> float:
        part, _, y = reading.on(self._run)
        states = self._starts if reading.starts else [y, y]
        times = (reading.moment.time(grid) for grid in self._grids)
        return self._quotient(*map(part.value, times, states))

    def _quotient(self, later: float, earlier: float) -> float:
        return (later - earlier) / self._width

    def _rates(self, n: int, inputs: Sequence[Sequence[Vec]]) -> StepRates:
        (later, more), (earlier, less) = map(self._retaken, [n, n], self._grids, inputs)
        increments = {name: self._quotient(more[name], less[name]) for name in more}
        return StepRates((later - earlier) / self._width, increments)

    def _retaken(
        self, n: int, grid: TimeGrid, inputs: Sequence[Vec]
    ) -> tuple[Vec, dict[str, float]]:
        run = self._run
        plan = run.integrator.plans(grid)[n]
        step = take_step(run.solvers(n), plan, grid, n, inputs)
        return step.end, run.increments_of(n, step)
