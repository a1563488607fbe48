"""A method bound to a problem's physics: the source of each step's plan."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from gark_fem.methods import Bdf, Method, Scheme
from gark_fem.methods.method import Names
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.multistep import Multistep
from gark_fem.stepping.plans.plan import Plan, plan_step
from gark_fem.stepping.plans.settling import settled


class Integrator(Protocol):
    """A method that knows a problem's physics, and so can plan its steps."""

    @property
    def name(self) -> str: ...

    @property
    def order(self) -> int: ...

    @property
    def depth(self) -> int:
        """The most states that a step reads."""

    @property
    def settling(self) -> Names:
        """All the physics if a state has to settle at each restart of the grid, and else none."""

    def plans(self, grid: TimeGrid) -> Sequence[Plan]:
        """Return a plan for each step. The first step of a slab reads no earlier state."""


@dataclass(frozen=True)
class OneStep:
    """A GARK method, whose steps all have the same plan."""

    name: str
    scheme: Scheme
    settling: Names
    depth = 1

    @property
    def order(self) -> int:
        return self.scheme.tableau.order

    @cached_property
    def plan(self) -> Plan:
        return plan_step(self.scheme)

    def plans(self, grid: TimeGrid) -> Sequence[Plan]:
        plans = [self.plan] * len(grid)
        for n in grid.restarts if self.settling else ():
            plans[n] = settled(self.plan, self.settling)
        return plans


def bind(
    method: Method, physics: Sequence[str], implicit: Collection[str], settles: bool = False
) -> Integrator:
    """Return a method's integrator. With `settles`, it settles the state at each restart."""
    settling = tuple(physics) * settles
    if isinstance(method, Bdf):
        return Multistep(method, physics, implicit, settling)
    return OneStep(method.name, method.bind(physics, implicit), settling)
