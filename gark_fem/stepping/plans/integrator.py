"""A method bound to a problem's physics: the source of each step's plan."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from gark_fem.methods import Bdf, Method, Scheme
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.multistep import Multistep
from gark_fem.stepping.plans.plan import Plan, plan_step


class Integrator(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def order(self) -> int: ...

    def plans(self, grid: TimeGrid) -> Sequence[Plan]:
        """One plan for each step. The first step of a slab reads no earlier state."""


@dataclass(frozen=True)
class OneStep:
    """A GARK method, whose steps all have the same plan."""

    name: str
    scheme: Scheme

    @property
    def order(self) -> int:
        return self.scheme.tableau.order

    @cached_property
    def plan(self) -> Plan:
        return plan_step(self.scheme)

    def plans(self, grid: TimeGrid) -> Sequence[Plan]:
        return [self.plan] * len(grid)


def bind(method: Method, physics: Sequence[str], implicit: Collection[str]) -> Integrator:
    if isinstance(method, Bdf):
        return Multistep(method, physics, implicit)
    return OneStep(method.name, method.bind(physics, implicit))
