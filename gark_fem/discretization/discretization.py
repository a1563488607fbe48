"""The value that decides a forward run, and that a refiner replaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice
from typing import Self

import numpy as np
from firedrake import COMM_WORLD, MeshGeometry
from mpi4py.MPI import MIN, Comm

from gark_fem.discretization.changes import Change
from gark_fem.discretization.model import Model, Spaces
from gark_fem.fem.functions import Field
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.limits import Limits
from gark_fem.methods import Method
from gark_fem.sensitivities import GoalChange
from gark_fem.stepping import Integrator, TimeGrid, bind


@dataclass(frozen=True, eq=False)
class Discretization:
    """A model with its meshes, degrees, method and time grid.

    It holds no matrices, so it is cheap to keep and to copy with `dataclasses.replace`.
    """

    model: Model
    meshes: Sequence[MeshGeometry]
    """The mesh of each slab of the grid. An ODE has none."""
    degrees: tuple[int, ...]
    """The degree of each field. An ODE has none."""
    method: Method
    grid: TimeGrid
    limits: Limits
    changes: tuple[Change, ...] = ()
    """How the degrees, the method and the kind of mesh have come to differ from the user's."""
    guess: Field | None = None
    """The state of an earlier run, from which a steady problem starts."""

    @property
    def comm(self) -> Comm:
        return self.meshes[0].comm if self.meshes else COMM_WORLD

    @property
    def dimension(self) -> int:
        """The topological dimension of the meshes, which is 0 for an ODE."""
        return max((mesh.topological_dimension for mesh in self.meshes), default=0)

    @property
    def degree(self) -> int:
        """The lowest degree of any field, which limits the order in space."""
        return min(self.degrees, default=1)

    @property
    def is_remeshed(self) -> bool:
        """Whether a remesher has been used, so that the meshes need not refine the first one."""
        return any(change.kind == "shape" for change in self.changes)

    @property
    def data_follows_degree(self) -> bool:
        """Whether a higher degree improves the data as finer cells do. Collective."""
        return self.model.data_follows_degree and not self._cuts_functions

    @property
    def degree_sees_all(self) -> bool:
        """Whether a higher degree shows all of the error that halved cells do. Collective."""
        traits = self.model.traits
        return self.data_follows_degree and not (traits.thresholds or traits.incompatible)

    def switches_along(self, axis: str) -> bool:
        """Return whether some data may have a jump or a kink in "time", or in "space".

        A kink in the state counts too, since quadrature misreads it in the same way.
        """
        if axis in self.model.traits.kinks:
            return True
        if axis == "time":
            return self.model.switches_in_time
        return self.model.switches_in_space or self._cuts_functions

    @property
    def _cuts_functions(self) -> bool:
        """Whether remeshing has put the kinks of a Function of the first mesh inside cells."""
        return self.is_remeshed and self.model.has_fixed_functions

    @cached_property
    def cells(self) -> float:
        """The mean number of cells over the steps. The first use is collective."""
        return self.mean([count_cells(mesh) for mesh in self.meshes] or [0])

    @property
    def most_cells(self) -> int:
        """The number of cells in the largest mesh. Collective."""
        return max(map(count_cells, self.meshes), default=0)

    @cached_property
    def dofs(self) -> float:
        """The mean number of unknowns over the steps. The first use is collective."""
        return self.mean(self.model.dofs(self.meshes, self.degrees))

    @cached_property
    def integrator(self) -> Integrator:
        """The method, bound to the problem's physics.

        The state settles at each restart if there are hidden constraints. It does so too if a
        general m may jump with the data, because the state must then follow it.
        """
        problem, structure = self.model.problem, self.model.structure
        settles = structure.hidden_constraints or (structure.general_mass and bool(self.grid.jumps))
        return bind(self.method, list(problem.physics), problem.implicit, settles)

    def spaces(self) -> Spaces:
        """Return new systems for the slabs. A steady problem starts from `guess`, if given."""
        spaces = self.model.spaces(self.meshes, self.degrees, nested=not self.is_remeshed)
        if self.guess is not None and self.model.structure.steady:
            spaces.start_from(self.guess)
        return spaces

    def posed(self, values: Mapping[str, float], goals: GoalChange) -> Self:
        """Return the discretization with other values for some parameters, and other goals."""
        model = self.model.posed(values, goals)
        degrees = tuple(islice(cycle(self.degrees), len(model.degrees)))
        return replace(self, model=model, degrees=degrees, guess=None)

    def mean(self, sizes: Sequence[int]) -> float:
        """Return the mean over the steps of a size that each slab has. Equal sizes stay whole."""
        if len(set(sizes)) == 1:
            return sizes[0]
        return float(np.average(sizes, weights=[len(steps) for steps in self.grid.slabs]))

    def predicted_dofs(self, enrich: str | None, times: int = 1) -> float:
        """Return roughly the most unknowns in any slab after some enrichments.

        No space is built for that.
        """
        degrees = self._enriched_degrees(enrich, times)
        return self.model.predicted_dofs(self.meshes, degrees, times * (enrich == "h"))

    def least_limits(self) -> Limits:
        """Return the limits with the least memory of any rank, so that all decide alike.

        It is collective if there is a mesh. An ODE runs on each rank alone.
        """
        limits = self.limits
        if not self.meshes:
            return limits
        memory, storage = (self.comm.allreduce(k, op=MIN) for k in (limits.memory, limits.storage))
        return replace(limits, memory=memory, storage=storage)

    def check_limits(self, enrich: str | None, growth: float = 1.0, times: int = 1) -> None:
        """Raise a `LimitError` if a run, with `growth` times these cells, would be too large."""
        self.limits.check_steps(len(self.grid))
        dofs = growth * self.predicted_dofs(enrich, times)
        per_cell = self.model.dofs_per_cell(self._enriched_degrees(enrich, times))
        self.least_limits().check_dofs(dofs, COMM_WORLD.size, per_cell)

    def _enriched_degrees(self, enrich: str | None, times: int) -> tuple[int, ...]:
        return tuple(degree + times * (enrich == "p") for degree in self.degrees)
