"""The work that `adapt` and `converge` share: checking the arguments and running the loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyadjoint import stop_annotating

from gark_fem.adaptivity.decision import Decision
from gark_fem.adaptivity.events import Event, Stop
from gark_fem.adaptivity.loop import Loop
from gark_fem.adaptivity.methods import with_suitable_method
from gark_fem.adaptivity.resources import Resources
from gark_fem.adaptivity.slabs import first_slabs, with_automatic_slabs
from gark_fem.adaptivity.state import Cycle, Freedom, State
from gark_fem.adaptivity.stopping import outlook
from gark_fem.collector import quick_collections
from gark_fem.deadline import OutOfTime
from gark_fem.decisions.objective import Objective
from gark_fem.decisions.search import Search
from gark_fem.derivatives.scalars import require_derivatives
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError, positive
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.jobs.freedoms import asked_for, named, warnings_on, with_shape_if_possible
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, unverified, verified
from gark_fem.jobs.saving import Folder, saving
from gark_fem.jobs.strategy import Rule, get_refiner
from gark_fem.progress import doing, log
from gark_fem.reliability.policy import Policy
from gark_fem.results import Adaptation, Estimate
from gark_fem.results.conversion import estimate_of, resumed_cycle, reviewed
from gark_fem.results.optima import ADAPTATIONS
from gark_fem.results.types import PROMISES
from gark_fem.results.unfinished import without_estimate
from gark_fem.sensitivities import parameters_asked, without_sensitivities


@dataclass(frozen=True)
class Request:
    """The arguments on what to reach, by which means, and within which limits."""

    tol: float | None
    rtol: float | None
    refine: str | Sequence[str] | None
    strategy: str | Rule
    slabs: int | str
    max_cycles: int
    max_dofs: float | None
    max_seconds: float | None


class Estimation(NamedTuple):
    """The arguments on how to estimate the error."""

    estimator: str
    enrich: str | None
    calibrate: bool | None


class Destination(NamedTuple):
    """The arguments on where to save the run."""

    out: Folder
    overwrite: bool
    resume: bool
    has_report: bool = True


class Searching(NamedTuple):
    """What makes the objective of a search and its first discretization, and its arguments."""

    pose: Callable[[Discretization, Policy], tuple[Objective, Discretization]]
    arguments: Mapping[str, object]


@quick_collections()
def run_cycles(
    job: str,
    problem: ProblemSource,
    request: Request,
    estimation: Estimation,
    destination: Destination,
    options: Options,
    searching: Searching | None = None,
) -> Adaptation:
    """Check the arguments, run the loop, and save each cycle as it ends."""
    choice = EstimatorChoice.checked(*estimation[:2])
    request = checked_request(None if searching else job, request)
    policy = Policy(estimation.calibrate, request.tol, request.rtol, PROMISES[job])
    refiner = get_refiner(request.strategy)
    freedoms = asked_for(job, request.refine, request.strategy == "tolerance")
    resources = Resources(request.max_cycles, request.max_dofs, request.max_seconds)
    out, overwrite, resume, has_report = destination
    # Of the two enrichments, a higher degree is the smaller.
    first = unverified(
        problem, options, estimation.enrich or ("p" if "degree" in freedoms else choice.enrich)
    )
    arguments = {**options, **estimation._asdict(), **vars(request)}
    if not isinstance(request.strategy, str):
        arguments["strategy"] = getattr(request.strategy, "__name__", "custom")
    search = None
    if searching:
        arguments = {**searching.arguments, **arguments, "estimator": None}
        with stop_annotating():
            objective, first = searching.pose(verified(first, options), policy)
        search = Search(objective)
    try:
        # A resumed run has cycles to return, but only once the problem is set up.
        with nullcontext() if resume else resources.deadline(first.comm, is_first=True):
            first = first_slabs(first if search else verified(first, options), request.slabs)
            freedoms = _possible(job, first, freedoms, request, options)
    except OutOfTime:
        stop, state = (
            Stop(Event.OUT_OF_TIME, (request.max_seconds,)),
            State(policy, choice, freedoms),
        )
        with saving(out, job, problem, first, arguments, overwrite, is_set_up=False) as recorder:
            last = without_estimate(first, None, choice)
            return recorder.finish(_adaptation(job, last, [], state, stop, search))
    if "method" in freedoms:
        first = with_suitable_method(first)
    keeps_enrichment = estimation.enrich is not None or "degree" not in freedoms
    arguments["enrich"] = choice.enrich if keeps_enrichment else None
    with (
        stop_annotating(),
        saving(out, job, problem, first, arguments, overwrite, resume) as recorder,
    ):
        cycles = list(recorder.earlier)
        earlier = tuple(resumed_cycle(saved, first) for saved in cycles)
        state = State(policy, choice, freedoms, keeps_enrichment, earlier)
        automatic = request.slabs == "auto"
        loop = Loop(
            with_automatic_slabs(refiner) if automatic else refiner, resources, state, search
        )
        for cycle in loop.run(first):
            cycles.append(estimate_of(cycle, cycle.events, cycle.decision))
            _log(cycles)
            recorder.add_cycle(cycles[-1])
        last = cycles[-1] if cycles else without_estimate(first, loop.forward, choice)
        if cycles:
            _require_smoothness(loop.state.last, search)
        result = _adaptation(job, last, cycles, loop.state, loop.stop, search)
        return recorder.finish(result, has_report)


def _require_smoothness(last: Cycle, search: Search | None) -> None:
    """Refuse a jump that derivatives would miss, and that the first run did not meet."""
    given = last.discretization
    if search:
        point = np.array([last.goals[name] for name in search.box.names])
        require_derivatives(
            search.objective.plain(given, search.box.clipped(point)), search.box.names
        )
    elif names := parameters_asked(given.model.written.named_goals):
        require_derivatives(given.posed({}, without_sensitivities), names)


@doing("finding out what may be refined")
def _possible(
    job: str,
    first: Discretization,
    freedoms: frozenset[Freedom],
    request: Request,
    options: Options,
) -> frozenset[Freedom]:
    """Return the freedoms that the problem and the arguments leave, and warn of the others."""
    freedoms = with_shape_if_possible(first, freedoms, asked=request.refine is not None)
    first.model.warnings += warnings_on(job, first, freedoms)
    if options.get("method") is not None or first.model.method is not None:
        freedoms -= {"method"}
    return freedoms - {"steps"} if first.model.structure.steady else freedoms


def checked_request(job: str | None, request: Request) -> Request:
    """Return the request with positive numbers, and with `refine` as one text in a fixed order.

    The `job` is given if it needs a tolerance.
    """
    if job and request.tol is None and request.rtol is None:
        raise InputError(f"{job} needs a tolerance. Give --tol, --rtol or both.")

    def number(name: str) -> float | None:
        value = getattr(request, name)
        return None if value is None else positive(name, value)

    return replace(
        request,
        tol=number("tol"),
        rtol=number("rtol"),
        max_dofs=number("max_dofs"),
        max_seconds=number("max_seconds"),
        refine=None if request.refine is None else ",".join(named(request.refine)),
    )


def _adaptation(
    job: str,
    last: Estimate,
    cycles: Sequence[Estimate],
    state: State,
    stop: Stop,
    search: Search | None,
) -> Adaptation:
    """Return the result, which is the last cycle with a warning for each event of any cycle."""
    events = [event.value for cycle in cycles for event in cycle.events]
    warnings = list(dict.fromkeys([*last.warnings, *events]))
    if search and not cycles:
        last = replace(last, decision=Decision(search.objective.kind, search.box.bounds))
    return ADAPTATIONS.get(job, Adaptation)(
        **vars(replace(last, warnings=warnings)),
        cycles=reviewed(cycles),
        converged=stop.event is Event.CONVERGED,
        tol=state.policy.tol,
        rtol=state.policy.rtol,
        outlook=outlook(state, stop),
        promise=state.policy.promise,
    )


def _log(cycles: Sequence[Estimate]) -> None:
    last = cycles[-1]
    log.info(
        "cycle %d: %d dofs%s, goal %.8g, error %.3g ± %.2g%s",
        *(len(cycles), last.dofs, f", {last.steps} steps" * (last.steps > 1), last.goal),
        *(last.error.extrapolated, last.error.error_bar),
        "" if all(budget.trusted for budget in last.errors.values()) else " (not trusted)",
    )
