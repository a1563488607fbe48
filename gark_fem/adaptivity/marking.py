"""The last cycle's indicators, as the steps and the groups of cells of an allocation problem."""

from bisect import bisect_right
from collections.abc import Mapping
from math import log2

import numpy as np
from mpi4py.MPI import COMM_SELF, Comm
from scipy.spatial import KDTree

from gark_fem.adaptivity.allocation import Cells, Steps
from gark_fem.adaptivity.state import State
from gark_fem.adaptivity.steps import shortest
from gark_fem.discretization import Discretization
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.meshes.refinement import obstacle_to_local_refinement
from gark_fem.reliability.verdict import Verdict
from gark_fem.stepping import Array, Indices

BINS_PER_OCTAVE, OCTAVES = 8, 48
MOST_LEVELS = 60  # Floating point cannot halve a cell more often.
OFFSET = 0.381966  # This keeps round numbers off the edges of the bins.


def steps_to_allocate(
    state: State, indicators: Mapping[str, Array], order: float, stability: float, is_new: bool
) -> Steps:
    """Return the last cycle's steps as part of an allocation problem.

    `indicators` are each goal's signed step errors, as expected with the next method. That method
    has the given `order`, and is stable on steps `stability` times as long as the last method is.
    If it `is_new`, its errors are only a guess, and so no step may grow.
    """
    last, rows = state.last, []
    grid = last.discretization.grid
    for name, budget in last.budgets.items():
        sizes, hidden = abs(indicators[name]), np.zeros(len(grid))
        for step, amount in budget.verdict.unseen_steps:
            hidden[int(step)] += amount / state.allowed[name]
        gain = sizes.sum() / (abs(budget.steps()).sum() or 1.0)
        rows.append(_scaled(sizes, hidden, _bounds(state, name)[0] * (gain or 1.0), COMM_SELF))
    slabs = np.repeat(range(len(grid.slabs)), [len(steps) for steps in grid.slabs])
    fewest = np.maximum(grid.sizes / _longest_steps(state, is_new), stable_pieces(state, stability))
    most = grid.sizes / shortest(grid)
    set_up = state.policy.tuning.slab_steps if last.discretization.meshes else 0.0
    if "steps" not in state.freedoms:
        fewest = most = np.ones(len(grid))
    return Steps(np.array(rows), slabs, order, fewest, most, set_up)


def stable_pieces(state: State, stability: float) -> Array:
    """Return the pieces that each step needs to be stable, if the limit grows by `stability`."""
    grid, share = state.last.discretization.grid, state.policy.tuning.stable_share
    longest = np.full(len(grid), np.inf)
    for start, end, stable in next(iter(state.last.budgets.values())).verdict.stable_steps:
        longest[grid.inside((start, end))] = share * stable * stability
    return grid.sizes / longest


def _longest_steps(state: State, stays: bool) -> Array:
    """Return the size to which each step may grow, unless it `stays` as short as it is."""
    last, tuning, grid = state.last, state.policy.tuning, state.last.discretization.grid
    growth = tuning.step_growth if last.trusted and not stays else 1.0
    longest = np.minimum(
        growth * grid.sizes, grid.sizes.clip(tuning.longest_step * np.ptp(grid.times))
    )
    if last.discretization.model.local_tol:
        # Local error control chose the first steps. Newton's method and the reference run need
        # them even where the goal does not.
        first_grid, middles = state.cycles[0].discretization.grid, grid.times[:-1] + grid.sizes / 2
        longest = np.minimum(
            longest, first_grid.sizes[np.searchsorted(first_grid.times, middles) - 1]
        )
    return longest


def cells_to_allocate(
    state: State, gain: float, ratio: float, misfits: Array | None = None
) -> tuple[Cells, list[Indices]]:
    """Return groups of cells, and the group of each of this rank's cells in each slab.

    A group holds a slab's cells whose errors fall into one of a fixed set of narrow bins. Only
    the groups' sums are communicated. Cells that are alike but for rounding share a group, so
    the marking depends neither on the partition nor on the numbering.

    The next degree multiplies the errors by `gain`, and a halving by `ratio`. If the cells are to
    be remeshed, `misfits` are the factors on their areas that their present shapes are worth.
    """
    discretization = state.last.discretization
    meshes, comm, count = discretization.meshes, discretization.comm, BINS_PER_OCTAVE * OCTAVES
    slabs = np.repeat(np.arange(len(meshes)), [mesh.cell_set.size for mesh in meshes])
    sizes = np.array([_cell_errors(state, name, gain) for name in state.allowed])
    if misfits is not None:
        sizes *= ratio ** (np.log2(misfits) / discretization.dimension)
    worst = sizes.max(axis=0)
    top = np.ceil(log2(max(comm.allgather(worst.max(initial=1e-200)))) + OFFSET)
    bins = ((top - OFFSET - np.log2(worst.clip(1e-300))) * BINS_PER_OCTAVE).clip(0, count - 1)
    uniform = any(map(obstacle_to_local_refinement, meshes))
    groups = slabs * count + (0 if uniform else bins.astype(int))

    def sums(rows: Array) -> Array:
        return comm.allreduce(
            np.array([np.bincount(groups, row, count * len(meshes)) for row in rows])
        )

    counts, totals = sums(np.array([np.ones(len(groups)), worst]))
    used = np.flatnonzero(counts)
    # A mesh can coarsen only if it is made anew: by the remesher, or from the base mesh.
    made_anew = misfits is not None or (len(meshes) > 1 and not discretization.is_remeshed)
    levels = -1 if made_anew and state.last.trusted else 0, MOST_LEVELS
    cells = Cells(
        errors=sums(sizes)[:, used],
        each=totals[used] / counts[used],
        counts=counts[used],
        slabs=used // count,
        dimension=discretization.dimension,
        ratio=float(f"{ratio:.2g}"),
        levels=levels if "cells" in state.freedoms else (0, 0),
        continuous=misfits is not None,
    )
    members = np.searchsorted(used, groups)
    return cells, [members[slabs == slab] for slab in range(len(meshes))]


def present_error(state: State) -> float:
    """Return the error that marking starts from, for the worst goal and in its tolerances."""
    return max(float(_bounds(state, goal).sum()) for goal in state.allowed)


def _bounds(state: State, goal: str) -> Array:
    """Return the promised number's error in time and in space, in units of the tolerance.

    The wide bars of a cycle that was not worth checking are replaced by likely ones, unless
    nothing would then be left to refine. What is doubted counts as too large, and so is refined.
    """
    verdict = state.last.budgets[goal].verdict
    allowed, tuning = state.allowed[goal], state.policy.tuning
    errors = np.abs([verdict.time, verdict.space])
    bars = np.array([verdict.time_bar, verdict.space_bar])
    if state.policy.promise != "goal":
        errors = 0 * errors
    likely = None if verdict.doubts else verdict.likely_bars
    if likely and (errors.sum() or sum(likely)) > allowed:
        bars = np.array(likely)
    least = [tuning.doubted_error * (axis in verdict.unsettled) for axis in ("time", "space")]
    return np.maximum((errors + bars) / allowed, least)


def _cell_errors(state: State, goal: str, gain: float) -> Array:
    """Return the size of one goal's error on this rank's cells, slab after slab."""
    discretization, budget = state.last.discretization, state.last.budgets[goal]
    by_slab = [
        [budget.cells(slab=slab), _hidden(discretization, budget.verdict, slab)]
        for slab in range(len(discretization.meshes))
    ]
    signed, hidden = np.hstack([np.empty((2, 0)), *by_slab]) / state.allowed[goal]
    sizes = abs(signed) + hidden  # A cell whose data is missed may have no indicator at all.
    return _scaled(sizes, hidden, gain * _bounds(state, goal)[1], discretization.comm)


def _hidden(discretization: Discretization, verdict: Verdict, slab: int) -> Array:
    """Return the data oscillation on each cell.

    Cells are found by their centres, because a resumed run may number them differently. Slabs that
    were split since the verdict still share their mesh, and so their entries.
    """
    mesh, starts = discretization.meshes[slab], [steps.start for steps in discretization.grid.slabs]
    amounts, points = np.zeros(mesh.cell_set.size), centres(mesh)
    on_mesh = [
        entry
        for entry in verdict.unseen_cells
        if discretization.meshes[bisect_right(starts, entry[0]) - 1] is mesh
    ]
    if on_mesh and len(points):
        entries = np.array(on_mesh)
        distances, nearest = KDTree(points).query(entries[:, 2:], p=np.inf)
        matched = distances <= 1e-11 * abs(points).max()
        np.add.at(amounts, nearest[matched], entries[matched, 1])
    return amounts


def _scaled(sizes: Array, hidden: Array, bound: float, comm: Comm) -> Array:
    """Return the hidden errors, plus the rest of the bound in proportion to the sizes."""
    total, all_hidden, count = comm.allreduce(np.array([sizes.sum(), hidden.sum(), len(sizes)]))
    return hidden + max(bound - all_hidden, 0.0) * (sizes / total if total else 1 / max(count, 1))
