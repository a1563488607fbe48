"""The work that `adapt` and `converge` share: checking the arguments and running the loop."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

from pyadjoint import stop_annotating

from gark_fem.adaptivity.events import Event, Stop
from gark_fem.adaptivity.loop import Loop
from gark_fem.adaptivity.methods import with_suitable_method
from gark_fem.adaptivity.resources import Resources
from gark_fem.adaptivity.slabs import first_slabs, with_automatic_slabs
from gark_fem.adaptivity.state import Freedom, State
from gark_fem.adaptivity.stopping import outlook
from gark_fem.collector import quick_collections
from gark_fem.deadline import OutOfTime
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
from gark_fem.results.types import PROMISES
from gark_fem.results.unfinished import without_estimate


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


@quick_collections()
def run_cycles(
    job: str,
    problem: ProblemSource,
    request: Request,
    estimation: Estimation,
    destination: Destination,
    options: Options,
) -> Adaptation:
    """Check the arguments, run the loop, and save each cycle as it ends."""
    choice, request = EstimatorChoice.checked(*estimation[:2]), _checked(job, request)
    policy = Policy(estimation.calibrate, request.tol, request.rtol, PROMISES[job])
    refiner = get_refiner(request.strategy)
    freedoms = asked_for(job, request.refine, request.strategy == "tolerance")
    resources = Resources(request.max_cycles, request.max_dofs, request.max_seconds)
    out, overwrite, resume = destination
    # Of the two enrichments, a higher degree is the smaller.
    first = unverified(
        problem, options, estimation.enrich or ("p" if "degree" in freedoms else choice.enrich)
    )
    arguments = {**options, **estimation._asdict(), **vars(request)}
    if not isinstance(request.strategy, str):
        arguments["strategy"] = getattr(request.strategy, "__name__", "custom")
    try:
        # A resumed run has cycles to return, but only once the problem is set up.
        with nullcontext() if resume else resources.deadline(first.comm, is_first=True):
            first = first_slabs(verified(first, options), request.slabs)
            freedoms = _possible(job, first, freedoms, request, options)
    except OutOfTime:
        stop, state = (
            Stop(Event.OUT_OF_TIME, (request.max_seconds,)),
            State(policy, choice, freedoms),
        )
        with saving(out, job, problem, first, arguments, overwrite, is_set_up=False) as recorder:
            last = without_estimate(first, None, choice)
            return recorder.finish(_adaptation(last, [], state, stop))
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
        loop = Loop(with_automatic_slabs(refiner) if automatic else refiner, resources, state)
        for cycle in loop.run(first):
            cycles.append(estimate_of(cycle, cycle.events))
            _log(cycles)
            recorder.add_cycle(cycles[-1])
        last = cycles[-1] if cycles else without_estimate(first, loop.forward, choice)
        return recorder.finish(_adaptation(last, cycles, loop.state, loop.stop))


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


def _checked(job: str, request: Request) -> Request:
    """Return the request with positive numbers, and with `refine` as one text in a fixed order."""
    if request.tol is None and request.rtol is None:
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


def _adaptation(last: Estimate, cycles: Sequence[Estimate], state: State, stop: Stop) -> Adaptation:
    """Return the result, which is the last cycle with a warning for each event of any cycle."""
    events = [event.value for cycle in cycles for event in cycle.events]
    warnings = list(dict.fromkeys([*last.warnings, *events]))
    return Adaptation(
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
        "cycle %d: %d dofs, %d steps, goal %.8g, error %.3g ± %.2g%s",
        *(len(cycles), last.dofs, last.steps, last.goal),
        *(last.error.extrapolated, last.error.error_bar),
        "" if all(budget.trusted for budget in last.errors.values()) else " (not trusted)",
    )
