"""What a problem offers to the jobs. `fem` implements it for forms, and `ode` for functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

from firedrake import MeshGeometry

from gark_fem.fem.functions import Field, Presented
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.methods import Method
from gark_fem.ode.problem import OdeProblem
from gark_fem.sensitivities import GoalChange
from gark_fem.stepping import Array, Parameters, Slabs, Structure, Traits, Values, Vec


class Spaces(Slabs, Protocol):
    """The assembled system of each slab. It holds matrices, so it lives for one run only."""

    def function(self, slab: int, vector: Vec) -> Field:
        """Return a state in the form that the user is given."""

    def start_from(self, guess: Field) -> None:
        """Take the state of an earlier run as the first guess for a steady state."""

    def derivative(self, parameter: str | None, values: Values | None) -> Presented:
        """Return a derivative in the form that the user is given.

        The parameter None stands for the initial state, and the values None for zero.
        """

    def enriched(self, kind: str, whole: bool = False) -> Enriched | None:
        """Return finer spaces that contain these, or None if these have no error in space."""


class Model(Protocol):
    """A checked problem, which can be assembled on other meshes and with other degrees."""

    meshes: Sequence[MeshGeometry]
    """The first mesh. An ODE has none."""
    degrees: tuple[int, ...]
    """The degree that the user gave to each field. An ODE has none."""
    method: str | Method | None
    """The method to use where a job names none."""
    local_tol: float | None
    """The tolerance of local error control to use where a job gives none."""
    warnings: list[str]
    traits: Traits
    """The properties that decide which methods suit it. They are known after `verify`."""
    goals_without_limit: Mapping[str, str]
    """For each goal that does not settle under refinement, why. It is known after `verify`."""

    @property
    def problem(self) -> Problem | OdeProblem:
        """The problem on the first mesh, with every optional part filled in."""

    @property
    def written(self) -> Problem | OdeProblem:
        """The same with the user's own goals and values, and without any tangent equations."""

    @property
    def frozen(self) -> Mapping[str, str]:
        """For each parameter from which fixed data was computed, a sentence that says so."""

    @property
    def structure(self) -> Structure:
        """What kind of equation it is. The first use is collective, and may refuse the problem."""

    @property
    def obstacle_to_higher_degree(self) -> str | None:
        """Why the degrees must stay as they are, if they must. The first use is collective."""

    @property
    def obstacle_to_remeshing(self) -> str | None:
        """Why no cells can be stretched, if none can. The first use is collective."""

    def materials(self, mesh: MeshGeometry) -> Array:
        """Return a row for each of this rank's cells, which differs across the edges at which the
        data jumps. Collective."""

    @property
    def has_fixed_functions(self) -> bool:
        """Whether some data is a Function whose expression is not known. Collective."""

    @property
    def has_submeshes(self) -> bool:
        """Whether some fields live on submeshes."""

    @property
    def has_penalty(self) -> bool:
        """Whether a term on facets is stable only with a penalty that suits the degree."""

    @property
    def data_follows_degree(self) -> bool:
        """Whether a higher degree improves the data as finer cells do. Collective."""

    @property
    def switches_in_space(self) -> bool:
        """Whether some data may have a jump or a kink in space. Collective."""

    @property
    def switches_in_time(self) -> bool:
        """Whether some data may have a jump or a kink in time."""

    @property
    def parameters_of_jumps(self) -> Sequence[str]:
        """The parameters that are known to move a jump of the data, or an end of a goal's time."""

    def derivatives(self, physics: str) -> int:
        """Return the order of a physics as a differential operator in space."""

    def verify(self) -> None:
        """Assemble the problem once, and refuse it or add warnings by what that shows."""

    def spaces(
        self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...], nested: bool = True
    ) -> Spaces:
        """Return the systems on a mesh for each slab. Each is assembled at its first use.

        The meshes are `nested` if they all refine the first one.
        """

    def curved(
        self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...]
    ) -> Sequence[MeshGeometry]:
        """Return the meshes on which the problem is solved, which follow any true shape."""

    def flat(self, meshes: Sequence[MeshGeometry]) -> Sequence[MeshGeometry]:
        """Return the meshes that a discretization holds for those of a result."""

    def dofs(self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...]) -> list[int]:
        """Return the number of unknowns in each slab."""

    def predicted_dofs(
        self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...], halvings: int
    ) -> float:
        """Return roughly the most unknowns in any slab after some halvings of all cells."""

    def dofs_per_cell(self, degrees: tuple[int, ...]) -> int:
        """Return roughly the unknowns that the largest field has on one cell. An ODE has none."""

    def reads_time(self, part: object) -> bool:
        """Return whether a physics or a part of a goal may depend on the time."""

    def scalar(self, parameter: str) -> float:
        """Return the user's value of a parameter, or refuse one that is no single number."""

    def posed(self, values: Mapping[str, float], goals: GoalChange) -> Model:
        """Return the model with other values for some single numbers, and with other goals.

        Unlike `with_parameters`, it is still made anew on each mesh.
        """

    def parameter_values(self) -> Parameters: ...

    def with_parameters(self, values: Parameters) -> Model:
        """Return the model with other values for some of its parameters."""
