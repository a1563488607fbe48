"""A problem on a mesh for each slab of time, and the same on enriched spaces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, TypeVar

from firedrake import Function, Mesh, MeshGeometry

from gark_fem.fem.functions import Field, Presented, dump, interpolate_fields
from gark_fem.fem.meshes.charts import Chart
from gark_fem.fem.meshes.elements import same_cells
from gark_fem.fem.meshes.evaluation import require_transfers
from gark_fem.fem.meshes.layout import Layout
from gark_fem.fem.meshes.refinement import Refinement, inherited_coordinates, refine_uniformly
from gark_fem.fem.private.internals import with_cached_point_location
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.degrees import with_raised_degrees
from gark_fem.fem.spaces.derivatives import present_derivative
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.fem.spaces.pullback import pulled_back
from gark_fem.fem.spaces.space import Space
from gark_fem.fem.spaces.transfer import Identity, mixed_mass, transfer_between
from gark_fem.stepping import Iterations, Mat, Solvers, Structure, Switch, Transfer, Values, Vec

Item = TypeVar("Item")


class _SlabCache:
    """Things built on demand for a slab, and dropped when the sweep has moved on.

    Consecutive slabs with the same mesh form a stretch, and share everything. A sweep needs two
    adjacent stretches at most.
    """

    def __init__(self, meshes: Sequence[MeshGeometry]) -> None:
        self.stretches = list(accumulate((a is not b for a, b in pairwise(meshes)), initial=0))
        self._items: dict[int, dict[str, Any]] = {}

    def get(self, name: str, slab: int, build: Callable[[int], Item]) -> Item:
        stretch = self.stretches[slab]
        if stretch not in self._items:
            self._items = {k: items for k, items in self._items.items() if abs(k - stretch) == 1}
            for items in self._items.values():
                items.pop("transfer", None)  # It would keep the dropped stretch alive.
        items = self._items.setdefault(stretch, {})
        if name not in items:
            items[name] = build(slab)
        return items[name]


class MeshSpaces:
    """The `Spaces` of a problem on meshes."""

    def __init__(
        self,
        problem_on: Callable[[MeshGeometry], Problem],
        meshes: Sequence[MeshGeometry],
        layout: Layout,
        structure: Structure,
        memory: float,
    ) -> None:
        self.problem_on, self.meshes, self.layout = problem_on, meshes, layout
        self.structure, self.memory, self.iterations = structure, memory, Iterations()
        self._cache, self.switch = _SlabCache(meshes), Switch()
        self._problems: dict[int, Problem] = {}
        self._mixed: dict[int, Mat] = {}
        """The mass matrices between slabs are kept, since they cost far more time than memory."""
        self._enriched: dict[tuple[str, bool], Enriched] = {}

    def mesh(self, slab: int) -> MeshGeometry:
        return self.meshes[slab]

    def problem(self, slab: int) -> Problem:
        """Return a slab's problem.

        It holds no matrix, so it is kept, and the user's function runs only once for each mesh.
        """
        stretch = self._cache.stretches[slab]
        if stretch not in self._problems:
            self._problems[stretch] = self.problem_on(self.layout.curved(self.mesh(slab)))
        return self._problems[stretch]

    def space(self, slab: int) -> Space:
        return self._cache.get("space", slab, self._space)

    def chart(self, slab: int) -> Chart:
        return self._cache.get("chart", slab, self._chart)

    def solvers(self, slab: int) -> Solvers:
        return self._cache.get("solvers", slab, self._solvers)

    def transfer(self, slab: int) -> Transfer:
        if self.keeps_mesh(slab):
            return Identity()
        return self._cache.get("transfer", slab, self._transfer)

    def keeps_mesh(self, slab: int) -> bool:
        """Return whether the slab has the mesh of the one before."""
        return self.meshes[slab] is self.meshes[slab - 1]

    def function(self, slab: int, vector: Vec) -> Function:
        return self.space(slab).function(vector)

    def start_from(self, guess: Field) -> None:
        """Take an earlier state as the first guess for a nonlinear steady problem.

        Where curved cells reach beyond those of the guess, the guess counts as zero.
        """
        space = self.space(0)
        if not space.system.is_linear:
            with with_cached_point_location():
                moved = Function(space.functions)
                interpolate_fields(guess, moved, allow_missing_dofs=True)
            space.solvers.steady_guess = dump(moved)

    def derivative(self, parameter: str | None, values: Values | None) -> Presented:
        """Present a derivative by a parameter or, for None, by the initial state."""
        if parameter is None:
            return present_derivative(self.problem(0).u, values)
        return present_derivative(self._base_problem().parameters[parameter], values)

    def enriched(self, kind: str, whole: bool = False) -> Enriched:
        """Return the spaces with halved cells for "h", and with one degree more for "p".

        `whole` says that the data and the penalties get the higher degree too.
        """
        key = kind, whole and kind == "p"
        if key not in self._enriched:
            self._enriched[key] = Enriched(self, *key)
        return self._enriched[key]

    def _base_problem(self) -> Problem:
        given = self.layout.given
        return self.problem(0) if self.problem(0).mesh is given else self.problem_on(given)

    def _space(self, slab: int) -> Space:
        space, layout = self._assembled(self.problem(slab)), self.layout
        if space.mesh is not layout.given and space.problem.parameters:
            parameters = self._base_problem().parameters, space.problem.parameters
            nested = layout.nested and layout.geometry is None
            space.system = pulled_back(space.system, *parameters, nested)
            space.solvers = Solvers(space.system)
        return space

    def _assembled(self, problem: Problem) -> Space:
        return Space(problem, self.structure, self.memory, self.iterations, self.switch)

    def _solvers(self, slab: int) -> Solvers:
        self.space(slab).start_compiling()
        return self.space(slab).solvers

    def _transfer(self, slab: int) -> Transfer:
        def charts() -> tuple[Chart, Chart]:
            return self.chart(slab - 1), self.chart(slab)

        old, new = self.space(slab - 1), self.space(slab)
        if slab not in self._mixed:
            self._mixed[slab] = mixed_mass(old, new, charts())
        return transfer_between(old, new, self._mixed[slab], charts, self.layout.geometry is None)

    def _chart(self, slab: int) -> Chart:
        return self.layout.chart(self.mesh(slab))


class Enriched(MeshSpaces):
    """Spaces that contain those of the user.

    `meshes` are still the user's. Refined ones exist only while in use: see `mesh`.
    """

    def __init__(self, coarse: MeshSpaces, kind: str, whole: bool = False) -> None:
        require_transfers(coarse.problem(0).u.function_space())
        problem_on = (
            coarse.problem_on if kind == "h" else partial(_raised_on, coarse.problem_on, whole)
        )
        layout = replace(coarse.layout, degree=coarse.layout.degree + (kind == "p"))
        super().__init__(problem_on, coarse.meshes, layout, coarse.structure, coarse.memory)
        self.coarse, self.kind, self.whole, self.iterations = coarse, kind, whole, coarse.iterations
        self.switch = coarse.switch

    def further(self) -> Enriched:
        """Return the spaces that are enriched once more, in the same way."""
        return self.enriched(self.kind, self.whole)

    def solvers(self, slab: int) -> Solvers:
        solvers = super().solvers(slab)
        if self.structure.steady and solvers.steady_guess is None:
            coarse = self.coarse.solvers(slab)
            known = coarse.steady_guess if coarse.steady_state is None else coarse.steady_state
            solvers.steady_guess = None if known is None else self.embedding(slab).prolong(known)
        return solvers

    def mesh(self, slab: int) -> MeshGeometry:
        return self._refinement(slab).mesh if self.kind == "h" else self.coarse.mesh(slab)

    def problem(self, slab: int) -> Problem:
        return self._cache.get("problem", slab, self._problem)

    def embedding(self, slab: int) -> Embedding:
        return self._cache.get("embedding", slab, self._embedding)

    def _refinement(self, slab: int) -> Refinement:
        return self._cache.get("refinement", slab, lambda k: refine_uniformly(self.coarse.mesh(k)))

    def _problem(self, slab: int) -> Problem:
        if self.kind == "h" or self.layout.geometry is not None:
            return self.problem_on(self.layout.curved(self.mesh(slab)))
        return _raised(self.coarse.problem(slab), self.whole)

    def _space(self, slab: int) -> Space:
        return self._assembled(self.problem(slab))

    def _chart(self, slab: int) -> Chart:
        chart = self.coarse.chart(slab)
        return chart.refined(self._refinement(slab)) if self.kind == "h" else chart

    def _embedding(self, slab: int) -> Embedding:
        same_mesh = self.kind != "h"
        placements = same_cells(self.mesh(slab)) if same_mesh else self._refinement(slab).placements
        coarse, flat, problem_on = self.coarse.space(slab), self.mesh(slab), self.problem_on

        def on_coarse_shape() -> Space:
            mesh = (
                coarse.mesh
                if same_mesh
                else Mesh(inherited_coordinates(coarse.mesh, flat, placements))
            )
            system = coarse.system
            shared = system.memory, system.iterations, system.switch
            return Space(problem_on(mesh), system.structure, *shared)

        curved = self.layout.geometry is not None
        return Embedding(coarse, self.space(slab), placements, on_coarse_shape if curved else None)


def _raised(problem: Problem, whole: bool) -> Problem:
    return with_raised_degrees(problem, [1] * len(problem.u.function_space()), whole)


def _raised_on(
    problem_on: Callable[[MeshGeometry], Problem], whole: bool, mesh: MeshGeometry
) -> Problem:
    return _raised(problem_on(mesh), whole)
