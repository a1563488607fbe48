"""Fields as images. The cost and the size of an image hardly depend on the number of cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from firedrake import MeshGeometry

from gark_fem.output.report.sampling import Lattice
from gark_fem.stepping import Array, Indices

AXES = "xyz"
LONGEST = 5.0  # This is the largest ratio of an image's sides. A thinner domain is stretched.
FINEST_DRAWN = 6  # A cell's edges are drawn only if it is at least so many pixels across.
SKIN = 0.02  # A point within this share of a solid's extent from its end lies on that face.
SLACK = 1e-9


def bounds(mesh: MeshGeometry) -> tuple[Array, Array]:
    """Return the lowest and the highest corner of the box around a mesh. Collective."""
    points = mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
    low = np.min(mesh.comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
    return low, np.max(mesh.comm.allgather(points.max(axis=0, initial=-np.inf)), axis=0)


@dataclass(frozen=True)
class View:
    """The coordinates that span an image, and how a further one is sliced or projected away."""

    axes: list[int]
    low: Array
    high: Array
    hidden: int | None = None
    level: float | None = None
    """A solid is cut where the hidden coordinate has this value."""
    side: int = 1
    """A surface is seen from this end of the hidden axis."""

    @classmethod
    def of(cls, mesh: MeshGeometry, focus: Sequence[float] | None) -> View:
        """Return a view in which the point `focus` can be seen. Collective."""
        low, high = bounds(mesh)
        shown, extent = min(mesh.topological_dimension, 2), high - low
        if shown == len(low):
            return cls(list(range(shown)), low, high)
        # The default lies just off the middle, because a regular mesh has faces there.
        point = low + 0.5037 * extent if focus is None else np.array(focus)
        by_length = np.argsort(-(extent / extent.max()).round(1), kind="stable").tolist()
        solid, offset = mesh.topological_dimension == 3, point - (low + high) / 2
        if solid:  # A slice along the face that the point lies on would miss the body.
            by_length.sort(key=lambda k: abs(offset[k]) < (0.5 - SKIN) * extent[k])
        elif extent.min() > extent.max() / 2:
            by_length = np.argsort(abs(offset).round(9), kind="stable").tolist()
        axes, hidden = sorted(by_length[:shown]), by_length[shown]
        level = float(point[hidden]) if solid else None
        return cls(axes, low[axes], high[axes], hidden, level, -1 if offset[hidden] < 0 else 1)

    def through(self, point: Sequence[float]) -> View:
        """Return the view with its slice moved to a point, if there are both."""
        if self.hidden is None or self.level is None or not point:
            return self
        return replace(self, level=point[self.hidden])

    def fractions(self, point: Sequence[float]) -> Array:
        """Return where a point lies in the image, from 0 to 1 along each axis."""
        return np.array((np.array(point)[self.axes] - self.low) / (self.high - self.low))

    @property
    def caption(self) -> str:
        if self.hidden is None:
            return ""
        if self.level is not None:
            return f"Slice at {AXES[self.hidden]} = {self.level:.3g}."
        return f"Projection, seen from {'+' if self.side > 0 else '−'}{AXES[self.hidden]}."

    def pixels(self, longest: int) -> Indices:
        """Return the number of pixels along each axis, given that along the longest."""
        extent = self.high - self.low
        return np.ceil(longest * np.maximum(extent / extent.max(), 1 / LONGEST)).astype(int)


class Raster:
    """A map from each pixel to the cell behind it, and to the place in that cell.

    All methods are collective. Rank 0 gets the image, whose rows run along the first axis; the
    other ranks get a blank one.
    """

    def __init__(
        self,
        lattice: Lattice,
        shape: Indices,
        points: Array,
        pieces: tuple[Indices, Indices],
        depths: Array,
    ) -> None:
        """Draw some simplices. `pieces` has the cell and the lattice points of each.

        The `points` are in pixels. They and their `depths` are given by cell and lattice point.
        """
        self.lattice, self._comm, self._shape = lattice, lattice.mesh.comm, shape
        cells, corners = pieces
        self._pieces, pixels, self._weights = _cover(points[cells[:, None], corners], shape)
        self._cells, self._points = cells[self._pieces], corners[self._pieces]
        # The nearest is written last, and so is what shows.
        self._order = np.argsort(self._gather(self._blend(depths)), kind="stable")
        self._pixels = self._gather(pixels)[self._order].astype(int)

    def field(self, samples: Array) -> Array:
        """Return the image of a field, given its values by cell and lattice point."""
        return self._image(self._blend(samples))

    def _blend(self, samples: Array) -> Array:
        """Return the samples interpolated linearly to this rank's pixels."""
        return np.einsum("pk,pk->p", self._weights, samples[self._cells[:, None], self._points])

    def _gather(self, values: Array | Indices) -> Array:
        return np.concatenate(self._comm.gather(values) or [np.empty(0)])

    def _image(self, values: Array) -> Array:
        image = np.full(self._shape[::-1], np.nan)
        image.flat[self._pixels] = self._gather(values)[self._order]
        return image


class Canvas(Raster):
    """The cells of a mesh in a `View`."""

    def __init__(self, lattice: Lattice, view: View, longest: int) -> None:
        self.view, self.longest = view, longest
        shape, positions = view.pixels(longest), lattice.sample(lattice.mesh.coordinates)
        self._sizes = np.ptp(positions, axis=1).max(axis=1)
        self._pixel = float(((view.high - view.low) / shape).max())
        points = (positions[..., view.axes] - view.low) / (view.high - view.low) * shape - 0.5
        centres = points.mean(axis=1).round().astype(int).clip(0, shape - 1)
        depths = np.zeros(positions.shape[:2])
        if view.level is not None:
            points = np.dstack([points, positions[..., view.hidden] - view.level])
        elif view.hidden is not None:
            depths = view.side * positions[..., view.hidden]
        cells, pieces = np.indices((len(positions), len(lattice.simplices))).reshape(2, -1)
        super().__init__(lattice, shape, points, (cells, lattice.simplices[pieces]), depths)
        self._missed = np.full(len(positions), view.hidden is None)
        self._missed[self._cells] = False
        self._missed_pixels = self._gather(_flat(centres[self._missed], shape)).astype(int)

    def cells(self, values: Array) -> Array:
        """Return the image of a value for each cell.

        Where several cells share a pixel, the value that is largest in magnitude shows.
        """
        image, small = self._image(values[self._cells]), self._gather(values[self._missed])
        order = np.argsort(abs(small))
        order = order[~(abs(small) <= abs(image.flat[self._missed_pixels]))[order]]
        image.flat[self._missed_pixels[order]] = small[order]
        return image

    def mesh(self) -> Array:
        """Return the size of the cell at each pixel, negated on the edges of large enough cells."""
        sizes = self._image(self._sizes[self._cells])
        numbers = self._image(self._cells * self._comm.size + self._comm.rank)
        edges = np.zeros(sizes.shape, dtype=bool)
        for axis in range(sizes.ndim):
            edges |= abs(np.diff(numbers, axis=axis, prepend=np.nan)) > 0
        return np.where(edges & (sizes >= FINEST_DRAWN * self._pixel), -sizes, sizes)


def _flat(pixels: Indices, shape: Indices) -> Indices:
    return np.ravel_multi_index(tuple(pixels.T), tuple(shape), order="F")


def _cover(simplices: Array, shape: Indices) -> tuple[Indices, Indices, Array]:
    """Return each pair of a simplex and a pixel in it, with the pixel's barycentric coordinates.

    Pixels lie at whole numbers. A third coordinate, if there is one, is zero for all of them.
    """
    last = np.pad(shape - 1, (0, simplices.shape[2] - len(shape)))
    low = np.ceil(simplices.min(axis=1) - SLACK).clip(0).astype(int)
    high = np.minimum(np.floor(simplices.max(axis=1) + SLACK), last).astype(int)
    widths = (high - low + 1).clip(0)
    seen = np.flatnonzero(widths.all(axis=1))
    edges = simplices[seen, 1:] - simplices[seen, :1]
    proper = np.linalg.det(edges) != 0
    seen, inverses = seen[proper], np.linalg.inv(edges[proper])

    counts = widths[seen].prod(axis=1)
    local = np.repeat(np.arange(len(seen)), counts)
    owners, rest = seen[local], np.arange(len(local)) - (counts.cumsum() - counts)[local]
    pixels = low[owners]
    for axis in range(len(shape)):
        rest, step = np.divmod(rest, widths[owners, axis])
        pixels[:, axis] += step
    weights = np.einsum("pi,pij->pj", pixels - simplices[owners, 0], inverses[local])
    weights = np.column_stack([1 - weights.sum(axis=1), weights])
    inside = (weights >= -SLACK).all(axis=1)
    return owners[inside], _flat(pixels[inside, : len(shape)], shape), weights[inside]
