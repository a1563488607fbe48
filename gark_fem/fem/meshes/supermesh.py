"""The pieces in which the cells of two meshes of one domain overlap."""

from itertools import permutations

import numpy as np
from FIAT import create_quadrature
from numpy.typing import NDArray

from gark_fem.fem.functions import FunctionSpace
from gark_fem.fem.meshes.boxes import Meeting, around
from gark_fem.fem.meshes.charts import Chart, bases, placed, relative, require, volumes_of
from gark_fem.fem.meshes.elements import Rows, scalar_element, summed_matrix
from gark_fem.fem.meshes.exchange import Scalar
from gark_fem.stepping import Array, Indices, Mat

TOUCHING = 1e-12  # in units of a base cell: boxes that overlap by less only touch
ON_FACE = 1e-9  # in units of the smaller cell: a vertex this near to a face lies on it
COVERED = 1e-6  # the share of a cell's volume by which its pieces may fail to add up to it
PATTERN_BITS = 40  # pieces whose frames agree to so many binary digits share an element matrix


class Supermesh:
    """Pieces that tile this rank's cells of the new mesh. Each lies in one cell of the old."""

    def __init__(self, old: Chart, new: Chart) -> None:
        self._new = new
        self._meeting = Meeting(new.comm, _boxes(new), _boxes(old))
        cells, visitors = self._meeting.local, self._meeting.visitors
        new_frames, old_frames = new.frames[cells], self._meeting.fetch(old.frames)[visitors]
        swap = (volumes_of(new_frames) > volumes_of(old_frames))[:, None, None]
        pairs, pieces = _clipped(
            new, np.where(swap, old_frames, new_frames), np.where(swap, new_frames, old_frames)
        )
        self.cells: Indices = cells[pairs]
        """The new cell of each piece."""
        self.volumes = volumes_of(pieces)
        """The volume of each piece, in units of the base cell."""
        self._visitors = visitors[pairs]
        self._in_new = relative(pieces, new_frames[pairs])
        self._in_old = relative(pieces, old_frames[pairs])
        covered = np.bincount(self.cells, self.volumes, len(new.frames)) / volumes_of(new.frames)
        require(new.comm, bool((abs(covered - 1) < COVERED).all()))

    def from_old(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return each piece's value, given those of this rank's old cells. Collective."""
        return self._meeting.fetch(values)[self._visitors]

    def mass_matrix(self, old: FunctionSpace, new: FunctionSpace) -> Mat:
        """Return the matrix ∫ φ⁺_i · φ⁻_j dx of the new basis φ⁺ and the old basis φ⁻.

        A base cell that is not affine counts as having a constant Jacobian determinant.
        """
        source, target = Rows(old), Rows(new)
        distinct, pattern_of = _distinct(np.hstack([self._in_new, self._in_old]))
        volumes = self.volumes * self._new.scales[self.cells]
        old_cells, entries = np.arange(old.mesh().unique().cell_set.size), []
        for k, (trial, test) in enumerate(zip(old.subspaces, new.subspaces, strict=True)):
            degree = trial.ufl_element().degree() + test.ufl_element().degree()
            rule = create_quadrature(scalar_element(test).cell, degree)
            tests = bases(test, placed(rule.get_points(), self._in_new[distinct]))
            trials = bases(trial, placed(rule.get_points(), self._in_old[distinct]))
            patterns = tests.swapaxes(1, 2) * rule.get_weights() @ trials
            entries.append(
                (
                    target.of(k, self.cells)[:, :, None],
                    self.from_old(source.of(k, old_cells))[:, None],
                    (patterns[pattern_of] * volumes[:, None, None])[..., None],
                )
            )
        return summed_matrix(target, source, entries)


def _boxes(chart: Chart) -> Array:
    """Return a box around each cell.

    The number of the base cell is one more direction, so only boxes in one base cell meet.
    """
    numbers = np.broadcast_to(chart.base_cells[:, None, None], (len(chart.frames), 2, 1))
    return np.concatenate([around(chart.frames, -TOUCHING), numbers], axis=2)


def _clipped(chart: Chart, small: Array, large: Array) -> tuple[Indices, Array]:
    """Cut the overlap of each pair of cells into pieces. Return each piece's pair and frame."""
    margins = chart.margins(relative(small, large))
    margins[abs(margins) < ON_FACE * np.ptp(margins, axis=1, keepdims=True)] = 0.0
    meet = (margins.max(axis=1) > 0).all(axis=1)
    inside = (margins >= 0).all(axis=(1, 2))
    pairs: Indices = np.flatnonzero(meet & ~inside)
    require(chart.comm, chart.is_simplex or not len(pairs))  # boxes are always nested

    # Each corner carries its margins before its coordinates. Both are linear along an edge.
    faces = margins.shape[2]
    corners = np.concatenate([margins[pairs], small[pairs]], axis=2)
    for face in range(faces):
        inner, outer = (corners[:, :, face] > 0).any(axis=1), (corners[:, :, face] < 0).any(axis=1)
        cut, parts = pairs[inner & outer], corners[inner & outer]
        for i, j in permutations(range(small.shape[1]), 2):
            cut, parts = _split(cut, parts, face, i, j)
        pairs = np.concatenate([pairs[inner & ~outer], cut])
        corners = np.concatenate([corners[inner & ~outer], parts])
    frames = np.concatenate([small[inside], corners[:, :, faces:]])
    return np.concatenate([np.flatnonzero(inside), pairs]), frames


def _split(pairs: Indices, corners: Array, face: int, i: int, j: int) -> tuple[Indices, Array]:
    """Cut in two each simplex whose edge from corner i to corner j leaves through the face.

    A part that lies wholly outside is dropped.
    """
    cut = (corners[:, i, face] > 0) & (corners[:, j, face] < 0)
    inner, outer = corners[cut], corners[cut]
    a, b = inner[:, i], inner[:, j]
    crossing = a + (b - a) * (a[:, face] / (a[:, face] - b[:, face]))[:, None]
    crossing[abs(crossing) < ON_FACE * abs(b - a)] = 0.0
    crossing[:, face] = 0.0
    inner[:, j], outer[:, i] = crossing, crossing
    kept = (outer[:, :, face] > 0).any(axis=1)
    pairs = np.concatenate([pairs[~cut], pairs[cut], pairs[cut][kept]])
    return pairs, np.concatenate([corners[~cut], inner, outer[kept]])


def _distinct(frames: Array) -> tuple[Indices, Indices]:
    """Return one member of each group of equal frames, and each frame's group."""
    keys = (frames * 2.0**PATTERN_BITS).round().astype(np.int64)
    keys = keys.reshape(-1, frames.shape[1] * frames.shape[2])
    whole = keys.view(np.dtype((np.void, keys.shape[1] * keys.itemsize))).ravel()
    _, first, group = np.unique(whole, return_index=True, return_inverse=True)
    return first, group
