"""The checks on a run's error estimate, each made only when it is asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from gark_fem.estimation.budget import Budget, Frame, Indicators
from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.estimation.trust import calibration
from gark_fem.estimation.trust.damping import damping_doubts
from gark_fem.estimation.trust.extrapolation import Rates
from gark_fem.estimation.trust.narrow import narrow_data
from gark_fem.estimation.trust.unseen import KEPT, Unseen, as_vector, largest_first, short_data
from gark_fem.estimation.trust.verdict import Evidence, verdict
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.spaces.carried import data_levels
from gark_fem.results import Estimate
from gark_fem.runs.forward import Run
from gark_fem.stepping.probes import largest
from gark_fem.stepping.vectors import multiply

ROUNDING = 1e-15
UNSTABLE_REFERENCE = (
    "An explicit physics is unstable in the enriched space, though not in the problem's own. "
    "Use a smaller dt, or list it in `implicit`."
)


class Inquiry:
    """The evidence on each goal of a run. All methods are collective."""

    def __init__(
        self,
        run: Run,
        estimator: Estimator,
        found: Mapping[str, Indicators],
        enrich: str,
        earlier: Sequence[Estimate],
    ) -> None:
        self._run, self._estimator, self._found, self._enrich = run, estimator, found, enrich
        trajectory, references = run.trajectory, estimator.reference_goals or {}
        self._comm = trajectory.comm.tompi4py()
        rates = Rates.expected(trajectory.integrator.order, run.setup.model.degree, enrich)
        solver = calibration.solver_errors(trajectory)
        blind = enrich == "p" and bool(run.setup.meshes)
        self._functions = data_levels(run.discretization) if blind else None
        self.instabilities = self._instabilities()
        long_steps = [*self.instabilities, *damping_doubts(trajectory)]
        self._evidence = {
            name: Evidence(
                goal,
                references.get(name),
                rates,
                self._rounding(goal, found[name].frames),
                solver[name],
                earlier=[(cycle.goals[name], cycle.errors[name]) for cycle in earlier],
                functions=0.0 if self._functions is None else None,
                long_steps=long_steps,
                warnings=estimator.doubts,
                stable_steps=self._stable_steps(),
            )
            for name, goal in trajectory.goals.items()
        }

    def budgets(self) -> dict[str, Budget]:
        """The verdicts on the evidence so far."""
        return {
            name: Budget(**vars(own), verdict=verdict(own, self._evidence[name], self._comm))
            for name, own in self._found.items()
        }

    def allow(self, tolerances: Mapping[str, float]) -> None:
        self._add("tolerance", tolerances)

    def refine_in_time(self) -> None:
        self._add("time", calibration.time_changes(self._run.trajectory))

    def refine_in_space(self) -> None:
        run = self._run
        enriched: Any = self._estimator.enriched
        if getattr(enriched, "kind", None) != self._enrich:
            enriched = run.discretization.enriched(self._enrich)
        self._add(
            "space", calibration.space_changes(run.trajectory, enriched, run.stiffness.excess)
        )

    def remake_functions(self) -> None:
        if self._functions is not None:
            errors = calibration.function_errors(self._run.trajectory, *self._functions)
            self._add("functions", errors or {})

    def sample_data(self) -> None:
        run, grid = self._run, self._run.setup.grid
        frames = {name: own.frames for name, own in self._found.items()}
        scales = {k: max(abs(e.goal), 3 * e.tolerance) or 1.0 for k, e in self._evidence.items()}
        in_steps = short_data(run.trajectory, frames, run.setup.model.first, scales)
        cells: dict[str, list[Sequence[float]]] = {name: [] for name in frames}
        in_space = dict.fromkeys(frames, 0.0)
        if run.setup.meshes:
            for slab, amounts in narrow_data(run.trajectory, run.discretization, frames, scales):
                points = centres(run.setup.meshes[slab])
                for name, own in amounts.items():
                    in_space[name] += self._comm.allreduce(float(own.sum()))
                    top = np.argsort(-own)[: KEPT + 1]
                    step = grid.slabs[slab].start
                    entries = [(step, float(own[k]), *points[k].tolist()) for k in top]
                    cells[name] += self._comm.allreduce(entries)
        unseen = {}
        for name, own in in_steps.items():
            worst = int(own.argmax())
            unseen[name] = Unseen(
                self._notable(name, list(enumerate(own.tolist()))),
                self._notable(name, cells[name]),
                float(own.sum()),
                in_space[name],
                float(grid.times[worst : worst + 2].mean()),
            )
        self._add("unseen", unseen)

    def _notable(self, goal: str, entries: Sequence[Sequence[float]]) -> list[Sequence[float]]:
        """The entries that are worth refining for."""
        evidence, top = self._evidence[goal], max((entry[1] for entry in entries), default=0.0)
        least = max(1e-3 * top, 1e-3 * evidence.tolerance, evidence.rounding / 100)
        return largest_first([entry for entry in entries if entry[1] > min(least, top / 2)])

    def _add(self, kind: str, by_goal: Mapping[str, Any]) -> None:
        for name, value in by_goal.items():
            self._evidence[name] = replace(self._evidence[name], **{kind: value})

    def _rounding(self, goal: float, frames: Sequence[Frame]) -> float:
        """Each step may add a rounding error in proportion to Σ |λ_i y_i|."""
        run = self._run.trajectory
        system, scale = run.solvers(-1).system, abs(goal)
        for frame in frames[::-4]:
            if frame.slab == frames[-1].slab:
                adjoint = multiply(system.metric, as_vector(system, frame.adjoint))
                scale = max(scale, abs(adjoint).dot(abs(as_vector(system, frame.state))))
        return ROUNDING * (10 + len(run.grid)) * scale

    def _instabilities(self) -> Sequence[str]:
        run, stiffness = self._run.trajectory, self._run.stiffness
        if stiffness.excess > 1:
            return stiffness.warnings[:1]
        if stiffness.excess * calibration.MESH_STIFFENING < 1:
            return ()
        better = largest(self._estimator.state(len(run.ends) - 1, at_end=True))
        own = max(map(largest, [*run.starts, *run.ends]))
        return (UNSTABLE_REFERENCE,) if better > 100 * own > 0 else ()

    def _stable_steps(self) -> list[tuple[float, float, float]]:
        times, longest = self._run.setup.grid.times.tolist(), self._run.stiffness.longest.tolist()
        runs = [list(steps) for _, steps in groupby(range(len(longest)), longest.__getitem__)]
        limits = [(times[steps[0]], times[steps[-1] + 1], longest[steps[0]]) for steps in runs]
        return [limit for limit in limits if np.isfinite(limit[2])]
