"""The forward sweep over slabs and steps, and its stored result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from gark_fem.errors import NumericalError
from gark_fem.goals import formulas
from gark_fem.progress import track
from gark_fem.stepping.forward.peaks import Curve, moments_of
from gark_fem.stepping.forward.stages import take_step
from gark_fem.stepping.forward.start import initial_state
from gark_fem.stepping.forward.storage import Allowance, Store
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.integrator import Integrator
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import System, Transfer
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
    """A forward run. It keeps its stages if it is given an allowance of memory."""

    def __init__(
        self,
        slabs: Slabs,
        integrator: Integrator,
        grid: TimeGrid,
        allowance: Allowance | None = None,
    ) -> None:
        self.slabs, self.integrator, self.grid = slabs, integrator, grid
        self.plans = integrator.plans(grid)
        self.slab_of = np.repeat(range(len(grid.slabs)), [len(steps) for steps in grid.slabs])
        self._store = None if allowance is None else Store(allowance)
        system = slabs.solvers(0).system
        self.comm = system.comm
        self._windows = {name: goal.window for name, goal in system.goals.items()}
        self.starts: list[Vec] = []
        """The state at the start of each slab."""
        self.ends: list[Vec] = []
        self.increments = {name: np.zeros(len(grid)) for name in system.goals}
        """What each step adds to the integral of each running goal."""
        self.formulas = system.formulas or formulas(dict.fromkeys(system.goals))
        self.kinds = {name: set(goal.parts) for name, goal in system.goals.items()}
        """Which of the parts "final", "running" and "peak" each simple goal has."""
        peaks = [name for name, kinds in self.kinds.items() if "peak" in kinds]
        self._moments = moments_of(grid, system) if peaks else []
        self._samples: dict[str, list[float]] = {name: [] for name in peaks}
        self.curves: dict[str, Curve] = {}
        """For each peak, the course over time of the quantity whose maximum it is."""
        self.parts: dict[str, float] = {}
        """The values of the simple goals."""
        self.goals: dict[str, float] = {}

    def run(self, label: str = "forward") -> Trajectory:
        for _ in self.march(label):
            pass
        return self

    def march(self, label: str) -> Iterator[tuple[int, Step]]:
        """Take the steps one by one. The goals are known once all are taken."""
        depth = max(plan.inputs for plan in set(self.plans))
        states: list[Vec] = []
        for n in self.visit(range(len(self.grid)), label):
            slab, plan = int(self.slab_of[n]), self.plans[n]
            if self.opens_slab(n):
                states = [self.enter(slab, float(self.grid.times[n]))]
                self.starts += states
                if n == 0:
                    self._sample(0, states[0])
            try:
                step = self.advance(n, states[: plan.inputs])
            except NumericalError as error:
                error.partial = Reached(slab, n, states[0])
                raise
            states = [step.end, *states[: depth - 1]]
            if n == self.grid.slabs[slab][-1]:
                self.ends.append(step.end)
            self._record(n, step)
            yield n, step
        self._evaluate_goals()

    def visit(self, steps: range, label: str) -> Iterable[int]:
        """Go through step numbers, showing progress and freeing what the last steps dropped.

        Each slab's solvers learn of its steps, since they may have been made anew.
        """
        slab = None
        for n in track(steps, label):
            if slab != self.slab_of[n]:
                slab = int(self.slab_of[n])
                self.solvers(n).expect(self.grid.sizes[self.grid.slabs[slab]])
            if n % 8 == 0:
                release(self.comm)
            yield n

    def solvers(self, n: int) -> Solvers:
        return self.slabs.solvers(int(self.slab_of[n]))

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

    def running_weights(self, goal: str) -> Array:
        """Return the derivative of a running goal by each step's h Σ b_j G(Y_j)."""
        weights = self.grid.inside(self._windows[goal]).astype(float)
        for n in reversed(range(len(self.grid))):
            for k, carry in enumerate(self.plans[n].carry):
                weights[n - 1 - k] += carry * weights[n]
        return weights

    def enter(self, slab: int, t: float) -> Vec:
        """Return the state with which a slab starts."""
        if slab == 0:
            return initial_state(self.slabs.solvers(0), t)
        return self.slabs.transfer(slab).apply(t, self.ends[-1])

    def advance(self, n: int, inputs: Sequence[Vec]) -> Step:
        return take_step(self.solvers(n), self.plans[n], self.grid, n, inputs)

    def _record(self, n: int, step: Step) -> None:
        if self._store is not None:
            self._store.append([step.values[k] for k in step.solved_nodes()], step.plan.inputs)
        self._sample(n + 1, step.end)
        for name, goal in step.system.goals.items():
            if goal.running is not None:
                increments = self.increments[name]
                carried = sum(c * increments[n - 1 - k] for k, c in enumerate(step.plan.carry))
                increments[n] = carried + step.integral(goal.running)

    def _sample(self, boundary: int, y: Vec) -> None:
        """Evaluate the quantity of each peak at the moments of a step boundary."""
        for name, values in self._samples.items():
            peak = self.system_at(boundary).goals[name].parts["peak"]
            due = (
                k for k in self._moments[len(values) : len(values) + 2] if k.boundary == boundary
            )
            values += [peak.value(moment.time(self.grid), y) for moment in due]

    def _evaluate_goals(self) -> None:
        degree = max(self.integrator.order, 2)
        for name, goal in self.solvers(-1).system.goals.items():
            value = float(self.increments[name][self.grid.inside(goal.window)].sum())
            if goal.final is not None:
                value += goal.final.value(float(self.grid.times[-1]), self.ends[-1])
            if goal.peak is not None:
                samples = np.array(self._samples[name])
                self.curves[name] = Curve(self.grid, self._moments, samples, degree, goal.window)
                value += self.curves[name].peak
            self.parts[name] = value
        for name, formula in self.formulas.items():
            value = formula.value(self.parts)
            if not np.isfinite([value, *(self.parts[k] for k in formula.parts)]).all():
                error = NumericalError(
                    f"The goal {name!r} is not finite, though the state is. "
                    "Check that it is defined for every value that the state takes."
                )
                error.partial = Reached(len(self.ends) - 1, len(self.grid), self.ends[-1])
                raise error
            self.goals[name] = value
