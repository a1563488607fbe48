"""The forward run that every job starts with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from pyadjoint import stop_annotating

from gark_fem.errors import NumericalError
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.limits import GIGABYTE
from gark_fem.results import Solution
from gark_fem.runs.setup import Setup
from gark_fem.stepping.forward.constraints import check_method
from gark_fem.stepping.forward.stiffness import StiffnessWatch
from gark_fem.stepping.forward.storage import Allowance
from gark_fem.stepping.forward.trajectory import Reached, Trajectory
from gark_fem.stepping.probes import largest

EXPLOSIVE = 1e12  # growth over a run that is more likely a mistake than physics


@dataclass(frozen=True)
class PartialRun:
    """What a failed run had computed: see `NumericalError.partial`."""

    time: float
    steps: int
    state: Any


class Run:
    """A finished forward run, and the clock and the warnings of the job that it belongs to."""

    def __init__(
        self, setup: Setup, keep_stages: bool, enrich: str | None = None, watch: bool = True
    ) -> None:
        """`enrich` names the enrichment that will follow, so that it counts against the limits.

        With `watch`, the run warns if the method does not suit the stiffness that it meets.
        """
        self.setup = setup
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.warnings: list[str] = []
        self.allowance = Allowance(setup.limits.storage * GIGABYTE)
        with self.phase("set-up"):
            setup.check_limits(enrich)
            self.discretization = setup.model.discretize(setup.meshes)
            allowance = self.allowance if keep_stages else None
            self.trajectory = Trajectory(
                self.discretization, setup.integrator(), setup.grid, allowance
            )
            check_method(self.trajectory.solvers(0).system, self.trajectory.integrator, setup.grid)
        with self.phase("forward"):
            self._march(watch)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time some work, and keep it off pyadjoint's tape."""
        start = perf_counter()
        with stop_annotating():
            yield
        self.seconds[name] += perf_counter() - start

    def solution(self) -> Solution:
        grid, meshes, run = self.setup.grid, self.setup.meshes, self.trajectory
        comm = run.comm.tompi4py()
        lengths = [len(steps) for steps in grid.slabs]
        cells = [count_cells(mesh) for mesh in meshes] or [0]
        return Solution(
            goals=run.goals,
            state=self._state,
            meshes=meshes,
            grid=grid,
            method=self.setup.method.name,
            fields=self._fields,
            dofs=_mean([start.getSize() for start in run.starts], lengths),
            cells=_mean(cells, lengths),
            warnings=list(dict.fromkeys([*self.setup.model.warnings, *self.warnings])),
            seconds=comm.bcast(dict(self.seconds)),
        )

    def _march(self, watched: bool) -> None:
        run, present = self.trajectory, self.discretization.function
        watch = StiffnessWatch(run)
        try:
            for n, step in run.march("forward"):
                if watched:
                    watch.see(n, step)
        except NumericalError as error:
            error.args = (" ".join([str(error), *watch.result().warnings]),)
            if isinstance(reached := error.partial, Reached):
                time = float(run.grid.times[reached.steps])
                error.partial = PartialRun(
                    time, reached.steps, present(reached.slab, reached.state)
                )
            raise
        self.stiffness = watch.result()
        self.warnings += self.stiffness.warnings
        start = largest(run.starts[0])
        if start and largest(run.ends[-1]) > EXPLOSIVE * max(start, 1.0):
            self.warnings.append(
                f"The state grew from {start:.2g} to {largest(run.ends[-1]):.2g}. If it should "
                "not, check the signs: the physics are the right side, so diffusion has a minus."
            )
        self._state = present(len(run.ends) - 1, run.ends[-1])
        self._fields = list(run.solvers(-1).system.fields)


def _mean(sizes: list[int], steps: list[int]) -> float:
    """Over the steps. It is a whole number where all slabs agree."""
    return sizes[0] if len(set(sizes)) == 1 else float(np.average(sizes, weights=steps))
