"""Goals that grow without a limit as the cells at one corner shrink, such as a stress there."""

from typing import NamedTuple

import numpy as np

from gark_fem.adaptivity.state import Cycle, State
from gark_fem.fem.meshes.cells import centres, corners
from gark_fem.reliability.checks.hidden_data import NarrowData
from gark_fem.stepping import Array

LAYER = 0.9  # A layer that is not yet resolved gives the power 1, and no corner gives as much.


class Growth(NamedTuple):
    """A goal that has grown like h^−power, while the cells at a place shrank by some factor."""

    place: Array
    power: float
    shrinkage: float

    def message(self, goal: str) -> str:
        place = ", ".join(f"{x:.4g}" for x in self.place)
        return (
            f"The goal {goal!r} seems to have no limit. It has grown like h^-{self.power:.2f} "
            f"while the size h of the cells at ({place}) fell by a factor of {self.shrinkage:.0f}, "
            "as a stress or a flux does in a sharp corner. Round the corner, or ask for a mean "
            "over a region."
        )


def unbounded_growth(state: State, goal: str) -> Growth | None:
    """Return the growth of a goal if the last cycles show no sign of its end. Collective.

    The largest error must lie at a vertex of the first mesh, as every corner of the problem does.
    Each halving of the cells there must move the goal in one direction, and no less than before.
    """
    tuning = state.policy.tuning
    cycles, first = state.cycles[-tuning.telling_cycles :], state.cycles[0]
    doubts = {type(doubt) for cycle in cycles for doubt in cycle.budgets[goal].verdict.doubts}
    if len(cycles) < tuning.telling_cycles or first.discretization.dimension < 2:
        return None
    worst = _worst_place(state.last, goal)
    place, _ = _nearest_vertex(first, worst)
    sizes = np.array([_nearest_vertex(cycle, place)[1] for cycle in cycles])
    if NarrowData in doubts or np.linalg.norm(worst - place) > 2 * sizes[-1]:
        return None
    goals = np.array([cycle.goals[goal] for cycle in cycles])
    changes = np.array([cycle.budgets[goal].spatial for cycle in cycles])
    gains = np.log([_refinement(cycle) for cycle in cycles])
    slopes = changes / gains * np.sign(goals[-1])
    goes_on = slopes.min() > 0 and slopes[-1] > (1 - tuning.minor) * slopes[0]
    has_shrunk = sizes[0] / sizes[-1] >= 2 ** (len(cycles) - 1)
    if not (goes_on and has_shrunk and abs(goals[-1]) > abs(goals[0])):
        return None
    power = float(np.log1p(changes[-1] / goals[-1]) / gains[-1])
    shrinkage = _nearest_vertex(first, place)[1] / sizes[-1]
    return Growth(place, power, shrinkage) if power < LAYER else None


def _refinement(cycle: Cycle) -> float:
    """Return by how much the reference is finer at a corner, where degree k is worth h / k²."""
    degree = max(cycle.discretization.degree, 1)
    return 2.0 if cycle.choice.enrich == "h" else (1 + 1 / degree) ** 2


def _worst_place(cycle: Cycle, goal: str) -> Array:
    """Return the centre of the cell with the largest error in the last slab."""
    meshes = cycle.discretization.meshes
    errors = abs(cycle.budgets[goal].cells(slab=len(meshes) - 1))
    local = [(errors[k], centres(meshes[-1])[k].tolist()) for k in np.argsort(errors)[-1:]]
    return np.array(max(meshes[-1].comm.allreduce(local))[1])


def _nearest_vertex(cycle: Cycle, point: Array) -> tuple[Array, float]:
    """Return the vertex that is nearest to a point, and the mean size of the cells at it."""
    mesh = cycle.discretization.meshes[-1]
    cells = corners(mesh)[: mesh.cell_set.size]
    distances = np.linalg.norm(cells - point, axis=2)
    nearest = distances == min(mesh.comm.allgather(distances.min(initial=np.inf)))
    diagonals = np.linalg.norm(np.ptp(cells[nearest.any(axis=1)], axis=1), axis=1)
    vertex = min(mesh.comm.allreduce(cells[nearest].tolist()))
    return np.array(vertex), float(np.mean(mesh.comm.allreduce(diagonals.tolist())))
