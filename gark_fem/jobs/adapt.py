"""Refinement to a tolerance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from pyadjoint import stop_annotating

from gark_fem.adaptivity.events import Event, Stop
from gark_fem.adaptivity.loop import Loop
from gark_fem.adaptivity.resources import Resources
from gark_fem.adaptivity.slabs import first_slabs, with_automatic_slabs
from gark_fem.adaptivity.state import State
from gark_fem.adaptivity.stopping import outlook
from gark_fem.errors import InputError, positive
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.fem.meshes.refinement import obstacle_to_local_refinement
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.jobs.strategy import Rule, get_refiner
from gark_fem.progress import log
from gark_fem.reliability.policy import Policy
from gark_fem.results import Adaptation, Estimate
from gark_fem.results.conversion import estimate_of, resumed_cycle


def adapt(
    problem: ProblemSource,
    tol: float | None = None,
    *,
    rtol: float | None = None,
    strategy: str | Rule = "tolerance",
    slabs: int | str = 1,
    max_cycles: int = 20,
    max_dofs: float | None = None,
    max_seconds: float | None = None,
    resume: bool = False,
    estimator: str = "secant",
    enrich: str | None = None,
    calibrate: bool | None = None,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Adaptation:
    """Refine in space and time until each goal's error is within max(tol, rtol |goal|).

    `strategy` is "tolerance", "percentile", "uniform" or a `Rule` of your own. A run that stops
    at one of its limits returns its last cycle, with `converged` false and an `outlook`.
    """
    choice = EstimatorChoice.checked(estimator, enrich)
    if tol is None and rtol is None:
        raise InputError("adapt needs a tolerance. Give --tol, --rtol or both.")
    numbers = {"tol": tol, "rtol": rtol, "max_dofs": max_dofs, "max_seconds": max_seconds}
    numbers = {name: None if x is None else positive(name, x) for name, x in numbers.items()}
    tol, rtol, max_dofs, max_seconds = numbers.values()
    policy, refiner = Policy(calibrate, tol, rtol), get_refiner(strategy)
    resources = Resources(max_cycles, max_dofs, max_seconds)
    first = first_slabs(prepare(problem, **options), slabs)
    first.model.warnings += [
        f"Firedrake cannot refine a {kind} mesh locally, so adapt refines all cells alike."
        for kind in filter(None, map(obstacle_to_local_refinement, first.meshes[:1]))
    ]
    name = strategy if isinstance(strategy, str) else getattr(strategy, "__name__", "custom")
    arguments = {**options, **vars(choice), "calibrate": calibrate, **numbers}
    arguments |= {"max_cycles": max_cycles, "strategy": name, "slabs": slabs}
    with (
        stop_annotating(),
        saving(out, "adapt", problem, first, arguments, overwrite, resume) as recorder,
    ):
        cycles = list(recorder.earlier)
        state = State(policy, tuple(resumed_cycle(saved, first) for saved in cycles))
        loop = Loop(
            choice, with_automatic_slabs(refiner) if slabs == "auto" else refiner, resources, state
        )
        for cycle in loop.run(first):
            cycles.append(estimate_of(cycle, cycle.events))
            _log(cycles)
            recorder.add_cycle(cycles[-1])
        return recorder.finish(_adaptation(cycles, loop.state, loop.stop))


def _adaptation(cycles: Sequence[Estimate], state: State, stop: Stop) -> Adaptation:
    """The result is the last cycle, and it warns of the events of all cycles."""
    events = [event.value for cycle in cycles for event in cycle.events]
    return Adaptation(
        **vars(replace(cycles[-1], warnings=list(dict.fromkeys([*cycles[-1].warnings, *events])))),
        cycles=cycles,
        converged=stop.event is Event.CONVERGED,
        tol=state.policy.tol,
        rtol=state.policy.rtol,
        outlook=outlook(state, stop),
    )


def _log(cycles: Sequence[Estimate]) -> None:
    last = cycles[-1]
    log.info(
        "cycle %d: %d dofs, %d steps, goal %.8g, error %.3g ± %.2g%s",
        *(len(cycles), last.dofs, last.steps, last.goal),
        *(last.error.extrapolated, last.error.error_bar),
        "" if all(budget.trusted for budget in last.errors.values()) else " (not trusted)",
    )
