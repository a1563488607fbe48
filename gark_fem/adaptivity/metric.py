"""The shapes that the next cells should have, and the metric that asks a remesher for them.

A shape is a positive tensor S with determinant 1, and the cell that fits it has equal eᵀ S e on
all its edges e. The *misfit* of a cell is its mean of eᵀ S e, over that of a fitting cell of equal
area. The error of a cell depends on its misfit as it does on its area.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import log2

import numpy as np
from firedrake import MeshGeometry

from gark_fem.adaptivity.state import State
from gark_fem.discretization import Change
from gark_fem.estimation.budget import Frame
from gark_fem.fem.meshes.exchange import bounds
from gark_fem.fem.spaces.curvature import Curvature, determinant, trace
from gark_fem.stepping import Array

UNIT_AREA = 3**0.5 / 4  # This is the area of a triangle whose edges have the length 1.
TINY = 1e-150


class Shapes:
    """The shapes for the mesh of one slab. Collective.

    Each time counts in proportion to the error that a cell had then.
    """

    def __init__(self, state: State, slab: int) -> None:
        self.mesh: MeshGeometry = state.last.discretization.meshes[slab]
        self._tuning, self._trusted = state.policy.tuning, state.last.trusted
        self._curvature = curvature = Curvature(self.mesh)
        self.piece = curvature.piece
        total = np.zeros((len(curvature.cells), 2, 2))
        for frame, errors in self._weighted_frames(state, slab):
            total += self.piece.by_cell(errors)[:, None, None] * self._of_frame(frame)
        values, vectors = np.linalg.eigh(_with_unit_trace(curvature.around_vertices(total)))
        self._at_vertices = self._shape(
            _tensors(values.clip(0) ** self._tuning.sharpening, vectors)
        )
        on_cells = self._shape(self._at_vertices[curvature.cells].mean(axis=1))
        squares = ((curvature.edges @ on_cells) * curvature.edges).sum(axis=2).mean(axis=1)
        self.misfits = (squares * UNIT_AREA / curvature.areas)[self.piece.places]
        """The misfit of each of this rank's cells."""

    def metric(self, levels: Array) -> Array:
        """Return the metric at the piece's vertices that makes 4^level cells of each cell.

        The indicators say little about cells that are much longer than the present ones.
        """
        curvature, counts = self._curvature, 4.0 ** self.piece.by_cell(levels)
        density = curvature.mean_at_vertices(counts / curvature.areas)
        values, vectors = np.linalg.eigh(self._at_vertices * UNIT_AREA * density[:, None, None])
        longest = curvature.mean_at_vertices(np.linalg.norm(curvature.edges, axis=2).max(axis=1))
        longest *= self._tuning.edge_growth if self._trusted else 1.0
        lower, upper = bounds(self.mesh.comm, self.piece.triangulation.points)
        longest = longest.clip(max=self._tuning.longest_edge * np.linalg.norm(upper - lower))
        return _tensors(np.maximum(values, longest[:, None] ** -2), vectors)

    def _weighted_frames(self, state: State, slab: int) -> list[tuple[Frame, Array]]:
        """Return each goal's frames on this mesh, with the errors of the windows beside them."""
        times, weighted = state.last.discretization.grid.times, []
        for name, budget in state.last.budgets.items():
            errors = defaultdict[float, Array](lambda: np.zeros(self.mesh.cell_set.size))
            for window in (each for each in budget.windows if each.slab == slab):
                for end in times[[window.steps.start, window.steps.stop]]:
                    errors[end] += (
                        abs(np.sum([*window.cells.values()], axis=0)) / state.allowed[name]
                    )
            weighted += [
                (frame, errors[frame.time])
                for frame in budget.frames
                if frame.time in errors
                and state.last.discretization.meshes[frame.slab] is self.mesh
            ]
        return weighted

    def _of_frame(self, frame: Frame) -> Array:
        """Return the shape that one frame asks for on each cell, as a tensor with trace 1.

        The error is a product of those in the state and the adjoint, and is least for the geometric
        mean of their shapes. That is proportional to their sum. The product of their sizes has the
        same unit in all fields, so it weights those.
        """
        total = np.zeros((len(self._curvature.cells), 2, 2))
        hessians = map(self._curvature.of, (frame.state, frame.adjoint))
        for state, adjoint in zip(*hessians, strict=True):
            mean = _with_unit_trace(self._shape(state) + self._shape(adjoint))
            total += (trace(state) * trace(adjoint))[:, None, None] * mean
        return _with_unit_trace(total)

    def _shape(self, tensors: Array) -> Array:
        """Return the tensors with their stretch limited, and scaled to determinant 1."""
        limited = _with_unit_trace(tensors) + np.eye(2) / self._tuning.most_stretch**2
        return limited / np.sqrt(determinant(limited))[:, None, None]


def _tensors(values: Array, vectors: Array) -> Array:
    """Return the tensors that have the given eigenvalues and eigenvectors."""
    return vectors * values[:, None] @ vectors.swapaxes(1, 2)


def _with_unit_trace(tensors: Array) -> Array:
    return tensors / trace(tensors).clip(TINY)[:, None, None]


@dataclass(frozen=True)
class ShapeOption:
    """A remeshing of every slab, with what is predicted for it."""

    slabs: list[Shapes]
    misfits: Array
    """The misfit of this rank's cells over that of remeshed ones, slab after slab."""
    thinning: float
    """How many halvings the stretching is worth for the width of a cell, at most."""
    change: Change | None


def shape_option(state: State) -> ShapeOption:
    """Return the option of remeshing every slab of the last cycle. Collective."""
    present = state.last.discretization
    slabs = [Shapes(state, slab) for slab in range(len(present.meshes))]
    misfits = np.concatenate([k.misfits for k in slabs]) / state.policy.tuning.remeshed_misfit
    worst = max(present.comm.allgather(misfits.max(initial=1.0)))
    change = Change(
        "shape",
        what=f"Mmg remeshed the domain after cycle {len(state.cycles)}.",
        why="Its cells are stretched along fronts and layers, and coarse where the goal allows.",
        how="In Python, give the result as like=result. Or add shape to the --refine of adapt.",
    )
    return ShapeOption(slabs, misfits, log2(worst) / 2, None if present.is_remeshed else change)
