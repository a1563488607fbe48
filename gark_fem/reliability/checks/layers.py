"""A diffusivity that varies inside the cells in a way that even the finest level cannot follow.

A flux q that crosses a thin layer has the gradient q / k there. Cells that cannot hold that
gradient see the mean of k, where that of 1 / k counts. All levels may do so alike, and the
sampling of data is as blind, since it weights k with the computed gradients.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from gark_fem.fem.forms.diffusivities import Diffusivities
from gark_fem.fem.meshes.cells import centres, count_cells
from gark_fem.fem.spaces.slabs import MeshSpaces
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.hidden_data import NarrowData
from gark_fem.reliability.sampling.oscillation import LISTED_IF_ROUGH, worst_places
from gark_fem.stepping import Array

MOST_POINTS = 2_000_000
CONTRAST = 30.0  # No more counts in a cell if the flux may go round the layer, or if that may move.
MARGIN = 2.0
UNIFORM = 1e-7  # A diffusivity that varies by less than this share is taken for a constant.


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the finest level lacks if the flux is constant in each cell."""
    run = given.estimate.run
    if not isinstance(run.spaces, MeshSpaces) or run.discretization.model.has_submeshes:
        return
    amounts: dict[str, list[Array]] = {goal: [] for goal in given.errors}
    places = []
    for slab, steps in [*enumerate(run.discretization.grid.slabs)][::-1]:  # The last is assembled.
        space = run.spaces.space(slab)
        if not (sampled := space.jacobian_parts.diffusivities):
            return
        if not given.sample_data or count_cells(space.mesh) * len(sampled.points) > MOST_POINTS:
            yield Finding(None, skipped="sampling of the diffusivity")
            return
        places.append(np.insert(centres(space.mesh), 0, steps.start, axis=1))
        for goal, found in amounts.items():
            found.append(_amounts(given, goal, slab, sampled))
    comm = run.discretization.comm
    for goal, found in amounts.items():
        by_cell, coarser = MARGIN * np.hstack(found)
        total, before = comm.allreduce(np.array([by_cell.sum(), coarser.sum()]))
        # A jump along a line or a surface leaves half as much on each level, which they show.
        is_cut = sampled.may_jump and run.discretization.dimension > 1
        lasting = min(total, 2 * total - before) if is_cut else total
        if (harm := lasting - given.errors[goal].space.bar) <= 0:
            continue
        shares, doubt = by_cell * harm / total, None
        cells = worst_places(shares, np.vstack(places), 0.0, comm, LISTED_IF_ROUGH)
        if harm > MARGIN * given.significant(goal):
            where = ", ".join(f"{x:.3g}" for x in cells[0][2:])
            doubt = NarrowData(
                f"A diffusivity varies too fast for the cells near ({where}), so the estimate "
                "misses its effect. Use a finer mesh there.",
                "space",
            )
        yield Finding(goal, doubt, space_bar=harm, cells=cells)


def _amounts(given: CheckInput, goal: str, slab: int, sampled: Diffusivities) -> Array:
    """Return by cell what the finest level lacks over a slab, and what the one before lacks.

    Another component may drive a flux in the layer alone, as the state does for its tangent. So
    the products count point by point, and also by their mean, which cannot cancel.
    """
    run = given.estimate.run
    solvers = run.trajectory.slabs.solvers(slab)
    samples = given.estimate.adjoints[goal].samples(slab, given.tuning.sampling_times)
    total, known = np.zeros((2, run.discretization.meshes[slab].cell_set.size)), np.empty(0)
    for t, y, adjoint in samples:
        k, products = sampled.read(t, y, solvers.solve_mass(adjoint, transpose=True))
        if not np.array_equal(k, known):
            known, varies = k, np.ptp(k, axis=2) > UNIFORM * k.max(axis=2)
            relative = (k[varies] / k[varies].max(axis=1, keepdims=True)).clip(UNIFORM)
            lacks = _lacks(given, goal, sampled, relative)
            pointwise = lacks * (relative @ sampled.weights)[:, None] / relative
        amounts, products = np.zeros((2, *varies.shape)), products[varies]
        by_mean = lacks.sum(axis=2) * (abs(products) @ sampled.weights)
        amounts[:, varies] = np.maximum(by_mean, abs((pointwise * products).sum(axis=2)))
        total += amounts.sum(axis=1)
    return total * (samples[-1].time - samples[0].time) / len(samples)


def _lacks(given: CheckInput, goal: str, sampled: Diffusivities, k: Array) -> Array:
    """Return by level, cell and point the share of the cell's resistance that is lacking.

    With a unit flux, the energy density is 1 / k, and that of a level's gradient g is k g².
    """
    discretization, weights = given.estimate.run.discretization, sampled.weights
    if discretization.dimension > 1 or sampled.depend_on_state:
        k = k.clip(1 / CONTRAST)
    gradients = np.array([_best_polynomial(sampled, k, discretization.degree + 1)] * 2)
    if given.estimate.choice.enrich == "h":
        finest = given.errors[goal].space.levels.finest
        halved = np.array([_best_by_boxes(sampled, k, m) for m in (finest, finest - 1)])
        is_better = (halved - gradients) @ weights > 0
        gradients[is_better] = halved[is_better]
    return np.array((1 / k - k * gradients**2) * weights * (k @ weights)[:, None])


def _best_polynomial(sampled: Diffusivities, k: Array, degree: int) -> Array:
    """Return by cell and point the gradient of some degree that best carries a unit flux."""
    points, roots = sampled.points, sampled.weights**0.5
    powers = (p for p in product(range(degree + 1), repeat=points.shape[1]) if sum(p) <= degree)
    monomials = np.array([np.prod((points - 0.5) ** each, axis=1) for each in powers]).T
    basis = np.linalg.qr(monomials * roots[:, None])[0]
    matrices = k @ (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    means = roots @ basis
    return np.array(
        np.linalg.solve(matrices.reshape(-1, len(means), len(means)), means) @ basis.T / roots
    )


def _best_by_boxes(sampled: Diffusivities, k: Array, halvings: int) -> Array:
    """Return the same for gradients that are constant in each part of a halved cell."""
    points, weights = sampled.points, sampled.weights
    boxes = np.unique((points * 2**halvings).astype(int), axis=0, return_inverse=True)[1].ravel()
    parts = np.eye(boxes.max() + 1)[boxes] * weights[:, None]
    return np.array(parts.sum(axis=0) / (k @ parts))[:, boxes]
