"""The default refiner: the cheapest steps and cells that are predicted to meet the tolerance."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, log

import numpy as np

from gark_fem.adaptivity.allocation import Allocation, AllocationProblem
from gark_fem.adaptivity.marking import cells_to_allocate, steps_to_allocate
from gark_fem.adaptivity.meshes import with_halved_cells
from gark_fem.adaptivity.multirate import balanced_method
from gark_fem.adaptivity.state import Room, State
from gark_fem.adaptivity.steps import with_step_sizes
from gark_fem.discretization.discretization import Discretization
from gark_fem.reliability.richardson import goal_ratio


def refine(state: State, room: Room) -> Discretization:
    """Return the cheapest refinement that is predicted to meet the tolerance.

    Predictions hold for a few levels only, so a distant tolerance takes several cycles.
    """
    present, tuning = state.last.discretization, state.policy.tuning
    method, indicators = balanced_method(state)
    steps, (cells, groups) = steps_to_allocate(state, indicators), cells_to_allocate(state)
    final = AllocationProblem(steps, cells, tuning.refit_steps).cheapest(aim := _aim(state))
    rough = cells.ratio > np.clip(tuning.rough_factor * goal_ratio(present.degree), 0.1, 0.3)
    reach = tuning.smooth_reach if state.last.trusted and not rough else tuning.rough_reach
    # Nothing is coarsened on the way that the tolerance will need again.
    problem = AllocationProblem(
        replace(
            steps,
            fewest=np.maximum(steps.fewest, np.minimum(final.pieces, 1.0) * tuning.keep_needed),
        ),
        replace(cells, levels=(cells.levels[0], int(reach) + 1)),
        tuning.refit_steps,
    )
    in_space = cells.errors.sizes.sum(axis=1).max()
    wanted = problem.cheapest(
        max(aim, in_space / _stride(in_space / aim, cells.ratio**-reach, tuning.equal_strides))
    )
    chosen = _affordable(problem, wanted, state, room)
    levels = (
        np.maximum(chosen.levels, np.minimum(final.levels, 0))
        if tuning.keep_needed
        else chosen.levels
    )
    sizes = present.grid.sizes / chosen.pieces
    refined = with_step_sizes(replace(present, method=method), sizes, ceil(steps.order), tuning)
    return with_halved_cells(refined, [levels[members] for members in groups])


def forecast(state: State) -> tuple[float, float]:
    """Return the dofs and the steps that the tolerance would probably take.

    The dofs tend to be too many where the solution is rough, because the error is taken to be
    spread evenly inside each cell.
    """
    steps, cells = steps_to_allocate(state, balanced_method(state)[1]), cells_to_allocate(state)[0]
    final = AllocationProblem(steps, cells).cheapest(_aim(state))
    growth = final.cost / final.steps / (state.last.discretization.cells or 1)
    return state.last.dofs * growth, final.steps


def _affordable(
    problem: AllocationProblem, wanted: Allocation, state: State, room: Room
) -> Allocation:
    """Return the wanted allocation, or the best one whose cost grows as one cycle's may."""
    present, tuning = state.last.discretization, state.policy.tuning
    cost = len(present.grid) * (present.cells or 1)
    growth = tuning.doubtful_cost_growth
    if state.last.trusted:
        growth = max(tuning.cost_growth, tuning.small_run / cost if present.meshes else 0)
    most_cells = (present.cells or 1) * (1 + (room.cells - 1) / tuning.closure)

    def exceeds(allocation: Allocation, factor: float) -> bool:
        too_costly = allocation.cost > cost * min(factor, room.cost) * 1.001
        return too_costly or allocation.cost / allocation.steps > most_cells

    stride = _stride(wanted.cost / cost, growth, tuning.equal_strides)
    if not exceeds(wanted, stride):
        return wanted
    best = problem.around(lambda allocation: exceeds(allocation, stride))[0]
    if tuning.least_refinement and not (best.levels > 0).any() and (wanted.levels > 0).any():
        # Cells that are refined together may cost more than a stride. Only a limit stops them.
        least = problem.around(lambda allocation: bool((allocation.levels > 0).any()))[1]
        return best if exceeds(least, np.inf) else least
    return best


def _aim(state: State) -> float:
    """Return the error to aim for, in units of the tolerance, less what no refinement removes."""
    budgets, allowed, tuning = state.last.budgets, state.allowed, state.policy.tuning
    floor = max(budget.verdict.floor / allowed[name] for name, budget in budgets.items())
    near = all(b.verdict.bound < tuning.near * allowed[name] for name, b in budgets.items())
    return (tuning.close_aim if near and state.last.trusted else tuning.aim) * (
        1 - min(floor, tuning.floor_share)
    )


def _stride(whole: float, longest: float, equal: bool) -> float:
    """Return the factor of each of the fewest equal strides that multiply to the whole."""
    if not equal:
        return min(whole, longest) or 1.0
    return whole ** (1 / max(1, ceil(log(max(whole, 1.0)) / log(longest)))) or 1.0
