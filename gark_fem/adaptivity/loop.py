"""The adaptive loop."""

from __future__ import annotations

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from petsc4py import PETSc
from pyadjoint import stop_annotating

from gark_fem.adaptivity import stopping
from gark_fem.adaptivity.meshes import adapted_meshes
from gark_fem.adaptivity.proposal import Situation, Strategy
from gark_fem.adaptivity.retry import RETRIED, estimate_with_retries
from gark_fem.adaptivity.slabs import recut
from gark_fem.adaptivity.target import Target
from gark_fem.errors import InputError, NumericalError
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.fem.meshes.refinement import obstacle_to_local_refinement
from gark_fem.methods import get_method
from gark_fem.progress import log
from gark_fem.results import Adaptation, Estimate
from gark_fem.runs.estimate import Cycle, Estimation
from gark_fem.runs.setup import Setup

WORTHWHILE = 1.2  # the least growth for which a limit is used up by one more cycle
FITTING_ATTEMPTS = 3


class _Stop(Exception):
    """There will be no further cycle. The message says why."""


@dataclass(frozen=True)
class Loop:
    """Each cycle, and the decision to stop, depend on the earlier cycles and on nothing else,
    except for the clock under `max_seconds`. So a resumed run goes as an unbroken one would."""

    first: Setup
    how: Estimation
    target: Target
    strategy: Strategy
    auto_slabs: bool = False
    started: float = field(default_factory=perf_counter)

    def run(self, earlier: Sequence[Estimate], finished: Callable[[Estimate], None]) -> Adaptation:
        """Go on from the earlier cycles. `finished` sees each new one."""
        cycles, target, outlook = list(earlier), self.target, ""
        while not (cycles and stopping.converged(cycles[-1], target)):
            if cycles and (outlook := stopping.out_of_reach(cycles, target) or ""):
                break
            try:
                cycles.append(self._next_cycle(cycles))
            except _Stop as stop:
                with stop_annotating():
                    outlook = stopping.outlook(self._situation(cycles), str(stop))
                break
            if self.first.meshes:  # they refer to themselves, and Python cannot see their size
                gc.collect()
            _log(cycles)
            finished(cycles[-1])
        last = cycles[-1]
        if any(RETRIED in cycle.warnings for cycle in cycles):
            last = replace(last, warnings=list(dict.fromkeys([*last.warnings, RETRIED])))
        ending = {"converged": not outlook, "tol": target.tol, "rtol": target.rtol}
        return Adaptation(**vars(last), **ending, cycles=cycles, outlook=outlook)  # type: ignore[arg-type]

    def _next_cycle(self, cycles: Sequence[Estimate]) -> Estimate:
        cycle = Cycle(cycles, self.target.allowed, _notes(self.first))
        if not cycles:
            return estimate_with_retries(self.first, self.how, cycle)
        if len(cycles) >= self.target.max_cycles:
            raise _Stop(f"The limit of {self.target.max_cycles} cycle(s) was reached.")
        with stop_annotating():
            setup = self._next_setup(self._situation(cycles))
        try:
            return estimate_with_retries(setup, self.how, cycle)
        except NumericalError as error:
            raise _Stop(f"The next cycle failed: {error}") from None

    def _situation(self, cycles: Sequence[Estimate]) -> Situation:
        last, method = cycles[-1], self.first.method
        if last.method != method.name:
            method = get_method(last.method)
        setup = replace(self.first, grid=last.grid, meshes=last.meshes, method=method)
        if self.auto_slabs:
            setup, last = recut(setup, last)
        return Situation(setup, [*cycles[:-1], last], self.target)

    def _next_setup(self, situation: Situation) -> Setup:
        """What the strategy asks for, if that is new and within the limits."""
        last, most_dofs = situation.last, self.target.max_dofs or inf
        too_large = _Stop(f"The next cycle would exceed the limit of {most_dofs:,.0f} dofs.")
        too_long = _Stop(f"The next cycle would exceed the limit of {self.target.max_seconds} s.")
        cell_room = most_dofs / last.dofs if last.meshes else inf
        if cell_room < 1:
            raise too_large
        seconds = self._seconds_left(last)
        cost_room = seconds / stopping.likely_seconds(last, last.dofs, last.steps)
        if cost_room < WORTHWHILE:
            raise too_long
        for _ in range(FITTING_ATTEMPTS):
            setup = self._proposed(
                replace(situation, cell_room=cell_room, cost_room=0.8 * cost_room)
            )
            dofs = _dofs(setup) if setup.meshes else last.dofs
            if dofs <= most_dofs or not last.meshes:
                break
            cell_room = 1 + (cell_room - 1) * 0.8 * (most_dofs - last.dofs) / (dofs - last.dofs)
        else:
            raise too_large
        if stopping.likely_seconds(last, dofs, len(setup.grid)) > seconds:
            raise too_long
        growth = dofs * len(setup.grid) / (last.dofs * last.steps)
        if dofs * WORTHWHILE > most_dofs and growth < WORTHWHILE and last.meshes:
            raise too_large
        if dofs == last.dofs and _same_steps(setup, situation.setup) and len(last.meshes) < 2:
            raise too_large if cell_room < inf else _Stop("The strategy refined nothing.")
        return setup

    def _proposed(self, situation: Situation) -> Setup:
        setup, proposal = situation.setup, self.strategy(situation)
        growth = [
            mesh.comm.allreduce(float((2.0 ** (mesh.topological_dimension * own.clip(0))).sum()))
            / count_cells(mesh)
            for mesh, own in zip(setup.meshes, proposal.levels, strict=True)
        ]
        try:
            setup.limits.check_steps(len(proposal.grid))
            dofs = setup.model.dofs(setup.meshes, self.how.enrich) * min(growth, default=1.0)
            setup.limits.check_dofs(dofs, PETSc.COMM_WORLD.size)
            meshes = adapted_meshes(setup, proposal.levels) if setup.meshes else setup.meshes
            method = proposal.method or setup.method
            setup = replace(setup, grid=proposal.grid, meshes=meshes, method=method)
            setup.check_limits(self.how.enrich)
        except InputError as error:
            raise _Stop(f"The next cycle is too large. {error}") from None
        return setup

    def _seconds_left(self, last: Estimate) -> float:
        if self.target.max_seconds is None:
            return inf
        comm: Any = last.meshes[0].comm if last.meshes else PETSc.COMM_WORLD.tompi4py()
        return float(comm.bcast(self.target.max_seconds - (perf_counter() - self.started)))


def _dofs(setup: Setup) -> float:
    """The mean over the steps."""
    model: Any = setup.model
    sizes = [model.on(mesh).u.function_space().dim() for mesh in setup.meshes]
    return float(np.average(sizes, weights=[len(steps) for steps in setup.grid.slabs]))


def _same_steps(one: Setup, other: Setup) -> bool:
    return np.array_equal(one.grid.times, other.grid.times) and one.method.name == other.method.name


def _notes(setup: Setup) -> list[str]:
    kind = obstacle_to_local_refinement(setup.meshes[0]) if setup.meshes else None
    note = f"Firedrake cannot refine a {kind} mesh locally, so adapt refines all cells alike."
    return [] if kind is None else [note]


def _log(cycles: Sequence[Estimate]) -> None:
    last = cycles[-1]
    log.info(
        "cycle %d: %d dofs, %d steps, goal %.8g, error %.3g ± %.2g%s",
        *(len(cycles), last.dofs, last.steps, last.goal),
        *(last.error.extrapolated, last.error.error_bar),
        "" if all(budget.trusted for budget in last.errors.values()) else " (not trusted)",
    )
