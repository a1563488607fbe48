"""Everything that decides a forward run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from petsc4py import PETSc

from gark_fem.limits import Limits
from gark_fem.methods import Method
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.integrator import Integrator, bind


class Model(Protocol):
    """A checked problem, on a mesh or a plain ODE."""

    @property
    def first(self) -> Any:
        """The problem: its physics, implicit, goals, parameters, t_span, dt and jumps."""

    @property
    def meshes(self) -> Sequence[Any]:
        """The first mesh, or nothing."""

    @property
    def warnings(self) -> Sequence[str]: ...

    @property
    def degree(self) -> int:
        """The lowest degree of any field."""

    def dofs(self, meshes: Sequence[Any], enrich: str | None = None, times: int = 1) -> float:
        """Roughly the most unknowns on any of the meshes, enriched so many times."""

    def discretize(self, meshes: Sequence[Any]) -> Any:
        """An object with the methods of `gark_fem.fem.spaces.discretization.Discretization`."""


@dataclass(frozen=True)
class Setup:
    """A model with a method, a grid of steps, and a mesh for each of the grid's slabs."""

    model: Model
    method: Method
    grid: TimeGrid
    meshes: Sequence[Any]
    limits: Limits

    def integrator(self) -> Integrator:
        problem = self.model.first
        return bind(self.method, list(problem.physics), problem.implicit)

    def check_limits(self, enrich: str | None) -> None:
        self.limits.check_steps(len(self.grid))
        self.limits.check_dofs(self.model.dofs(self.meshes, enrich), PETSc.COMM_WORLD.size)
