"""The adaptive loop: solve, estimate, assess, and then stop or mark and refine."""

import gc
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from gark_fem.adaptivity.events import Event, Stop
from gark_fem.adaptivity.resources import Resources, refine_within
from gark_fem.adaptivity.retry import Retries, require_stable, require_stable_reference
from gark_fem.adaptivity.state import Cycle, Refiner, State
from gark_fem.adaptivity.stopping import reason_to_stop
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import NumericalError
from gark_fem.estimation.estimate import EstimatorChoice, estimate_error
from gark_fem.reliability.assessment import assess


@dataclass
class Loop:
    """An adaptive run.

    Each decision depends on `state` and on nothing else, except for the clock under a limit on
    seconds. So a resumed run goes as an unbroken one would.
    """

    choice: EstimatorChoice
    refiner: Refiner
    resources: Resources
    state: State
    stop: Stop = field(init=False)

    def run(self, first: Discretization) -> Iterator[Cycle]:
        """Yield each new cycle, and leave the reason for stopping in `stop`.

        A failure in the first cycle raises its `NumericalError`, since there is nothing to return.
        """
        upcoming = self._stop_or_refine() if self.state.cycles else first
        policy, retries = self.state.policy, Retries()
        while isinstance(upcoming, Discretization):
            try:
                run = ForwardRun(upcoming, keep_stages=True, enrich=self.choice.enrich)
                require_stable(run)
                estimate = estimate_error(run, self.choice)
                require_stable_reference(estimate, policy.tuning)
                assessment = assess(estimate, policy, self.state.cycles)
            except NumericalError as error:
                shorter = retries.with_shorter_steps(upcoming, error, policy.tuning)
                if shorter is None and not self.state.cycles:
                    raise
                upcoming = shorter or Stop(Event.FAILED, (str(error),))
                continue
            del run, estimate
            if upcoming.meshes:
                gc.collect()  # Meshes hold reference cycles and memory outside Python.
            cycle = Cycle(**vars(assessment), events=(Event.RETRIED,) if retries.count else ())
            self.state = replace(self.state, cycles=(*self.state.cycles, cycle))
            yield cycle
            upcoming, retries = self._stop_or_refine(), Retries()
        self.stop = upcoming

    def _stop_or_refine(self) -> Discretization | Stop:
        return reason_to_stop(self.state) or refine_within(self.resources, self.refiner, self.state)
