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
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.jobs.strategy import Rule, get_refiner
from gark_fem.progress import log
from gark_fem.reliability.policy import Policy
from gark_fem.results import Adaptation, Estimate
from gark_fem.results.conversion import estimate_of, resumed_cycle


@with_shared_arguments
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
    """Refine in space and time until the error of each goal is within a tolerance.

    A run has converged when every estimate is trusted, and its time error, its space error and its
    error bar add up to no more than max(``tol``, ``rtol`` · |goal|).

    Parameters
    ----------
    tol : float, optional
        The absolute error that is allowed. Give ``tol``, ``rtol`` or both.
    rtol : float, optional
        The error that is allowed as a fraction of the goal.
    strategy : {"tolerance", "percentile", "uniform"} or function, default "tolerance"
        "tolerance" takes the cheapest refinement that is predicted to meet the tolerance.
        "percentile" halves the worst tenth of the cells and the worst fifth of the steps, and
        "uniform" halves all. A function takes the last cycle's ``Estimate``, and returns how often
        to halve each of this rank's cells and each step. Each of the two answers is an array of
        whole numbers or booleans, or one number for all. With several slabs, the first may be a
        list with an answer for each slab.
    slabs : int or "auto", default 1
        The number of spans of time that each get a mesh of their own.
    max_cycles : int, default 20
        Stop after so many cycles.
    max_dofs : float, optional
        Stop rather than exceed so many unknowns. The first cycle always runs.
    max_seconds : float, optional
        Stop rather than start a cycle that is predicted to end after this wall time.
    resume : bool, default False
        Go on from the cycles that are saved in ``out``.

    Returns
    -------
    Adaptation
        The last cycle, with all cycles. If a limit stopped the run, ``converged`` is false and
        ``outlook`` says what the tolerance would probably take.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or the first cycle would exceed the limits.
    NumericalError
        If the first cycle fails even with shorter steps. A later failure ends the run unconverged.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.adapt("catenary", tol=1e-3)
    >>> result.converged, abs(result.goal - 3.3559) < 1e-3
    (True, True)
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
