"""The same problem on another mesh or space, or with other coefficients."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import firedrake
import ufl
from firedrake import (
    Constant,
    Function,
    MeshGeometry,
    MixedFunctionSpace,
    TestFunction,
    interpolate,
)
from firedrake.exceptions import DofNotDefinedError
from ufl.classes import Argument, GeometricQuantity, Terminal
from ufl.domain import extract_unique_domain

from gark_fem.errors import InputError
from gark_fem.fem.domains import cut_from, cuts_to, meshes_of
from gark_fem.fem.functions import (
    Coefficient,
    FunctionSpace,
    follow,
    interpolate_fields,
    is_real,
    path_to,
)
from gark_fem.fem.problem.definition import Goal, Problem
from gark_fem.fem.problem.dirichlet import Dirichlet
from gark_fem.fem.problem.readings import Part, PointValue, Pointwise, symbolic
from gark_fem.fem.problem.series import TimeSeries
from gark_fem.fem.symbolic import Symbolic, has_time, nodes_of, substitute, terminals
from gark_fem.goals import with_simple_goals
from gark_fem.questions import Crossing, Event

Meshes: TypeAlias = Mapping[MeshGeometry, MeshGeometry]
"""The new mesh for each of a problem's meshes, the whole one first."""


def on_mesh(problem: Problem, mesh: MeshGeometry) -> Problem:
    """Return the problem with everything on one mesh. Functions on any other are interpolated.

    A restricted space becomes the whole one, since its Dirichlet conditions say the same.
    """
    space, known = problem.u.function_space(), dict[str, MeshGeometry]()
    meshes = {
        old: old if problem.mesh is mesh else cut_from(mesh, cuts_to(problem.mesh, old), known)
        for old in problem.meshes
    }
    if problem.mesh is not mesh or any(field.boundary_set for field in space.subspaces):
        space = _space_on(space, meshes)
    return Rewriter(problem, space, lambda leaf: _carried(leaf, meshes)).rewritten()


def raised_space(space: FunctionSpace, increments: Sequence[int]) -> FunctionSpace:
    """Return the space with the degree of each field that has one raised by its increment."""
    remaining = iter(increments)
    return _joined(
        field.collapse() if is_real(field) else _raised_field(field, next(remaining))
        for field in space.subspaces
    )


def _raised_field(field: FunctionSpace, increment: int) -> FunctionSpace:
    element = field.ufl_element()
    try:
        return field.collapse().reconstruct(degree=element.degree() + increment)
    except (KeyError, NotImplementedError, TypeError, ValueError):
        raise InputError(
            f"The element {element} has no degree {element.degree() + increment}. Use --enrich h."
        ) from None


def substituted(problem: Problem, change: Callable[[Coefficient], Coefficient]) -> Problem:
    """Return the problem with change(c) for each Function and Constant c but `u` and `t`."""
    space, t = problem.u.function_space(), problem.t
    return Rewriter(problem, space, lambda leaf: leaf if leaf is t else change(leaf)).rewritten()


def coefficients(problem: Problem) -> list[Coefficient]:
    """Return the Functions and Constants that the forms and the data read, but not `u` or `t`."""
    found: list[Coefficient] = []

    def note(leaf: Coefficient) -> Coefficient:
        found.append(leaf)
        return leaf

    substituted(
        replace(problem, parameters={}, nullspace=None, near_nullspace=None, appctx={}), note
    )
    return found


def series_of(problem: Problem) -> list[TimeSeries]:
    """Return the series that the forms and the data read, in the same order on all ranks."""
    found = (leaf for item in items_of(problem) for leaf in terminals(item))
    return sorted({leaf for leaf in found if isinstance(leaf, TimeSeries)}, key=TimeSeries.count)


def items_of(problem: Problem) -> list[Symbolic]:
    """Return every form and expression of a checked problem."""
    written = [*map(symbolic, written_parts(problem)), *points_of(problem)]
    crossings = (goal.time_of for goal in problem.goals.values())
    written += [each.level for each in crossings if isinstance(each, Crossing)]
    for event in problem.named_events.values():
        written += [*event.set.values(), *[event.reset] * (event.reset is not None)]
    return [problem.mass, problem.initial, *written, *(bc.value for bc in problem.bcs)]


def points_of(problem: Problem) -> list[Symbolic]:
    """Return the points at which the physics and the goals of a checked problem are read."""
    return [part.point for part in written_parts(problem) if isinstance(part, PointValue)]


def written_parts(problem: Problem) -> list[Part]:
    """Return the physics, and the parts of the goals."""
    goals = [part for goal in problem.goals.values() for part in goal.parts.values()]
    return [*problem.physics.values(), *goals]


def reads_time(problem: Problem) -> bool:
    """Return whether any form or boundary data contains `t` or a series."""
    return any(has_time(k, problem.t) for k in items_of(problem) if k is not problem.initial)


def _moved(old: MeshGeometry, meshes: Meshes) -> MeshGeometry:
    return meshes[old] if old in meshes else next(iter(meshes.values()))


def _space_on(space: FunctionSpace, meshes: Meshes) -> FunctionSpace:
    return _joined(
        firedrake.FunctionSpace(_moved(field.mesh(), meshes), field.ufl_element(), name=field.name)
        for field in space.subspaces
    )


def _joined(parts: Iterable[FunctionSpace]) -> FunctionSpace:
    fields = list(parts)
    return MixedFunctionSpace(fields) if len(fields) > 1 else fields[0]


def _carried(leaf: Coefficient, meshes: Meshes) -> Coefficient:
    """Return a coefficient in the same kind of space on the new meshes."""
    if not isinstance(leaf, Function) or set(leaf.function_space().mesh()) <= set(meshes.values()):
        return leaf
    try:
        return interpolate_fields(leaf, Function(_space_on(leaf.function_space(), meshes)))
    except (DofNotDefinedError, NotImplementedError, ValueError) as error:
        raise InputError(
            f"The Function {leaf.name()!r} lives on another mesh than `u`, and cannot be "
            f"interpolated from there ({type(error).__name__}). Its mesh must cover that of `u`. "
            "If you can, build it from the mesh that make_problem is given."
        ) from error


def _immovable(subject: str) -> InputError:
    return InputError(
        f"{subject} cannot be carried to a finer mesh. Give the job a make_problem(mesh) that "
        "builds it on any mesh."
    )


class Rewriter:
    """A copier of a problem to another space.

    `change` is called once for each coefficient, and returns what takes its place. `adjust` is
    given each integral and its copy, and returns what takes the place of that.
    """

    def __init__(
        self,
        problem: Problem,
        space: FunctionSpace,
        change: Callable[[Coefficient], Coefficient],
        adjust: Callable[[ufl.Integral, ufl.Integral], ufl.Integral] = lambda _, copy: copy,
    ) -> None:
        self._problem, self._space, self._change = problem, space, change
        self._meshes = dict(zip(problem.meshes, meshes_of(space), strict=True))
        self._same_mesh, self._adjust = problem.mesh is self._meshes[problem.mesh], adjust
        same = space is problem.u.function_space()
        self._moved: dict[Terminal, Terminal] = {problem.u: problem.u if same else Function(space)}

    def rewritten(self) -> Problem:
        problem = self._problem
        return replace(
            problem,
            u=self._moved[problem.u],
            t=self._terminal(problem.t),
            physics={name: self._item(form) for name, form in problem.physics.items()},
            mass=problem.mass if problem.is_steady else self._item(problem.mass),
            nullspace=[self._item(vector) for vector in problem.nullspace or ()],
            near_nullspace=[self._item(vector) for vector in problem.near_nullspace or ()],
            appctx={
                name: self._item(value) if isinstance(value, Symbolic) else value
                for name, value in problem.appctx.items()
            },
            initial=self._item(problem.initial),
            bcs=[self._boundary_condition(bc) for bc in problem.bcs],
            goal=with_simple_goals(problem.named_goals, self._goal),
            parameters={name: self._terminal(p) for name, p in problem.parameters.items()},
            until=problem.until and self._crossing(problem.until),
            events=[self._event(event) for event in problem.events],
        )

    def _event(self, event: Event[Part]) -> Event[Part]:
        values = {self._item(constant): self._item(value) for constant, value in event.set.items()}
        return Event(self._crossing(event.when), values, self._item(event.reset))

    def _crossing(self, crossing: Crossing[Part]) -> Crossing[Part]:
        reading, level = self._item(crossing.reading), self._item(crossing.level)
        return replace(crossing, reading=reading, level=level)

    def _goal(self, name: str, goal: Goal) -> Goal:
        if isinstance(goal.time_of, Crossing):
            return replace(goal, time_of=self._crossing(goal.time_of))
        return goal.with_parts(self._item)

    def _boundary_condition(self, bc: Dirichlet) -> Dirichlet:
        part, where = follow(self._space, path_to(bc.space)), bc.where
        if isinstance(where, Function) and where.function_space() != part.collapse():
            where = Function(part.collapse()).interpolate(_carried(where, self._meshes))
        return Dirichlet(part, self._item(bc.value), where)

    def _item(self, item: Symbolic) -> Symbolic:
        if item is None:
            return None
        if isinstance(item, PointValue):
            return PointValue(self._item(item.expression), self._item(item.point))
        if isinstance(item, Pointwise):
            return replace(item, expression=self._item(item.expression))
        if isinstance(item, ufl.Form):
            return ufl.Form([self._integral(integral) for integral in item.integrals()])
        moved = {leaf: self._terminal(leaf) for leaf in terminals(item)}
        for node in nodes_of(item, ufl.Interpolate):
            space = _space_on(node.target_space, self._meshes)
            moved[node] = interpolate(self._item(node.ufl_operands[0]), space)
        if not self._same_mesh and nodes_of(item, ufl.ExternalOperator):
            raise _immovable("An external operator")
        return substitute(item, moved)

    def _integral(self, integral: ufl.Integral) -> ufl.Integral:
        if not self._same_mesh and integral.subdomain_data() is not None:
            raise _immovable("A measure with `subdomain_data`")
        others = integral.extra_domain_integral_type_map()
        moved = integral.reconstruct(
            self._item(integral.integrand()),
            domain=self._meshes[integral.ufl_domain()],
            extra_domain_integral_type_map={self._meshes[k]: kind for k, kind in others.items()},
        )
        return self._adjust(integral, moved)

    def _terminal(self, leaf: Terminal) -> Terminal:
        if leaf not in self._moved:
            self._moved[leaf] = self._move(leaf)
        return self._moved[leaf]

    def _move(self, leaf: Terminal) -> Terminal:
        if isinstance(leaf, Argument):
            return TestFunction(self._space)
        if isinstance(leaf, GeometricQuantity):
            return type(leaf)(_moved(extract_unique_domain(leaf), self._meshes))
        return self._change(leaf) if isinstance(leaf, Function | Constant) else leaf
