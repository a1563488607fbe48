"""A problem on one mesh, as a `System` with its solvers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar, cast

import numpy as np
import ufl
from firedrake import Function

from gark_fem.fem.forms.assembly import NumberAssembler, Workspace
from gark_fem.fem.forms.cut_cells import conditions_in_x, measure_of_flat_cuts
from gark_fem.fem.forms.data import boundary_data, initial_data
from gark_fem.fem.forms.events import InterpolatedReset, SwitchedWorkspace
from gark_fem.fem.forms.orders import JacobianParts
from gark_fem.fem.forms.terms import FormFunctional, FormTerm, NoMass
from gark_fem.fem.functions import finat_element, is_lagrange, load
from gark_fem.fem.meshes.submeshes import require_same_place
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.form_checks import compiling
from gark_fem.fem.spaces.lazy import Lazy
from gark_fem.fem.spaces.lowest_order import coarse_level, rigid_motions
from gark_fem.fem.spaces.mass import mass_form, metric_of
from gark_fem.fem.spaces.objectives import objective, prepared, tried
from gark_fem.fem.spaces.tuned import TunedSolver, needs_firedrake
from gark_fem.goals import formulas
from gark_fem.stepping import (
    Iterations,
    NullSpace,
    Reset,
    Solvers,
    Structure,
    Switch,
    System,
    Vec,
)

T = TypeVar("T")


class Space:
    """Everything that is assembled or factorised for one mesh and degree.

    A physics or a goal is assembled at its first use, since sampling reads only those with data.
    """

    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        memory: float,
        iterations: Iterations,
        switch: Switch,
    ) -> None:
        """Assemble the mass and the data of a problem that `checks.checked` has returned.

        Its solvers keep to the `memory` of a rank, which is in bytes.
        """
        self.problem, self.mesh = problem, problem.mesh
        for part in problem.meshes[1:]:
            require_same_place(self.mesh, part)
        self._work = work = SwitchedWorkspace(problem, switch)
        self.functions = work.space
        kind = NoMass if problem.is_steady else FormTerm
        mass = prepared(problem, work, mass_form(problem), "The mass form", kind)
        self._physics = physics = Lazy(problem.physics, partial(_physics, problem, work))
        with compiling("The boundary data"):
            boundary = boundary_data(problem.bcs, work) if problem.bcs else None
        with compiling("`initial`"):
            initial = initial_data(problem.initial, work)
            initial.value(problem.t_span[0])
        mass = tried(problem, work, mass, "The mass form")
        metric, algebraic = metric_of(mass, work, structure.general_mass)
        with compiling("`nullspace`"):
            modes = [initial_data(mode, work).value(0.0) for mode in problem.nullspace or ()]
        self._fields, self._zeros = work.fields, work.zeros
        modes += [self.constants[name] for name in structure.constant_modes]
        self.system = System(
            physics=Lazy(physics, lambda k: tried(problem, work, physics[k], _label(k))),
            mass=mass,
            metric=metric,
            initial=initial,
            goals=Lazy(problem.goals, partial(objective, problem, work)),
            fields=self._fields,
            boundary=boundary,
            fixed=np.empty(0, dtype=int) if boundary is None else boundary.rows,
            algebraic=algebraic,
            dimension=self.mesh.topological_dimension,
            discontinuous=all(finat_element(field).is_dg() for field in self.functions.subspaces),
            coarse_level=coarse_level(self.functions),
            rigid_motions=rigid_motions(self.functions),
            memory=memory,
            iterations=iterations,
            solver_parameters=problem.solver_parameters,
            tuned_solver=partial(TunedSolver, problem, work, partial(_terms, mass, physics))
            if needs_firedrake(problem)
            else None,
            formulas=formulas(problem.named_goals),
            signals=list(work.signals.values()),
            structure=structure,
            null_space=NullSpace(modes, metric),
            events=Lazy(problem.named_events, partial(_reset, problem, switch)),
            switch=switch,
        )
        self.solvers = Solvers(self.system)

    def start_compiling(self) -> None:
        """Set the kernels of all physics compiling, before a run asks for the first of them."""
        list(self._physics.values())

    def function(self, vector: Vec) -> Function:
        return load(Function(self.functions), vector)

    @cached_property
    def jacobian_parts(self) -> JacobianParts:
        return JacobianParts((k.form for k in self._physics.values() if k.degree != 0), self._work)

    @property
    def _forms(self) -> list[ufl.Form]:
        goals = (part for goal in self.problem.goals.values() for part in goal.parts.values())
        return [k for k in (*self.problem.physics.values(), *goals) if isinstance(k, ufl.Form)]

    @cached_property
    def has_flat_cut(self) -> bool:
        """Whether a flat jump runs through a cell or a facet of the boundary. Collective."""
        return NumberAssembler(measure_of_flat_cuts(self._forms))() > 0

    @cached_property
    def at_corners(self) -> System | None:
        """The system with its conditions in x decided at the cells' corners, if it has any."""
        if not any(map(conditions_in_x, self._forms)):
            return None
        system = self.system
        goals = Lazy(system.goals, lambda name: system.goals[name].with_parts(_at_corners))
        physics = Lazy(system.physics, lambda name: _at_corners(system.physics[name]))
        return replace(system, physics=physics, goals=goals)

    @cached_property
    def constants(self) -> dict[str, Vec]:
        """The state that is 1 in a field and 0 in the others, for each scalar Lagrange field."""
        found, parts = {}, self.functions.subspaces
        for k, (name, rows) in enumerate(self._fields.items()):
            part = parts[k % len(parts)]
            if is_lagrange(part) and (len(parts) == 1 or part.block_size == 1):
                found[name] = self._zeros()
                found[name].array_w[rows] = 1.0
        return found


def _terms(mass: FormTerm, physics: Mapping[str, FormTerm], names: Sequence[str]) -> list[FormTerm]:
    return [mass, *(physics[name] for name in names)]


def _physics(problem: Problem, work: Workspace, name: str) -> FormTerm:
    return prepared(problem, work, problem.physics[name], _label(name), FormTerm)


def _reset(problem: Problem, switch: Switch, name: str) -> Reset | None:
    expression = problem.named_events[name].reset
    with compiling(f"The reset of `{name}`"):
        return None if expression is None else InterpolatedReset(expression, problem, switch)


def _label(physics: str) -> str:
    return f"The physics {physics!r}"


def _at_corners(part: T) -> T:
    return cast(T, part.at_corners) if isinstance(part, FormTerm | FormFunctional) else part
