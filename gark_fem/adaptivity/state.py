"""The adaptive loop's state, and the interface of a refiner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Literal, TypeAlias

from gark_fem.adaptivity.decision import Decision
from gark_fem.adaptivity.events import Event
from gark_fem.discretization import Discretization
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.reliability.assessment import Assessment
from gark_fem.reliability.checks.check import Check
from gark_fem.reliability.policy import Policy

Freedom: TypeAlias = Literal["cells", "steps", "degree", "method", "shape"]
FREEDOMS: tuple[Freedom, ...] = ("cells", "steps", "degree", "method", "shape")
WITHDRAWALS: dict[Freedom, Event] = {
    "degree": Event.DEGREE_KEPT,
    "method": Event.METHOD_KEPT,
    "shape": Event.SHAPE_KEPT,
}


@dataclass(frozen=True, eq=False)
class Cycle(Assessment):
    """A finished cycle, with what happened on the way to it."""

    events: tuple[Event, ...] = ()
    decision: Decision | None = None


@dataclass(frozen=True)
class State:
    """All that the next cycle depends on. A resumed run rebuilds it from its saved cycles."""

    policy: Policy
    choice: EstimatorChoice
    granted: frozenset[Freedom]
    """What the user lets a refiner change."""
    keeps_enrichment: bool = True
    """Whether the user has named the enrichment of the `choice`."""
    cycles: tuple[Cycle, ...] = ()
    events: tuple[Event, ...] = ()
    """What has happened since the last cycle."""

    @property
    def freedoms(self) -> frozenset[Freedom]:
        """What a refiner may change. A change that has made a cycle fail is not tried again.

        A remesher that fails is left out for one cycle only.
        """
        events = {*self.events, *(event for cycle in self.cycles for event in cycle.events)}
        left = self.granted - {name for name, event in WITHDRAWALS.items() if event in events}
        return left - {"shape"} if Event.NOT_REMESHED in self.events else left

    @property
    def last(self) -> Cycle:
        return self.cycles[-1]

    @property
    def last_policy(self) -> Policy:
        """The policy, with any tolerances that a search has set in the last cycle."""
        decision = self.last.decision
        return decision.policy(self.policy) if decision else self.policy

    @property
    def allowed(self) -> dict[str, float]:
        """The error that is allowed in each goal, as the last cycle knows its size."""
        policy = self.last_policy
        return {
            name: policy.allowed(
                name, self.last.goals[name] + budget.extrapolated, budget.error_bar
            )
            for name, budget in self.last.budgets.items()
        }


@dataclass(frozen=True)
class Posed:
    """The discretization of a cycle, with all that a search for parameters adds to that cycle."""

    discretization: Discretization
    policy: Policy
    checks: Sequence[Check] = ()
    conclude: Callable[[Assessment], tuple[Assessment, Decision | None]] = lambda k: (k, None)


@dataclass(frozen=True)
class Room:
    """The factors by which the user's limits let the next cycle grow."""

    cells: float = inf
    cost: float = inf
    """For the processor time."""


class NoRoomError(Exception):
    """No refinement that fits into the room gains enough to be worth running.

    The argument is the `Event` of the limit that is in the way.
    """


Refiner: TypeAlias = Callable[[State, Room], Discretization]
"""A refiner marks what to improve, and returns the next cycle's discretization. It is collective.

It may ignore the room, because the loop stops rather than run a cycle that is too large.
"""
