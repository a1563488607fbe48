"""The adaptive loop: solve, estimate, assess, and then stop or mark and refine."""

import gc
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from math import inf
from time import perf_counter

from gark_fem.adaptivity.degrees import next_choice
from gark_fem.adaptivity.events import Event, Stop
from gark_fem.adaptivity.methods import made_implicit
from gark_fem.adaptivity.resources import Resources, likely_seconds, refine_within
from gark_fem.adaptivity.retry import Retries, require_stable, require_stable_reference
from gark_fem.adaptivity.reuse import Leftovers
from gark_fem.adaptivity.state import WITHDRAWALS, Cycle, Freedom, Posed, Refiner, State
from gark_fem.adaptivity.stopping import below_rounding, reason_to_stop
from gark_fem.deadline import OutOfTime
from gark_fem.discretization import Discretization, ForwardRun, RunRecord
from gark_fem.discretization.run import shown_goals
from gark_fem.errors import NumericalError
from gark_fem.estimation.estimate import EstimatorChoice, estimate_error
from gark_fem.fem.meshes.mmg import RemeshError
from gark_fem.progress import announce, doing, log
from gark_fem.reliability.assessment import assess
from gark_fem.reliability.checks.poles import CrossedPole


@dataclass
class Loop:
    """An adaptive run.

    Each decision depends on `state` and on nothing else, except for the clock under a limit on
    seconds. So a resumed run goes as an unbroken one would.
    """

    refiner: Refiner
    resources: Resources
    state: State
    search: Callable[[Discretization, State], Posed] | None = None
    """What finds parameters at the start of each cycle, and makes them its goals."""
    stop: Stop = field(init=False)
    forward: RunRecord | None = field(default=None, init=False)
    """The forward run of the first cycle. It is all that is known until that cycle ends."""
    _leftovers: Leftovers | None = field(default=None, init=False)

    def run(self, first: Discretization) -> Iterator[Cycle]:
        """Yield each new cycle, and leave the reason for stopping in `stop`.

        A failure in the first cycle raises its `NumericalError`, since there is nothing to return.
        """
        while isinstance(outcome := self._in_time(first), Cycle):
            self.state = replace(self.state, cycles=(*self.state.cycles, outcome), events=())
            yield outcome
        self.stop, self._leftovers = outcome, None
        gc.collect()

    def _in_time(self, first: Discretization) -> Cycle | Stop:
        """Return the next cycle or the reason to stop, which may be that the time is up."""
        if self.state.cycles and (stop := reason_to_stop(self.state)):
            return stop
        try:
            with self.resources.deadline(first.comm, is_first=not self.state.cycles):
                return self._next_cycle(first)
        except OutOfTime:
            return Stop(Event.OUT_OF_TIME, (self.resources.max_seconds,))

    def _next_cycle(self, first: Discretization) -> Cycle | Stop:
        """Refine and run a cycle. One that fails is tried again in another way, if there is any."""
        upcoming, retries = self._refined() if self.state.cycles else first, self._retries(first)
        while isinstance(upcoming, Discretization):
            choice = next_choice(self.state, upcoming)
            try:
                with doing(f"cycle {len(self.state.cycles) + 1}", self._likely_seconds(upcoming)):
                    cycle = self._cycle(upcoming, choice)
                return replace(cycle, events=tuple(dict.fromkeys([*cycle.events, *retries.events])))
            except NumericalError as error:
                if implicit := made_implicit(self.state, upcoming, error.excess):
                    upcoming = implicit
                elif another := retries.after(upcoming, error):
                    upcoming = another
                elif withdrawn := self._to_withdraw(upcoming, choice, first):
                    self._note(WITHDRAWALS[withdrawn])
                    upcoming = first
                    if self.state.cycles:
                        upcoming = reason_to_stop(self.state) or self._refined()
                    retries = self._retries(first)
                elif self.state.cycles:
                    upcoming = Stop(Event.FAILED, (str(error),))
                else:
                    raise
        return upcoming

    def _retries(self, first: Discretization) -> Retries:
        tuning, has_cells = self.state.policy.tuning, "cells" in self.state.freedoms
        affordable = tuning.third_level_dofs[first.dimension - 1] / 2**first.dimension
        return Retries(tuning, min(self.resources.max_dofs or inf, affordable) if has_cells else 0)

    def _likely_seconds(self, upcoming: Discretization) -> float | None:
        if not self.state.cycles:
            return None
        return likely_seconds(self.state, upcoming.predicted_dofs(None), len(upcoming.grid))

    def _cycle(self, discretization: Discretization, choice: EstimatorChoice) -> Cycle:
        """Solve, estimate and assess. An unstable run raises a `NumericalError`."""
        head = self._leftovers.head_start(discretization) if self._leftovers else None
        state, self._leftovers = self.state, None
        if discretization.meshes:
            gc.collect()  # Meshes hold reference cycles and memory outside Python.
        # Other parameters may have other branches, and the one beyond a pole is false.
        if state.cycles and not (self.search or state.last.has_doubt(CrossedPole)):
            discretization = replace(discretization, guess=state.last.state)
        start = perf_counter()
        posed = (
            self.search(discretization, state)
            if self.search
            else Posed(discretization, state.policy)
        )
        searched, policy = perf_counter() - start, posed.policy
        run = ForwardRun(posed.discretization, keep_stages=True, enrich=choice.enrich, head=head)
        if self.search:
            run.seconds["search"] = searched
        require_stable(run)
        if not state.cycles:
            self.forward = run.record()
            announce(shown_goals(self.forward))
            if stop := below_rounding(
                policy, {k: abs(q).max() for k, q in run.trajectory.outputs.items()}
            ):
                log.warning("%s", stop)
        estimate = estimate_error(run, choice)
        require_stable_reference(estimate, state.policy.tuning)
        assessment, decision = posed.conclude(assess(estimate, policy, state.cycles, posed.checks))
        self._leftovers = None if self.search else Leftovers.of(estimate)
        return Cycle(**vars(assessment), events=state.events, decision=decision)

    @doing("refining")
    def _refined(self) -> Discretization | Stop:
        """Return the next discretization, or why the limits allow none."""
        try:
            return refine_within(self.resources, self.refiner, self.state)
        except RemeshError as error:
            log.info("%s", error)
            self._note(Event.NOT_REMESHED)
            return refine_within(self.resources, self.refiner, self.state)

    def _note(self, event: Event) -> None:
        """Record an event for the next cycle, unless it is recorded already."""
        self.state = replace(self.state, events=tuple(dict.fromkeys([*self.state.events, event])))

    def _to_withdraw(
        self, failed: Discretization, choice: EstimatorChoice, first: Discretization
    ) -> Freedom | None:
        """Return a freedom whose use may have made a cycle fail."""
        known = (self.state.last.discretization if self.state.cycles else first).changes
        used: list[Freedom] = [change.kind for change in failed.changes[len(known) :]]
        if failed.is_remeshed and self.state.cycles:
            used.append("shape")
        if choice != self.state.choice:
            used.append("degree")
        return next((name for name in used if name in self.state.freedoms), None)
