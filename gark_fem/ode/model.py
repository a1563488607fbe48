"""A plain problem as a model for the jobs: one system for all time, and no finer space."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import cast

import numpy as np

from gark_fem.differences import typical_sizes
from gark_fem.errors import InputError
from gark_fem.goals import formulas
from gark_fem.methods import Method
from gark_fem.ode.checks import checked, initial_values, is_semi_explicit
from gark_fem.ode.functions import Arguments, Bound, parameter_names
from gark_fem.ode.problem import OdeProblem, UserFunction
from gark_fem.ode.tangents import scalar_value, with_tangents
from gark_fem.ode.terms import FunctionGoal, FunctionTerm, InitialData, Layout
from gark_fem.questions import question_of
from gark_fem.sensitivities import GoalChange, without_sensitivities
from gark_fem.series import Table
from gark_fem.stepping import (
    Array,
    Objective,
    Parameters,
    SolverParameters,
    Solvers,
    Structure,
    System,
    Traits,
    Transfer,
    Values,
    Vec,
    classified,
    rehearse_solver,
)

JACOBIAN_TOLERANCE = 1e-5


class OdeModel:
    """The `Model` of an `OdeProblem`."""

    meshes: Sequence[object] = ()
    degrees: tuple[int, ...] = ()
    obstacle_to_higher_degree = "an ODE has no degree"
    data_follows_degree, switches_in_space, switches_in_time = True, False, True
    obstacle_to_remeshing = "an ODE has no mesh"
    has_penalty = has_submeshes = has_fixed_functions = False
    goals_without_limit: Mapping[str, str] = {}
    parameters_of_jumps: Sequence[str] = ()
    frozen: Mapping[str, str] = {}
    traits: Traits

    def __init__(
        self,
        problem: OdeProblem,
        solver_parameters: SolverParameters,
        structure: Structure | None = None,
    ) -> None:
        """Check the problem. A `structure` known from a similar one is not determined again."""
        self.given, problem = problem, checked(problem)
        merged = {**problem.solver_parameters, **solver_parameters}
        self.written = replace(problem, solver_parameters=merged)
        self.problem = with_tangents(self.written)
        self.method: str | Method | None = problem.method
        self.local_tol, (start, end) = problem.local_tol, problem.t_span
        assumed, h = Structure(not is_semi_explicit(problem.mass)), min(problem.dt, end - start)
        plain = replace(self.written, goal=without_sensitivities(problem.named_goals))
        self.warnings = list(_Builder(plain, assumed).trial())
        self.structure = structure or classified(
            _Builder(self.problem, assumed).system(), start, h, {}
        )

    def posed(self, values: Mapping[str, float], goals: GoalChange) -> OdeModel:
        model, given = copy(self), self.written
        parameters = {**given.parameters, **{k: np.array(v) for k, v in values.items()}}
        problem = replace(given, parameters=parameters, goal=goals(given.named_goals))
        model.problem, model.warnings = with_tangents(problem), list(self.warnings)
        if model.problem.fields != self.problem.fields:
            model.structure = OdeModel(problem, {}).structure
        return model

    def scalar(self, parameter: str) -> float:
        return scalar_value(self.written, parameter)

    def verify(self) -> None:
        system = _Builder(self.problem, self.structure).system()
        self.traits = Traits.of(system, self.problem.t_span[0])
        if self.problem.solver_parameters:
            self.warnings += rehearse_solver(system)

    def materials(self, mesh: object) -> Array:
        return np.empty((0, 1))

    def derivatives(self, physics: str) -> int:
        return 0

    def spaces(
        self, meshes: Sequence[object], degrees: tuple[int, ...], nested: bool = True
    ) -> OdeSpaces:
        return OdeSpaces(self.problem, self.structure)

    def curved(self, meshes: Sequence[object], degrees: tuple[int, ...]) -> Sequence[object]:
        return meshes

    def flat(self, meshes: Sequence[object]) -> Sequence[object]:
        return meshes

    def dofs(self, meshes: Sequence[object], degrees: tuple[int, ...]) -> list[int]:
        return [len(self.problem.fields or ())]

    def predicted_dofs(
        self, meshes: Sequence[object], degrees: tuple[int, ...], halvings: int
    ) -> float:
        return len(self.problem.fields or ())

    def dofs_per_cell(self, degrees: tuple[int, ...]) -> int:
        return 0

    def reads_time(self, part: object) -> bool:
        """Return True, since nothing shows whether a Python function uses its first argument."""
        return True

    def parameter_values(self) -> Parameters:
        return Arguments(self.problem.parameters, {}).values

    def with_parameters(self, values: Parameters) -> OdeModel:
        old = self.problem.parameters
        new = {
            k: old[k].with_values(v) if isinstance(old[k], Table) else v for k, v in values.items()
        }
        problem = replace(self.problem, parameters={**old, **new})
        return OdeModel(problem, {}, self.structure)


class OdeSpaces:
    """The `Spaces` of an `OdeProblem`."""

    def __init__(self, problem: OdeProblem, structure: Structure) -> None:
        self._problem, self._solvers = problem, Solvers(_Builder(problem, structure).system())

    def solvers(self, slab: int) -> Solvers:
        return self._solvers

    def transfer(self, slab: int) -> Transfer:
        raise InputError("A problem without a mesh has no use for slabs. Leave them out.")

    def function(self, slab: int, vector: Vec) -> Array:
        return vector.array_r.copy()

    def start_from(self, guess: Array) -> None:
        raise InputError("A problem without a mesh cannot be steady.")

    def derivative(
        self, parameter: str | None, values: Values | None
    ) -> tuple[Array, Array, float]:
        if parameter is None:
            array = self.function(0, values)
        else:
            array = np.zeros_like(Arguments(self._problem.parameters, {}).values[parameter])
            array += 0.0 if values is None else values
        return array[()], array[()], float(np.linalg.norm(array))

    def enriched(self, kind: str, whole: bool = False) -> None:
        return None


class _Builder:
    """The functions of a checked problem, bound to its parameters."""

    def __init__(self, problem: OdeProblem, structure: Structure) -> None:
        self._problem, self._start = problem, initial_values(problem)
        self._structure = structure
        self._arguments = Arguments(
            problem.parameters, problem.controls, problem.t_span[1], problem.named_events
        )
        self._layout, self._typical = Layout(len(self._start)), typical_sizes(self._start)
        self._physics = {
            name: Bound(function, f"The physics {name!r}", self._start.shape, self._arguments)
            for name, function in problem.physics.items()
        }
        self._jacobians = {
            name: Bound(
                function, f"The Jacobian of {name!r}", self._start.shape * 2, self._arguments
            )
            for name, function in problem.jacobians.items()
        }

    def system(self) -> System:
        problem, mass = self._problem, self._problem.mass
        size, general = len(self._start), self._structure.general_mass
        algebraic = np.zeros(size, dtype=bool) if callable(mass) else ~mass.any(axis=1)
        goals = {
            name: Objective(
                final=self._functional(name, goal.final),
                running=self._functional(name, goal.running),
                window=goal.window or (-np.inf, np.inf),
                reading=self._functional(name, goal.parts.get("reading")),
                question=question_of(name, goal, problem.named_events),
            )
            for name, goal in problem.goals.items()
        }
        return System(
            physics={k: self._term(f, self._jacobians.get(k)) for k, f in self._physics.items()},
            mass=self._mass(),
            metric=self._layout.matrix(np.eye(size) if general else mass + np.diag(algebraic)),
            initial=InitialData(self._initial(), self._layout, self._start),
            goals=goals,
            fields={name: np.array([k]) for k, name in enumerate(problem.fields or ())},
            algebraic=np.flatnonzero(algebraic) if algebraic.any() else None,
            solver_parameters=problem.solver_parameters,
            formulas=formulas(problem.named_goals),
            signals=list(self._arguments.signals.values()),
            structure=self._structure,
            events={name: self._reset(name, k.reset) for name, k in problem.named_events.items()},
            switch=self._arguments.switch,
        )

    def _reset(self, name: str, function: object) -> FunctionTerm | None:
        if function is None:
            return None
        label, shape = f"The reset of `{name}`", self._start.shape
        return self._term(Bound(cast(UserFunction, function), label, shape, self._arguments), None)

    def _mass(self) -> FunctionTerm:
        mass, shape = self._problem.mass, self._start.shape
        if callable(mass):
            return self._term(Bound(mass, "`mass`", shape, self._arguments), None)
        term = self._term(
            Bound(lambda t, y: mass @ y, "`mass`", shape, self._arguments),
            Bound(lambda t, y: mass, "`mass`", mass.shape, self._arguments),
        )
        term.degree, term.jumps, term.constant_jacobian = 1, False, True
        return term

    def trial(self) -> Iterator[str]:
        """Call every function once, so that a mistake shows before the run. Yields warnings."""
        t, y = self._problem.t_span[0], self._start
        for goal in self.system().goals.values():
            for functional in goal.parts.values():
                functional.value(t, self._layout.vector(y))
        for function in self._physics.values():
            function(t, y)
        # Compare the Jacobians a little away from the initial state, whose zeros hide mistakes.
        y = y + 1e-2 * self._typical * (1 + np.sin(np.arange(len(y))) / 2)
        for name, jacobian in self._jacobians.items():
            given, found = jacobian(t, y), self._physics[name].by_state(t, y, self._typical)
            rows = (abs(found) + abs(given)) @ self._typical
            wrong = abs(given - found) * self._typical > JACOBIAN_TOLERANCE * rows[:, None]
            for i, j in np.argwhere(wrong)[:1]:
                yield (
                    f"The Jacobian of {name!r} looks wrong near the initial state: its entry "
                    f"[{i}, {j}] is {given[i, j]:.6g}, but the physics gives {found[i, j]:.6g}. "
                    "Gradients and error estimates depend on it. Correct it or leave it out."
                )

    def _term(self, function: Bound, jacobian: Bound | None) -> FunctionTerm:
        return FunctionTerm(function, jacobian, self._layout, self._typical)

    def _functional(self, name: str, function: UserFunction | None) -> FunctionGoal | None:
        if function is None:
            return None
        is_guard = name in self._problem.named_events
        label = f"The reading of `{name}`" if is_guard else f"The goal {name!r}"
        bound = Bound(function, label, (), self._arguments)
        return FunctionGoal(bound, self._layout, self._typical)

    def _initial(self) -> Bound:
        given, shape = self._problem.initial, self._start.shape
        if not callable(given):
            return Bound(lambda t, y: y, "`initial`", shape, self._arguments)
        bound = Bound(
            lambda t, y, **parameters: given(**parameters), "`initial`", shape, self._arguments
        )
        bound.names = parameter_names(given, "`initial`", self._problem.parameters, leading=0)
        return bound
