"""A problem that can be set up on any refinement of its first mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from firedrake import MeshGeometry

from gark_fem.errors import InputError
from gark_fem.fem.functions import is_uniform
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.fem.problem.checks import checked
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.rebuild import coefficients, on_mesh, reads_time
from gark_fem.fem.spaces.discretization import Discretization


class Model:
    """The first problem, and the user's function for making it again, if there is one.

    Without that function, or where it only works on the first mesh, the first problem is moved:
    its expressions are evaluated afresh and its Functions are interpolated.
    """

    def __init__(
        self,
        first: Problem,
        make: Callable[[MeshGeometry], Problem] | None,
        solver_parameters: Mapping[str, Any],
    ) -> None:
        self._given, self._make, self._solver_parameters = first, make, solver_parameters
        self._unmoved = self._checked(first)
        self.first = on_mesh(self._unmoved, first.mesh)
        self.meshes = (first.mesh,)
        self.warnings = _warnings(self._unmoved)

    @property
    def degree(self) -> int:
        return min(field.ufl_element().degree() for field in self.first.u.function_space())

    def dofs(
        self, meshes: Sequence[MeshGeometry], enrich: str | None = None, times: int = 1
    ) -> float:
        """Counted from the cells, so that no space has to be built."""
        first, degree = self.first.mesh, max(self.degree, 1)
        base, *cells = map(count_cells, (first, *meshes))
        per_direction = {None: 1, "h": 2**times, "p": (degree + times) / degree}[enrich]
        growth = max(cells) / base * per_direction**first.topological_dimension
        return self.first.u.function_space().dim() * growth

    def discretize(self, meshes: Sequence[MeshGeometry]) -> Discretization:
        return Discretization(self.on, meshes, self.first.mesh)

    def source(self, mesh: MeshGeometry) -> Problem:
        """The problem as the user wrote it, for a mesh."""
        return self._given if self._make is None else self._make(mesh)

    def on(self, mesh: MeshGeometry) -> Problem:
        if mesh is self.first.mesh:
            return self.first
        return on_mesh(self._made_again(mesh) or self._unmoved, mesh)

    def _made_again(self, mesh: MeshGeometry) -> Problem | None:
        if self._make is None:
            return None
        coordinates, problem, obstacle = mesh.coordinates.dat.data_ro.copy(), None, None
        try:
            problem = self._checked(self._make(mesh))
        except InputError as error:
            obstacle = f"On a finer mesh: {error}"
        # The finer mesh has inherited the move already, and a second one would change the domain.
        if mesh.comm.allreduce(not np.array_equal(coordinates, mesh.coordinates.dat.data_ro)):
            mesh.coordinates.dat.data[...] = coordinates
            obstacle = "It moves the coordinates, which is a job for make_mesh."
        obstacle = next(filter(None, mesh.comm.allgather(obstacle)), None)
        if obstacle is None:
            return problem
        self._make = None
        self.warnings.append(
            "make_problem works on the first mesh only, so its Functions are interpolated "
            f"from there. {obstacle}"
        )
        return None

    def _checked(self, problem: Problem) -> Problem:
        problem = checked(problem)
        merged = {**problem.solver_parameters, **self._solver_parameters}
        return replace(problem, solver_parameters=merged)


def _warnings(problem: Problem) -> list[str]:
    """What is allowed, but may not be meant."""
    read = coefficients(problem)
    warnings = [
        f"No form or data reads the parameter {name!r}, so its derivative is zero. "
        "A Function that was interpolated from it does not count: use the expression itself."
        for name, parameter in problem.parameters.items()
        if not any(parameter is leaf for leaf in read)
    ]
    if problem.jumps and not reads_time(problem):
        warnings.append(
            "The problem has `jumps`, but no form or data contains `t`. "
            "A value that was computed from float(t) never changes: use conditional(...)."
        )
    fields = [leaf for leaf in read if not is_uniform(leaf)]
    if any(field.function_space().mesh().unique() is not problem.mesh for field in fields):
        warnings.append(
            "A Function lives on another mesh than `u`, and is interpolated from there."
        )
    return warnings
