"""A cycle's error budgets, as the steps and the groups of cells that `allocation` works on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import log2

import numpy as np

from gark_fem.adaptivity.allocation import Cells, Errors, Steps
from gark_fem.adaptivity.steps import shortest
from gark_fem.estimation.budget import Budget, Verdict
from gark_fem.estimation.trust.extrapolation import Rates
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.meshes.refinement import obstacle_to_local_refinement
from gark_fem.results import Estimate
from gark_fem.runs.setup import Setup
from gark_fem.stepping.vectors import Array, Indices

BINS_PER_OCTAVE, OCTAVES = 8, 48
OFFSET = 0.381966  # keeps round numbers off the edges of the bins
LIKELY_BAR = 0.2  # of the error: the bar that a cycle can expect once it is checked
UNSETTLED = 1.6
LONGEST = 1 / 8  # of the time span: no step grows beyond this
STABLE = 0.65  # of the longest stable step; `steps.SLACK` times this is still below one


def bounds(verdict: Verdict, allowed: float) -> tuple[float, float]:
    """The error in time and in space, with their bars, in units of the tolerance.

    The wide bars of a cycle that was not worth checking are replaced by likely ones. What is
    doubted counts as too large, so that it is refined.
    """
    errors, bars = np.abs([verdict.time, verdict.space]), [verdict.time_bar, verdict.space_bar]
    if errors.sum() > allowed and not verdict.doubts:
        unseen = [sum(e[1] for e in own) for own in (verdict.unseen_steps, verdict.unseen_cells)]
        bars = np.minimum(bars, LIKELY_BAR * (errors + errors.sum() / 4) + unseen)
    least = [UNSETTLED * (where in verdict.unsettled) for where in ("time", "space")]
    in_time, in_space = np.maximum((errors + bars) / allowed, least)
    return float(in_time), float(in_space)


def step_demand(
    setup: Setup,
    last: Estimate,
    allowed: Mapping[str, float],
    indicators: Mapping[str, Array],
    growth: float,
) -> Steps:
    """`indicators` are each goal's signed step errors. A step may grow by the factor `growth`."""
    grid, rows, signed = last.grid, [], []
    nominal = order = float(setup.integrator().order)
    for name, budget in last.errors.items():
        verdict, own = budget.verdict, indicators[name]
        unseen = np.zeros(len(grid))
        for step, amount in verdict.unseen_steps:
            unseen[int(step)] += amount / allowed[name]
        relief = abs(own).sum() / (abs(budget.steps()).sum() or 1.0)
        bound = bounds(verdict, allowed[name])[0] * (relief or 1.0)
        rows.append(_scaled(abs(own), unseen, bound, abs(own).sum(), unseen.sum(), len(own)))
        signed.append(own / (1 - 2.0**-nominal) / allowed[name])
        order = min(order, max(verdict.time_order or nominal, 1.0))
    span = grid.times[-1] - grid.times[0]
    longest = np.minimum(growth * grid.sizes, np.maximum(grid.sizes, LONGEST * span))
    for start, end, stable in next(iter(last.errors.values())).verdict.stable_steps:
        inside = grid.inside((start, end))
        longest[inside] = np.minimum(longest[inside], STABLE * stable)
    slabs = np.repeat(range(len(grid.slabs)), [len(steps) for steps in grid.slabs])
    errors = Errors(np.array(rows), np.array(signed))
    return Steps(errors, slabs, round(order, 2), grid.sizes / longest, grid.sizes / shortest(grid))


def space_ratio(setup: Setup, cycles: Sequence[Estimate]) -> float:
    """The share of a cell's error that halving it is expected to leave."""
    ratio = Rates.expected(1, setup.model.degree, "h").space
    last = cycles[-1]
    if last.enrich == "h":
        ratio = max(ratio, *(budget.verdict.space_ratio or 0.0 for budget in last.errors.values()))
    elif any((budget.verdict.space_ratio or 0.0) > 0.3 for budget in last.errors.values()):
        ratio = max(ratio, 0.4)  # a higher degree helps little where the solution is rough
    return round(min(ratio, 0.6), 3)


def is_rough(setup: Setup, ratio: float) -> bool:
    """A ratio well above that of theory shows errors that are concentrated inside the cells."""
    return ratio > np.clip(3 * Rates.expected(1, setup.model.degree, "h").space, 0.1, 0.3)


def cell_demand(
    last: Estimate, allowed: Mapping[str, float], ratio: float, levels: tuple[int, int]
) -> tuple[Cells, list[Indices]]:
    """Groups of cells, and the group of each of this rank's cells in each slab.

    A group holds a slab's cells whose errors fall into one of a fixed set of narrow bins. Only
    the groups' sums are communicated. Cells that are alike but for rounding share a group, so
    the marking depends neither on the partition nor on the numbering.
    """
    comm, count = last.meshes[0].comm, BINS_PER_OCTAVE * OCTAVES
    slabs = np.repeat(range(len(last.meshes)), [mesh.cell_set.size for mesh in last.meshes])
    rows = [_cell_errors(last, budget, allowed[name]) for name, budget in last.errors.items()]
    sizes, signed = (np.array(part) for part in zip(*rows, strict=True))
    worst = sizes.max(axis=0)
    top = np.ceil(log2(max(comm.allgather(worst.max(initial=1e-200)))) + OFFSET)
    bins = (top - OFFSET - np.log2(worst.clip(1e-300))) * BINS_PER_OCTAVE
    bins = bins.clip(0, count - 1).astype(int)
    uniform = obstacle_to_local_refinement(last.meshes[0]) is not None
    groups = slabs * count + (0 if uniform else bins)

    def sums(values: Array) -> Array:
        own = [np.bincount(groups, row, count * len(last.meshes)) for row in values]
        return comm.allreduce(np.array(own))

    counts, totals = sums(np.array([np.ones(len(groups)), worst]))
    used = np.flatnonzero(counts)
    errors = Errors(sums(sizes)[:, used], sums(signed / (1 - ratio))[:, used])
    dimension = last.meshes[0].topological_dimension
    each = totals[used] / counts[used]
    cells = Cells(errors, each, counts[used], used // count, dimension, ratio, levels)
    members = np.searchsorted(used, groups)
    return cells, [members[slabs == slab] for slab in range(len(last.meshes))]


def _cell_errors(last: Estimate, budget: Budget, allowed: float) -> tuple[Array, Array]:
    """One goal's sizes and signed errors on this rank's cells, slab after slab."""
    slabs = range(len(last.meshes))
    signed = np.concatenate([budget.cells(slab=slab) for slab in slabs]) / allowed
    unseen = np.concatenate([_unseen(last, budget.verdict, slab) for slab in slabs]) / allowed
    sums = last.meshes[0].comm.allreduce(np.array([abs(signed).sum(), unseen.sum(), len(signed)]))
    return _scaled(abs(signed), unseen, bounds(budget.verdict, allowed)[1], *sums), signed


def _unseen(last: Estimate, verdict: Verdict, slab: int) -> Array:
    """Cells are found by their centres, because a resumed run may number them differently."""
    mesh = last.meshes[slab]
    amounts = np.zeros(mesh.cell_set.size)
    own = [entry for entry in verdict.unseen_cells if _same_mesh(last, int(entry[0]), slab)]
    points = centres(mesh) if own else np.zeros(0)
    for _, amount, *centre in own:
        amounts[abs(points - centre).max(axis=1) <= 1e-11 * abs(points).max(initial=0.0)] += amount
    return amounts


def _same_mesh(last: Estimate, step: int, slab: int) -> bool:
    """Whether a slab has the mesh of a step. Slabs that were split since still share theirs."""
    holder = next(k for k, steps in enumerate(last.grid.slabs) if step in steps)
    return last.meshes[holder] is last.meshes[slab]


def _scaled(
    sizes: Array, unseen: Array, bound: float, total: float, all_unseen: float, count: float
) -> Array:
    """The unseen errors, and the rest of the bound in proportion to the sizes."""
    return unseen + max(bound - all_unseen, 0.0) * (sizes / total if total else 1 / count)
