"""A problem that can be set up on any mesh of its domain, and with higher degrees."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from firedrake import MeshGeometry

from gark_fem.errors import InputError
from gark_fem.fem.functions import degrees_of, is_uniform
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.fem.meshes.polygons import polygon_warnings
from gark_fem.fem.problem.checks import checked
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.inputs import values_of, with_parameters
from gark_fem.fem.problem.rebuild import coefficients, on_mesh, reads_time, with_raised_degrees
from gark_fem.fem.quadrature import global_settings
from gark_fem.fem.spaces.agreement import check_agreement
from gark_fem.fem.spaces.mass import require_invertible
from gark_fem.fem.spaces.slabs import MeshSpaces
from gark_fem.fem.symbolic import terminals
from gark_fem.stepping import Parameters, SolverParameters, rehearse_solver


class MeshModel:
    """The `Model` of a `Problem`, with the user's function for making it again if there is one.

    Without that function, or where it only works on the first mesh, the first problem is moved:
    its expressions are evaluated afresh and its Functions are interpolated.
    """

    method: str | None = None
    local_tol: float | None = None

    def __init__(
        self,
        given: Problem,
        make: Callable[[MeshGeometry], Problem] | None,
        solver_parameters: SolverParameters,
    ) -> None:
        self._given, self._make, self._solver_parameters = given, make, solver_parameters
        self.unmoved = self._checked(given)
        self.problem = on_mesh(self.unmoved, given.mesh)
        self._space = self.problem.u.function_space()
        self.meshes: Sequence[MeshGeometry] = (given.mesh,)
        self.degrees = degrees_of(self._space)
        self.warnings = _warnings(self.unmoved)
        self._verified: list[MeshSpaces] = []

    def verify(self) -> None:
        """The assembled space is handed on to the first run, which would otherwise repeat it."""
        spaces = self.spaces(self.meshes, self.degrees)
        if self._given.mass is not None or global_settings():
            require_invertible(spaces.solvers(0))
        check_agreement(self._given, spaces.space(0))
        if self.problem.solver_parameters:
            self.warnings += rehearse_solver(spaces.solvers(0).system)
        self.warnings += polygon_warnings(self.problem.mesh)
        self._verified = [spaces]

    def spaces(self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...]) -> MeshSpaces:
        verified, self._verified = self._verified, []
        if verified and list(meshes) == list(self.meshes) and degrees == self.degrees:
            return verified[0]
        return MeshSpaces(partial(self._on, degrees), meshes, self.problem.mesh)

    def dofs(self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...]) -> list[int]:
        return [self._on(degrees, mesh).u.function_space().dim() for mesh in meshes]

    def predicted_dofs(
        self, meshes: Sequence[MeshGeometry], degrees: tuple[int, ...], halvings: int
    ) -> float:
        first, degree = self.problem.mesh, min(self.degrees)
        per_direction = 2**halvings * (1 + (min(degrees) - degree) / max(degree, 1))
        growth = max(map(count_cells, meshes)) / count_cells(first)
        return self._space.dim() * growth * per_direction**first.topological_dimension

    def reads_time(self, part: object) -> bool:
        return self.problem.t in terminals(getattr(part, "expression", part))

    def parameter_values(self) -> Parameters:
        return {name: values_of(value) for name, value in self.problem.parameters.items()}

    def with_parameters(self, values: Parameters) -> MeshModel:
        """Every slab then takes its parameters from the first mesh."""
        return MeshModel(with_parameters(self.problem, values), None, {})

    def source(self, mesh: MeshGeometry) -> Problem:
        """The problem as the user wrote it, for a mesh."""
        return self._given if self._make is None else self._make(mesh)

    def _on(self, degrees: tuple[int, ...], mesh: MeshGeometry) -> Problem:
        problem = self.problem
        if mesh is not problem.mesh:
            problem = on_mesh(self._made_again(mesh) or self.unmoved, mesh)
        increments = np.subtract(degrees, self.degrees).tolist()
        return with_raised_degrees(problem, increments) if any(increments) else problem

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
