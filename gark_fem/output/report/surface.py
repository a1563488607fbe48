"""A solid from outside, seen at a slant."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gark_fem.output.report.canvas import AXES, Raster, bounds
from gark_fem.output.report.sampling import Lattice
from gark_fem.stepping import Array

SLANT = np.array([0.5, 0.65, 0.55])  # The eye lies so far along the axes that it does not face.
MARGIN = 0.04
CREASE = np.cos(np.radians(35))  # Faces that meet at a larger angle get a line between them.
STEP = 8  # A change in depth of more pixels than this is an edge, or hides what lies behind it.


class Surface(Raster):
    """The boundary of a solid in a parallel projection, from the side of a point if there is one.

    The z axis points upwards. `lines` and `mark` are for a `Picture`, and hold on rank 0.
    """

    def __init__(self, lattice: Lattice, focus: Sequence[float], longest: int) -> None:
        self._frame = frame = _frame(*bounds(lattice.mesh), focus)
        seen = lattice.sample(lattice.mesh.coordinates) @ frame.T
        comm, flat = lattice.mesh.comm, seen.reshape(-1, 3)
        low = np.min(comm.allgather(flat.min(axis=0, initial=np.inf)), axis=0)
        extent = np.max(comm.allgather(flat.max(axis=0, initial=-np.inf)), axis=0) - low
        margin = MARGIN * extent[:2].max()
        low, extent = low - margin, extent[:2] + 2 * margin
        pixel = extent.max() / longest
        seen, shape = (seen - low) / pixel, np.round(extent / pixel).astype(int)
        cells, corners = pieces = lattice.outer_triangles()
        super().__init__(lattice, shape, seen[..., :2] - 0.5, pieces, seen[..., 2])
        depths = self.field(seen[..., 2])
        self.lines = self._lines(seen[cells[:, None], corners], depths)
        self.mark = _visible((frame @ focus - low) / pixel, depths) if focus else None

    @property
    def caption(self) -> str:
        eye = self._frame[2]
        axis = int(abs(eye).argmax())
        return f"from {'+' if eye[axis] > 0 else '−'}{AXES[axis]}"

    def _lines(self, triangles: Array, depths: Array) -> NDArray[np.bool_]:
        """Return the pixels on the outline and on the creases."""
        normals = np.cross(
            *(triangles[self._pieces, k] - triangles[self._pieces, 0] for k in (1, 2))
        )
        normals *= np.sign(normals[:, 2:]) / np.linalg.norm(normals, axis=1, keepdims=True)
        facing = np.nan_to_num([self._image(component) for component in normals.T])
        lines = np.zeros(depths.shape, dtype=bool)
        for axis in (0, 1):
            beside = np.roll(depths, 1, axis)
            is_bent = (facing * np.roll(facing, 1, axis + 1)).sum(axis=0) < CREASE
            lines |= is_bent & ~(np.isnan(depths) & np.isnan(beside))
            lines |= abs(depths - beside) > STEP
        return lines


def _frame(low: Array, high: Array, focus: Sequence[float]) -> Array:
    """Return the directions across, up and to the eye, which faces the side nearest to a point."""
    offset = (focus - (low + high) / 2) / (high - low) if focus else np.array([0.0, -1.0, 0.0])
    eye = np.where(offset.round(2) < 0, -SLANT, SLANT)
    facing = abs(offset).round(2).argmax()
    eye[facing] = np.sign(eye[facing])
    across = np.cross([0.0, 0.0, 1.0], eye)
    frame = np.array([across, np.cross(eye, across), eye])
    return np.array(frame / np.linalg.norm(frame, axis=1, keepdims=True))


def _visible(point: Array, depths: Array) -> Array | None:
    """Return where a point lies in the image, from 0 to 1, unless the solid hides it."""
    shape = np.array(depths.shape[::-1])
    column, row = point[:2].astype(int).clip(0, shape - 1)
    return None if depths[row, column] > point[2] + STEP else np.array(point[:2] / shape)
