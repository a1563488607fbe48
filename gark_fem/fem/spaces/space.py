"""A problem on one mesh, as a `System` with its solvers."""

from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import ufl
from firedrake import Function

from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.data import boundary_data, initial_data
from gark_fem.fem.forms.points import as_form
from gark_fem.fem.forms.terms import FormFunctional, FormTerm
from gark_fem.fem.functions import load, numbering, owned_rows
from gark_fem.fem.problem.definition import Goal, PointValue, Problem
from gark_fem.fem.problem.form_checks import compiling
from gark_fem.fem.spaces.lowest_order import coarse_level
from gark_fem.fem.spaces.mass import metric_of
from gark_fem.stepping import Indices, Objective, Solvers, System, Vec

T = TypeVar("T")


class Space:
    """Everything that is assembled or factorised for one mesh and degree."""

    def __init__(self, problem: Problem) -> None:
        """`problem` is in the form that `checks.checked` returns."""
        self.problem, self.mesh = problem, problem.mesh
        work = self._work = Workspace(problem)
        self.functions = work.space
        mass = self._term(problem.mass, "The mass form")
        metric, algebraic = metric_of(mass.jacobian(0.0, work.zeros()), work)
        with compiling("The boundary data"):
            boundary = boundary_data(problem.bcs, work) if problem.bcs else None
        with compiling("`initial`"):
            initial = initial_data(problem.initial, work)
            initial.value(problem.t_span[0])
        self.system = System(
            physics={
                name: self._term(form, f"The physics {name!r}")
                for name, form in problem.physics.items()
            },
            mass=mass,
            metric=metric,
            initial=initial,
            goals={name: self._objective(goal) for name, goal in problem.goals.items()},
            fields=self._fields(),
            boundary=boundary,
            fixed=np.empty(0, dtype=int) if boundary is None else boundary.rows,
            algebraic=algebraic,
            dimension=self.mesh.topological_dimension,
            coarse_level=coarse_level(self.functions),
            solver_parameters=problem.solver_parameters,
        )
        self.solvers = Solvers(self.system)

    def function(self, vector: Vec) -> Function:
        return load(Function(self.functions), vector)

    @cached_property
    def at_corners(self) -> System | None:
        """The system with its conditions in x decided at the cells' corners, if it has any."""
        system = self.system
        goals = [part for goal in system.goals.values() for part in (goal.final, goal.running)]
        if all(_at_corners(part) is part for part in (*system.physics.values(), *goals)):
            return None
        return replace(
            system,
            physics={name: _at_corners(term) for name, term in system.physics.items()},
            goals={
                name: replace(
                    goal, final=_at_corners(goal.final), running=_at_corners(goal.running)
                )
                for name, goal in system.goals.items()
            },
        )

    def _term(self, form: ufl.Form, label: str, kind: Any = FormTerm) -> Any:
        """Evaluated once, so that a form that cannot be compiled fails now, and by name."""
        with compiling(label):
            term = kind(form, self._work)
            term.value(self.problem.t_span[0], self._work.zeros())
        return term

    def _objective(self, goal: Goal) -> Objective:
        def functional(part: ufl.Form | PointValue | None) -> FormFunctional | None:
            if part is None:
                return None
            return self._term(as_form(part, self.mesh), "The goal", FormFunctional)

        window = goal.window or (-np.inf, np.inf)
        return Objective(functional(goal.final), functional(goal.running), window)

    def _fields(self) -> dict[str, Indices]:
        whole = numbering(self.functions)
        rows = [owned_rows(part).ravel() for part in whole.subfunctions]
        names = self.problem.fields or ()
        if len(rows) == 1:
            rows = list(rows[0].reshape(-1, len(names)).T)
        return dict(zip(names, rows, strict=True))


def _at_corners(part: T) -> T:
    return cast(T, part.at_corners) if isinstance(part, FormTerm | FormFunctional) else part
