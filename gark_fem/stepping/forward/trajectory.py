"""The forward sweep over slabs and steps, and its stored result."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Protocol

import numpy as np

from gark_fem.errors import NumericalError
from gark_fem.goals import formulas
from gark_fem.progress import track
from gark_fem.stepping.forward.curves import Moment
from gark_fem.stepping.forward.readings import Readings
from gark_fem.stepping.forward.restarts import Restart
from gark_fem.stepping.forward.stages import take_step
from gark_fem.stepping.forward.start import initial_state
from gark_fem.stepping.forward.storage import Allowance, Store
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.integrator import Integrator
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import Mode, System, Transfer, mode_after
from gark_fem.stepping.vectors import Array, Vec, release


class Slabs(Protocol):
    """A system for each slab of time. They share their physics' and goals' names."""

    def solvers(self, slab: int) -> Solvers: ...

    def transfer(self, slab: int) -> Transfer:
        """Return the map into this slab from the one before."""


class AlteredSlabs:
    """Other `Slabs` with each system replaced by `alter(slab, system)`."""

    def __init__(self, slabs: Slabs, alter: Callable[[int, System], System]) -> None:
        self.transfer = slabs.transfer
        self.solvers = lru_cache(maxsize=1)(lambda k: Solvers(alter(k, slabs.solvers(k).system)))


@dataclass(frozen=True)
class Reached:
    """The last good state of a run that failed."""

    slab: int
    steps: int
    state: Vec


class Trajectory:
    """A forward run. It keeps its stages if it is given an allowance of memory.

    Events happen where its grid says. `Locating` finds those times.
    """

    def __init__(
        self,
        slabs: Slabs,
        integrator: Integrator,
        grid: TimeGrid,
        allowance: Allowance | None = None,
    ) -> None:
        self.slabs, self.integrator = slabs, integrator
        self._store = None if allowance is None else Store(allowance)
        system = slabs.solvers(0).system
        self.comm, goals = system.comm, system.goals
        self._windows = {name: goal.window for name, goal in goals.items()}
        self.starts: list[Vec] = []
        """The state at the start of each slab."""
        self.ends: list[Vec] = []
        self.sides: dict[int, tuple[Vec, Vec]] = {}
        """The states before and after each event, by its boundary."""
        self.increments = {name: np.zeros(0) for name in goals}
        """What each step adds to the integral of each running goal."""
        self.formulas = system.formulas or formulas(dict.fromkeys(goals))
        self.kinds = {name: set(goal.parts) for name, goal in goals.items()}
        """Which of the parts "final", "running" and "reading" each simple goal has."""
        self.readings = Readings(goals)
        self.parts: dict[str, float] = {}
        """The values of the simple goals. For a curve or a profile, see `Readings.shares`."""
        self.goals: dict[str, float] = {}
        self.outputs: dict[str, Array] = {}
        """All entries of each of the user's goals. Most have one."""
        self.use(grid)

    def use(self, grid: TimeGrid) -> None:
        """Take a grid for the steps that are yet to come."""
        self.grid, self.plans = grid, self.integrator.plans(grid)
        self.slab_of = np.repeat(range(len(grid.slabs)), [len(steps) for steps in grid.slabs])
        self._boundaries = list(grid.event_at)
        self._modes = [*accumulate(grid.event_at.values(), mode_after, initial=Mode())]
        for name, known in self.increments.items():
            self.increments[name] = np.append(known, np.zeros(len(grid)))[: len(grid)]

    def run(self, label: str = "forward") -> Trajectory:
        for _ in self.march(label):
            pass
        return self

    def march(self, label: str) -> Iterator[tuple[int, Step]]:
        """Take the steps one by one. The goals are known once all are taken."""
        states: list[Vec] = []
        for n in self.numbers(label):
            slab, t = int(self.slab_of[n]), float(self.grid.times[n])
            if n == 0:
                states = [self.first_state(self.grid.first_time)]
            elif n in self.grid.event_at:
                self.sides[n] = states[0], self.restart(n, states[0]).state()
                states = [self.sides[n][1]]
            if n == 0 or n in self.grid.breaks:
                self._read(Moment(n, True), states[0])
            if self.opens_slab(n):
                states = [self.entered(n, t, states[0])]
                self.starts += states
            try:
                step = self.advance(n, states)
            except NumericalError as error:
                error.partial = Reached(slab, n, states[0])
                raise
            states = [step.end, *states[: self.integrator.depth - 1]]
            if n == self.grid.slabs[slab][-1]:
                self.ends.append(step.end)
            self._record(n, step)
            yield n, step
        self._evaluate_goals()

    def numbers(self, label: str) -> Iterable[int]:
        """Go through the numbers of the steps that the run takes."""
        return self.visit(range(len(self.grid)), label)

    def visit(self, steps: range, label: str) -> Iterable[int]:
        """Go through step numbers, showing progress and freeing what the last steps dropped.

        Each slab's solvers learn of its steps, since they may have been made anew.
        """
        slab = None
        for n in track(steps, label):
            if slab != self.slab_of[n]:
                slab = int(self.slab_of[n])
                self.slabs.solvers(slab).expect(self.grid.sizes[self.grid.slabs[slab]])
            if n % 8 == 0:
                release(self.comm)
            yield n

    def solvers(self, n: int) -> Solvers:
        """Return the solvers of step n, and put all systems into the mode of that step."""
        solvers = self.slabs.solvers(int(self.slab_of[n]))
        if solvers.system.events:
            solvers.system.switch.mode = self.mode(n)
        return solvers

    def mode(self, n: int) -> Mode:
        return self._modes[bisect_right(self._boundaries, n % len(self.grid))]

    def opens_slab(self, n: int) -> bool:
        return n == self.grid.slabs[self.slab_of[n]].start

    def step(self, n: int) -> Step:
        """Return step n, rebuilt from its stored stages."""
        assert self._store is not None
        system, plan = self.solvers(n).system, self.plans[n]
        step = Step.on_grid(system, plan, self.grid, n)
        nodes = step.solved_nodes()
        stored = self._store.load(n, [self.starts[self.slab_of[n]]] * len(nodes))
        return step.mapped(system, dict(zip(nodes, stored, strict=True)).__getitem__)

    def system_at(self, boundary: int) -> System:
        """Return the system of the step that ends at a boundary. At the start it is the first."""
        return self.solvers(max(boundary - 1, 0)).system

    def state_at(self, boundary: int) -> Vec:
        """Return the state at a step boundary, on the mesh of the step that ends there."""
        if boundary == len(self.grid):
            return self.ends[-1]
        return self.step(boundary - 1).end if boundary else self.starts[0]

    def at(self, moment: Moment) -> tuple[System, Vec]:
        """Return the system, in its mode, and the state that are read at a moment."""
        n = moment.boundary
        y = self.sides[n][moment.starts] if n in self.sides else self.state_at(n)
        return self._system_at(moment), y

    def restart(self, boundary: int, y: Vec) -> Restart:
        """Return the event at a boundary, which happens on the mesh of the step that ends there."""
        name, t = self.grid.event_at[boundary], Moment(boundary, True).time(self.grid)
        solvers, mode = self.solvers(boundary - 1), self.mode(boundary - 1)
        return Restart(solvers, name, mode, t, y)

    def running_weights(self, goal: str) -> Array:
        """Return the derivative of a running goal by each step's h Σ b_j G(Y_j)."""
        weights = self.grid.inside(self._windows[goal]).astype(float)
        for n in reversed(range(len(self.grid))):
            for k, carry in enumerate(self.plans[n].carry):
                weights[n - 1 - k] += carry * weights[n]
        return weights

    def first_state(self, t: float) -> Vec:
        return initial_state(self.solvers(0), t)

    def entered(self, n: int, t: float, y: Vec) -> Vec:
        """Return the state with which step n starts, on the mesh of its slab."""
        if n and self.opens_slab(n):
            return self.slabs.transfer(int(self.slab_of[n])).apply(t, y)
        return y

    def advance(self, n: int, states: Sequence[Vec]) -> Step:
        """Take step n from the last states, of which the latest comes first."""
        plan = self.plans[n]
        return take_step(self.solvers(n), plan, self.grid, n, states[: plan.inputs])

    def increments_of(self, n: int, step: Step) -> dict[str, float]:
        """Return what a step would add to each running goal, if it were step n."""
        return {
            name: step.integral(goal.running)
            + sum(c * self.increments[name][n - 1 - k] for k, c in enumerate(step.plan.carry))
            for name, goal in step.system.goals.items()
            if goal.running is not None
        }

    def why_missing(self, name: str) -> str:
        """Return a sentence on why one of the user's goals has no value, if it has none."""
        return self.readings.why_missing(self.formulas[name].parts)

    def _system_at(self, moment: Moment) -> System:
        system = self.system_at(moment.boundary)
        if moment.starts and system.events:
            system.switch.mode = self.mode(moment.boundary)
        return system

    def _record(self, n: int, step: Step) -> None:
        if self._store is not None:
            self._store.append([step.values[k] for k in step.solved_nodes()], step.plan.inputs)
        for name, increment in self.increments_of(n, step).items():
            self.increments[name][n] = increment
        self._read(Moment(n + 1), step.end)

    def _read(self, moment: Moment, y: Vec) -> None:
        if self.readings.is_wanted:
            self.readings.take(self._system_at(moment), self.grid, moment, y)

    def _evaluate_goals(self) -> None:
        self.readings.finish(self.grid, self.integrator.order)
        entries = {}
        for name, goal in self.solvers(-1).system.goals.items():
            value = float(self.increments[name][self.grid.inside(goal.window)].sum())
            if goal.final is not None:
                value += goal.final.value(self.grid.last_time, self.ends[-1])
            entries[name] = value + self.readings.values(name)
            if len(entries[name]):  # A guard has none if its event has not happened.
                self.parts[name] = float(entries[name] @ self.readings.shares(name))
        for name, formula in self.formulas.items():
            value = formula.value(self.parts)
            if not np.isfinite(np.hstack([value, *(entries[k] for k in formula.parts)])).all():
                error = NumericalError(
                    f"The goal {name!r} is not finite, though the state is. "
                    "Check that it is defined for every value that the state takes."
                )
                error.partial = Reached(len(self.ends) - 1, len(self.grid), self.ends[-1])
                raise error
            self.goals[name], self.outputs[name] = value, entries.get(name, np.array([value]))
