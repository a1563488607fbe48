"""The allocation problem of each degree, method and kind of mesh, and the cheapest of those."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gark_fem.adaptivity.allocation import Allocation, AllocationProblem
from gark_fem.adaptivity.degrees import DegreeOption, degree_options, next_choice
from gark_fem.adaptivity.marking import cells_to_allocate, stable_pieces, steps_to_allocate
from gark_fem.adaptivity.methods import MethodOption, explicit_physics, method_options
from gark_fem.adaptivity.metric import ShapeOption, shape_option
from gark_fem.adaptivity.state import Room, State
from gark_fem.adaptivity.work import RUNS, Work, work_of
from gark_fem.discretization import Discretization
from gark_fem.stepping import Array, Indices


@dataclass(frozen=True, eq=False)
class Prospect:
    """What the tolerance is predicted to take with one degree and one method."""

    state: State
    degree: DegreeOption
    method: MethodOption
    shape: ShapeOption | None = None
    """The shapes for the remesher. Without them, cells are halved."""
    frugal: bool = False
    """Whether cells are saved even where they cost less than the overhead of the steps."""

    @cached_property
    def start(self) -> Discretization:
        """The last cycle's cells and steps, with this degree and method."""
        present = self.state.last.discretization
        new = self.degree.change, self.method.change, self.shape.change if self.shape else None
        changes = (*present.changes, *filter(None, new))
        return replace(
            present, degrees=self.degree.degrees, method=self.method.method, changes=changes
        )

    @cached_property
    def work(self) -> Work:
        """The work of a step of the reference, where most of a cycle's time is spent."""
        return self._work(enrichments=1)

    @cached_property
    def marked(self) -> tuple[AllocationProblem, list[Indices]]:
        """The allocation problem, and the group of each of this rank's cells in each slab."""
        method, stability = self.method, self._stability(halvings=0)
        steps = steps_to_allocate(
            self.state, method.indicators, method.order, stability, is_new=bool(method.change)
        )
        misfits = self.shape.misfits if self.shape else None
        cells, groups = cells_to_allocate(self.state, self.degree.gain, self.degree.ratio, misfits)
        overhead = 0.0 if self.frugal else self.work.overhead
        return AllocationProblem(steps, replace(cells, overhead=overhead)), groups

    @cached_property
    def aim(self) -> float:
        """The error to aim for, in units of the tolerance, given what no refinement removes."""
        state, tuning, (problem, _) = self.state, self.state.policy.tuning, self.marked
        floor = max(k.verdict.floor / state.allowed[name] for name, k in state.last.budgets.items())
        aim = tuning.aim if state.policy.promise == "goal" else tuning.corrected_aim
        aim *= 1 - min(floor, tuning.noise_share)
        errors = {"cells": problem.cells.errors, "steps": problem.steps.errors}
        frozen = sum(errors[k].sum(axis=1).max() for k in errors if k not in state.freedoms)
        return max(aim, float(frozen + aim * (1 - frozen if frozen < 1 else 1) / 2))

    @cached_property
    def final(self) -> Allocation:
        """The cheapest allocation that reaches the aim, however many cycles away that is."""
        return self.marked[0].cheapest(self.aim)

    @cached_property
    def cost(self) -> float:
        """The predicted work of the final cycle, whose finer cells may need shorter steps."""
        thinning = self.shape.thinning if self.shape else 0.0
        steps = self.stable(self.final, self.final.levels.max(initial=0) + thinning).sum()
        run = self.work.per_cell * self.final.cost * float(steps) / self.final.steps
        run *= self._closure() * self._third_level()
        return run + self.state.policy.tuning.remeshing_work * bool(self.shape)

    def stable(self, allocation: Allocation, halvings: float | None = None) -> Array:
        """Return the pieces of each step, with those that stability asks for after some halvings.

        The default is the halvings that every cell gets, since any cell may be setting the limit.
        """
        if halvings is None:
            halvings = max(min(allocation.levels.tolist(), default=0), 0)
        return np.maximum(allocation.pieces, stable_pieces(self.state, self._stability(halvings)))

    def dofs_growth(self) -> float:
        """Return the factor on the unknowns that the degree alone brings."""
        present = self.state.last.discretization
        return self.start.predicted_dofs(None) / present.predicted_dofs(None)

    def _work(self, enrichments: int) -> Work:
        enrich = next_choice(self.state, self.start).enrich
        return work_of(self.start, enrich, self.state.policy.tuning, enrichments)

    def _third_level(self) -> float:
        """Return the factor on the work that a third level in space adds, if it will be needed.

        Without one, the bar is about the distance to the reference, which falls with the errors of
        the cells. A higher degree often takes that distance far below the tolerance.
        """
        state, cells, final = self.state, self.marked[0].cells, self.final
        distances = np.abs([k.spatial / state.allowed[n] for n, k in state.last.budgets.items()])
        left = self.degree.gain * cells.errors @ np.power(cells.ratio, final.levels)
        if all(distances * left <= self.aim * cells.errors.sum(axis=1)):
            return 1.0
        return 1 + self._work(enrichments=2).on(final.cells) / self.work.on(final.cells) / RUNS

    def _closure(self) -> float:
        """Return the factor on the cells that conformity adds, which is large for tetrahedra."""
        present, final = self.state.last.discretization, self.final
        if present.dimension < 3 or final.cells <= present.cells:
            return 1.0
        added = self.state.policy.tuning.closure * (final.cells - present.cells)
        uniform = present.cells * 8.0 ** final.levels.max()
        return float(min(present.cells + added, uniform) / final.cells)

    def _stability(self, halvings: float) -> float:
        """Return the factor on the longest stable step.

        The spectrum of a differential operator grows with the density of the nodes, to the power
        of its order. It is not known which explicit physics sets the limit, so the mildest counts.
        """
        present, model = self.state.last.discretization, self.start.model
        active = set(explicit_physics(self.start)) - model.traits.sources
        order = min(map(model.derivatives, active), default=0)
        density = 2.0**halvings * ((self.start.degree + 1) / (present.degree + 1)) ** 1.5
        return self.method.stability / density**order


def best_prospect(state: State, room: Room) -> Prospect:
    """Return the prospect that is predicted to meet the tolerance at the least cost.

    The method is chosen first, since its gain hardly depends on the degree or the shapes. `adapt`
    remeshes if it may, and `converge` if that pays.
    """
    degrees, methods = list(degree_options(state)), list(method_options(state))
    plain = _cheapest([Prospect(state, degrees[0], method) for method in methods])

    def with_best_degree(shape: ShapeOption | None) -> Prospect:
        same = plain if shape is None else replace(plain, shape=shape)
        raised = (replace(same, degree=degree) for degree in degrees[1:])
        return _cheapest(
            [same, *(k for k in raised if k.dofs_growth() <= min(room.cells, room.cost))]
        )

    if "shape" in state.freedoms and state.policy.promise == "goal":
        best = with_best_degree(shape_option(state))
    else:
        best = with_best_degree(None)
        if "shape" in state.freedoms and best.cost > 2 * state.policy.tuning.remeshing_work:
            best = _cheapest([best, with_best_degree(shape_option(state))])
    fits = (
        best.final.cells * best.dofs_growth() <= (state.last.discretization.cells or 1) * room.cells
    )
    return best if fits else replace(best, frugal=True)


def _cheapest(prospects: list[Prospect]) -> Prospect:
    """Return the cheapest of the prospects that can aim at the lowest error.

    The first one stands for no change, so another must beat its cost by a margin.
    """
    unchanged, *others = prospects
    if not others:
        return unchanged
    margin = unchanged.state.policy.tuning.change_margin
    return min(
        prospects, key=lambda k: (round(k.aim, 2), k.cost * (margin if k is unchanged else 1))
    )
