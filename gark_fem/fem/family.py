"""A problem as it is on any mesh of its domain, with any degrees, parameters and goals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from firedrake import MeshGeometry

from gark_fem.errors import InputError
from gark_fem.fem.functions import degrees_of
from gark_fem.fem.problem.cautions import problem_warnings
from gark_fem.fem.problem.checks import checked
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.degrees import with_raised_degrees
from gark_fem.fem.problem.frozen import (
    Evaluation,
    frozen_parameters,
    frozen_warnings,
    recording_evaluations,
)
from gark_fem.fem.problem.inputs import with_parameters
from gark_fem.fem.problem.rebuild import on_mesh
from gark_fem.fem.problem.recipes import (
    with_recipes,
    without_recipes,
)
from gark_fem.fem.problem.tangents import scalar_value, with_tangents
from gark_fem.fem.spaces.sources import (
    has_cofunctions,
    with_cofunctions_as_forms,
)
from gark_fem.sensitivities import GoalChange
from gark_fem.stepping import (
    SolverParameters,
)


class ProblemFamily:
    """A `Problem`, with the user's function for making it again if there is one.

    Without that function, or where it only works on the first mesh, the first problem is moved:
    its expressions are evaluated afresh and its Functions are interpolated.
    """

    def __init__(
        self,
        given: Problem,
        make: Callable[[MeshGeometry], Problem] | None,
        solver_parameters: SolverParameters,
        evaluations: Sequence[Evaluation],
    ) -> None:
        """Check the `given` problem, on the way to which `make` has made the `evaluations`."""
        self._given, self._make, self._solver_parameters = given, make, solver_parameters
        self.written = written = self._checked(given, evaluations)
        self.frozen = frozen_parameters(written, given, evaluations)
        self._pose({}, None)
        self.warnings = problem_warnings(written) + frozen_warnings(written, evaluations)
        self.warnings += self.frozen.values()

    def _pose(self, values: Mapping[str, float], goals: GoalChange | None) -> None:
        """Set the problem up with other values for some parameters, and perhaps other goals."""
        self._values, self._goals = values, goals
        self.unmoved = self._as_posed(self.written)
        self.problem = on_mesh(self.unmoved, self._given.mesh)
        self._space = self.problem.u.function_space()
        self.degrees = degrees_of(self._space)

    def _as_posed(self, written: Problem) -> Problem:
        if self._values:
            written = with_parameters(written, {k: np.array(v) for k, v in self._values.items()})
        if self._goals:
            written = replace(written, goal=self._goals(written.named_goals))
        return with_tangents(written)

    def scalar(self, parameter: str) -> float:
        return scalar_value(self.written, parameter)

    def source(self, mesh: MeshGeometry) -> Problem:
        """Return the problem as the user wrote it, made for a mesh if `make_problem` is known."""
        return self._given if self._make is None else self._make(mesh)

    def _problem_on(self, degrees: tuple[int, ...], mesh: MeshGeometry) -> Problem:
        """Return the checked problem on a mesh, with the given degrees."""
        problem = self.problem
        if mesh is not problem.mesh:
            problem = on_mesh(self._made_again(mesh) or self.unmoved, mesh)
        increments = np.subtract(degrees, self.degrees).tolist()
        return with_raised_degrees(problem, increments, whole=True) if any(increments) else problem

    def _made_again(self, mesh: MeshGeometry) -> Problem | None:
        """Return the checked problem that `make_problem` gives on a mesh, or None. Collective.

        If it fails on any rank or moves the mesh, the model warns and never calls it again.
        """
        if self._make is None:
            return None
        coordinates, problem, obstacle = mesh.coordinates.dat.data_ro.copy(), None, None
        try:
            with recording_evaluations() as evaluations:
                made = self._make(mesh)
            problem = self._as_posed(self._checked(made, evaluations))
        except InputError as error:
            obstacle = f"On a finer mesh: {error}"
        # The finer mesh has inherited the move already, and a second one would change the domain.
        if mesh.comm.allreduce(not np.array_equal(coordinates, mesh.coordinates.dat.data_ro)):
            mesh.coordinates.dat.data[...] = coordinates
            obstacle = "It moves the coordinates, which is a job for make_mesh."
        obstacle = next(filter(None, mesh.comm.allgather(obstacle)), None)
        if obstacle is None:
            return problem
        if has_cofunctions(self._given):
            raise InputError(f"A Cofunction must be made again on each mesh. {obstacle}")
        self._make, self.written = None, without_recipes(self.written)
        self.problem, self.unmoved = without_recipes(self.problem), without_recipes(self.unmoved)
        self.warnings.append(
            "make_problem works on the first mesh only, so its Functions are interpolated "
            f"from there. {obstacle}"
        )
        return None

    def _checked(self, given: Problem, evaluations: Sequence[Evaluation]) -> Problem:
        problem = checked(given if self._make is None else with_cofunctions_as_forms(given))
        merged = {**problem.solver_parameters, **self._solver_parameters}
        problem = replace(problem, solver_parameters=merged)
        return problem if self._make is None else with_recipes(problem, given, evaluations)
