"""What a problem that is written with forms offers to the jobs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import ufl
from firedrake import MeshGeometry

from gark_fem.errors import InputError
from gark_fem.fem.family import ProblemFamily
from gark_fem.fem.forms.conditions import leaves_of_jumps
from gark_fem.fem.functions import varying_fields
from gark_fem.fem.groups import groups_of, with_groups
from gark_fem.fem.meshes.cells import count_cells, extreme_cells
from gark_fem.fem.meshes.geometry import Geometry
from gark_fem.fem.meshes.layout import Layout
from gark_fem.fem.meshes.polygons import polygon_warnings
from gark_fem.fem.meshes.refinement import refine
from gark_fem.fem.meshes.triangulation import obstacle_to_triangulation
from gark_fem.fem.meshes.unmerged import unmerged_warnings
from gark_fem.fem.problem.cautions import has_other_meshes
from gark_fem.fem.problem.contents import (
    has_operators,
    numbers,
    switches_in_space,
    switches_in_time,
)
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.frozen import (
    Evaluation,
)
from gark_fem.fem.problem.inputs import values_of, with_parameters
from gark_fem.fem.problem.obstacles import (
    needs_penalty,
    obstacle_to_higher_degree,
    obstacle_to_stretching,
)
from gark_fem.fem.problem.readings import PointValue, symbolic
from gark_fem.fem.problem.recipes import (
    MadeProblem,
    varying_functions,
)
from gark_fem.fem.problem.regions import materials
from gark_fem.fem.problem.times import leaves_of_times
from gark_fem.fem.quadrature import global_settings
from gark_fem.fem.spaces.agreement import check_agreement
from gark_fem.fem.spaces.balance import require_balance
from gark_fem.fem.spaces.mass import is_matrix, is_semi_explicit, mass_warnings
from gark_fem.fem.spaces.sides import goals_of_arbitrary_sides
from gark_fem.fem.spaces.sizes import dofs_per_cell, predicted_dofs
from gark_fem.fem.spaces.slabs import MeshSpaces
from gark_fem.fem.spaces.sources import (
    goals_without_limit,
)
from gark_fem.fem.symbolic import derivative_order, has_time
from gark_fem.limits import GIGABYTE, Limits
from gark_fem.methods import Method
from gark_fem.methods.registry import STEADY
from gark_fem.sensitivities import GoalChange, parameters_asked
from gark_fem.stepping import (
    Array,
    Parameters,
    SolverParameters,
    Structure,
    System,
    Traits,
    classified,
    rehearse_solver,
)

MANY_CELLS = 10_000  # To halve more cells takes seconds.
STRETCH = 1e-8  # This changes a length in the digits that are compared.


class MeshModel(ProblemFamily):
    """The `Model` of a `Problem`, which assembles and examines the members of its family."""

    local_tol: float | None = None
    traits: Traits
    goals_without_limit: Mapping[str, str]

    def __init__(
        self,
        given: Problem,
        make: Callable[[MeshGeometry], Problem] | None,
        solver_parameters: SolverParameters,
        limits: Limits,
        evaluations: Sequence[Evaluation] = (),
        geometry: Geometry | None = None,
        structure: Structure | None = None,
    ) -> None:
        """If the `structure` is known from a similar problem, it is not determined again."""
        super().__init__(given, make, solver_parameters, evaluations)
        self._limits, self._verified = limits, list[MeshSpaces]()
        # The ranks may be on different machines, and must choose their solvers alike.
        self._memory = min(given.mesh.comm.allgather(limits.memory)) * GIGABYTE
        self.geometry = geometry
        if geometry and self.has_submeshes:
            raise InputError(
                "Fields on submeshes cannot follow a true shape. Leave out `snap`, or put all "
                "fields on the whole mesh and restrict their forms with dx(label) or ds(label)."
            )
        self.meshes: Sequence[MeshGeometry] = (
            with_groups(geometry.base if geometry else given.mesh, groups_of(given.mesh)),
        )
        self._structure = structure
        self.method: str | Method | None = STEADY if self.problem.is_steady else None

    def posed(self, values: Mapping[str, float], goals: GoalChange) -> MeshModel:
        model = copy(self)
        for name, member in vars(MeshModel).items():
            if isinstance(member, cached_property):
                vars(model).pop(name, None)
        model.warnings, model._verified = list(self.warnings), []
        model._pose(values, goals)
        if model.problem.fields != self.problem.fields:
            model._structure = None
        return model

    @property
    def structure(self) -> Structure:
        if self._structure is None:
            problem, (start, end) = self.problem, self.problem.t_span
            assumed = Structure(general_mass=not is_matrix(problem), steady=problem.is_steady)
            space = self._on_given_mesh(assumed).space(0)
            may_be_singular = self._given.mass is not None or global_settings()
            if may_be_singular and not assumed.general_mass and not is_semi_explicit(space.system):
                space = self._on_given_mesh(replace(assumed, general_mass=True)).space(0)
            h = min(problem.dt, end - start)
            self._structure = classified(space.system, start, h, space.constants)
        return self._structure

    def _on_given_mesh(self, structure: Structure) -> MeshSpaces:
        """Return the spaces on the user's own mesh, which are kept for their next use."""
        if not self._verified or self._verified[0].structure != structure:
            given, problem_on = self.problem.mesh, partial(self._problem_on, self.degrees)
            self._verified = [
                MeshSpaces(problem_on, [given], Layout(given), structure, self._memory)
            ]
        return self._verified[0]

    def verify(self) -> None:
        """Make the checks that need assembly, and keep the assembled space for the first run."""
        given, spaces = self.problem.mesh, self._on_given_mesh(self.structure)
        # This compiles every form.
        self.traits = Traits.of(spaces.solvers(0).system, self.problem.t_span[0])
        if self._goals is None and not parameters_asked(self.written.named_goals):
            check_agreement(self._given, spaces.space(0))
        self.goals_without_limit = {
            **goals_without_limit(self.problem, spaces.solvers(0).system),
            **goals_of_arbitrary_sides(spaces.space(0)),
        }
        self.warnings += dict.fromkeys(self.goals_without_limit.values())
        self.warnings += unmerged_warnings(given)
        require_balance(_ever_finer(spaces), self.problem.t_span)
        self.warnings += mass_warnings(self.problem, spaces.solvers(0).system)
        if self.problem.solver_parameters:
            self.warnings += rehearse_solver(spaces.solvers(0).system)
        self.warnings += polygon_warnings(
            given, self.geometry.distances > 0 if self.geometry else None
        )
        self._verified = [] if self.geometry else [spaces]

    def spaces(
        self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...], nested: bool = True
    ) -> MeshSpaces:
        structure, verified, self._verified = self.structure, self._verified, []
        if (
            verified
            and verified[0].structure == structure
            and list(meshes) == [self.problem.mesh]
            and degrees == self.degrees
        ):
            return verified[0]
        problem_on, layout = partial(self._problem_on, degrees), self._layout(degrees, nested)
        return MeshSpaces(problem_on, meshes, layout, structure, self._memory)

    def curved(
        self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...]
    ) -> Sequence[MeshGeometry]:
        curved = list(map(self._layout(degrees).curved, meshes)) if self.geometry else meshes
        for mesh in curved:
            with_groups(mesh, groups_of(self.problem.mesh))
        return curved

    def flat(self, meshes: Sequence[MeshGeometry]) -> Sequence[MeshGeometry]:
        return self.geometry.flat(meshes) if self.geometry else meshes

    def _layout(self, degrees: tuple[int, ...], nested: bool = True) -> Layout:
        """Return how the meshes of a run with these degrees relate to the user's mesh.

        Curved coordinates start with the highest degree of any field or of the user's mesh, and
        their degree rises with the highest of the fields.
        """
        given = self.problem.mesh
        first_degree = max(*self.degrees, given.coordinates.ufl_element().degree())
        return Layout(given, nested, self.geometry, first_degree + max(degrees) - max(self.degrees))

    def dofs(self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...]) -> list[int]:
        return [
            self._problem_on(degrees, mesh).u.function_space().dim()
            for mesh in self.curved(meshes, degrees)
        ]

    def predicted_dofs(
        self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...], halvings: int
    ) -> float:
        given, fields = self.problem.mesh, zip(varying_fields(self._space), degrees, strict=True)
        growth = max(map(count_cells, meshes)) / count_cells(given)
        dofs = sum(predicted_dofs(field, degree, growth) for field, degree in fields)
        return dofs * 2.0 ** (halvings * given.topological_dimension)

    def dofs_per_cell(self, degrees: tuple[int, ...]) -> int:
        return max(map(dofs_per_cell, varying_fields(self._space), degrees), default=0)

    @property
    def has_submeshes(self) -> bool:
        return len(self.problem.meshes) > 1

    @cached_property
    def has_penalty(self) -> bool:
        return needs_penalty(self.problem)

    @cached_property
    def obstacle_to_higher_degree(self) -> str | None:
        return obstacle_to_higher_degree(self.problem, self._finer)

    @cached_property
    def obstacle_to_remeshing(self) -> str | None:
        if self.problem.mesh.topological_dimension != 2:
            return "the mesh is not one of triangles"
        if self.has_submeshes:
            return "some fields live on submeshes"
        if self.geometry:
            return "the mesh follows a curved shape"
        if obstacle := obstacle_to_triangulation(self.problem.mesh):
            return f"the mesh cannot be remeshed: {obstacle}"
        return obstacle_to_stretching(self.problem, self._finer)

    def materials(self, mesh: MeshGeometry) -> Array:
        return materials(self._problem_on(self.degrees, mesh))

    @cached_property
    def has_fixed_functions(self) -> bool:
        return bool(varying_functions(self.problem)) and not (
            isinstance(self.problem, MadeProblem) and isinstance(self._finer, MadeProblem)
        )

    @cached_property
    def data_follows_degree(self) -> bool:
        """Whether a higher degree improves the data as finer cells do.

        Without `make_problem`, a Function on the state's mesh counts as the exact data.
        """
        exact = self._make is None and not self.geometry and not has_other_meshes(self.unmoved)
        return (not self.has_fixed_functions or exact) and not has_operators(self.problem)

    @cached_property
    def switches_in_space(self) -> bool:
        return switches_in_space(self.problem) or not self.data_follows_degree

    @cached_property
    def switches_in_time(self) -> bool:
        return switches_in_time(self.problem)

    @cached_property
    def parameters_of_jumps(self) -> Sequence[str]:
        leaves = leaves_of_jumps(self.problem).union(leaves_of_times(self._given))
        return [name for name, each in self.problem.parameters.items() if each in leaves]

    def derivatives(self, physics: str) -> int:
        """Return a physics' order in space. A flux between cells counts as one derivative."""
        form = self.problem.physics[physics]
        if not isinstance(form, ufl.Form):
            return 0
        orders = [derivative_order(form, leaf) for leaf in (self.problem.u, *form.arguments())]
        # A second derivative on one side alone is that of a stabilising residual.
        count = sum(orders) if min(orders) > 1 else sum(map(bool, orders))
        return max(count, bool(form.integrals_by_type("interior_facet")))

    @cached_property
    def _finer(self) -> Problem:
        """The problem as it is made for a finer mesh.

        Halving the largest and the smallest cells changes every usual measure of a mesh. On a
        uniform mesh those are all, so a cheaper trial comes first: a few cells are halved, and the
        mesh is stretched a little. If no number notices that, none comes from the mesh.
        """
        first = self.meshes[0]
        marked = extreme_cells(first) | bool(obstacle_to_triangulation(first))
        is_large = first.comm.allreduce(int(marked.sum())) > MANY_CELLS
        if is_large and not (self.geometry or obstacle_to_triangulation(first)):
            trial = refine(first, (np.arange(len(marked)) == 0).astype(int))
            trial.coordinates.dat.data_with_halos[:] *= 1 + STRETCH
            problem = self._problem_on(self.degrees, trial)
            if numbers(problem) == numbers(self.problem):
                return problem
        (mesh,) = self.curved([refine(first, marked.astype(int))], self.degrees)
        return self._problem_on(self.degrees, mesh)

    def reads_time(self, part: object) -> bool:
        moves = isinstance(part, PointValue) and has_time(part.point, self.problem.t)
        return moves or has_time(symbolic(part), self.problem.t)

    def parameter_values(self) -> Parameters:
        return {name: values_of(value) for name, value in self.problem.parameters.items()}

    def with_parameters(self, values: Parameters) -> MeshModel:
        """Return the model with other parameters, which every slab takes from the first mesh."""
        return self.like(with_parameters(self.problem, values))

    def like(self, problem: Problem) -> MeshModel:
        """Return the model of a problem that differs from this one in its data alone."""
        options = self.problem.solver_parameters
        return MeshModel(problem, None, options, self._limits, (), self.geometry, self.structure)


def _ever_finer(spaces: MeshSpaces) -> Iterator[System]:
    """Yield the system on the first mesh, and after one and two halvings of its cells."""
    for _ in range(2):
        yield spaces.solvers(0).system
        spaces = spaces.enriched("h")
    yield spaces.solvers(0).system
