"""The default refiner: the cheapest steps and cells that are predicted to meet the tolerance."""

from dataclasses import replace
from math import ceil

import numpy as np

from gark_fem.adaptivity.allocation import AllocationProblem
from gark_fem.adaptivity.marking import cells_to_allocate, steps_to_allocate
from gark_fem.adaptivity.meshes import with_halved_cells
from gark_fem.adaptivity.multirate import balanced_method
from gark_fem.adaptivity.state import Room, State
from gark_fem.adaptivity.steps import with_step_sizes
from gark_fem.discretization import Discretization
from gark_fem.reliability.richardson import goal_ratio


def refine(state: State, room: Room) -> Discretization:
    """Return the cheapest refinement that is predicted to meet the tolerance.

    Predictions hold for a few levels only, so a distant tolerance takes several cycles.
    """
    present, tuning, aim = state.last.discretization, state.policy.tuning, _aim(state)
    method, indicators = balanced_method(state)
    steps, (cells, groups) = steps_to_allocate(state, indicators), cells_to_allocate(state)
    smooth = (
        state.last.trusted and cells.ratio <= goal_ratio(present.degree) ** tuning.reduced_order
    )
    reach = tuning.smooth_levels if smooth else tuning.rough_levels
    # Nothing is coarsened on the way that the tolerance will need again.
    final = AllocationProblem(steps, cells).cheapest(aim)
    problem = AllocationProblem(
        replace(steps, fewest=np.maximum(steps.fewest, np.minimum(final.pieces, 1.0))),
        replace(cells, levels=(cells.levels[0], int(reach) + 1)),
    )
    count = present.cells or 1
    cost = count * len(present.grid)
    small = tuning.small_run / cost if present.meshes else 0.0
    growth = max(tuning.cost_growth, small) if state.last.trusted else tuning.doubted_cost_growth
    chosen = problem.within(
        error=max(aim, cells.errors.sum(axis=1).max() * cells.ratio**reach),
        most_cost=cost * min(growth, room.cost),
        most_cells=count * room.cells,
    )
    levels = np.maximum(chosen.levels, np.minimum(final.levels, 0))
    sizes = present.grid.sizes / chosen.pieces
    errors = steps.errors.max(axis=0) * chosen.pieces**-steps.order
    refined = with_step_sizes(
        replace(present, method=method), sizes, ceil(steps.order), tuning, errors
    )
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


def _aim(state: State) -> float:
    """Return the error to aim for, in units of the tolerance, less what no refinement removes."""
    budgets, allowed, tuning = state.last.budgets, state.allowed, state.policy.tuning
    floor = max(budget.verdict.floor / allowed[name] for name, budget in budgets.items())
    return tuning.aim * (1 - min(floor, tuning.noise_share))
