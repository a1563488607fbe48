"""Where the cells of a refined mesh lie in the cells of the base mesh.

In the reference coordinates of its base cell, every cell is a straight simplex or a box, even if
the mesh is curved, periodic or a surface. It is given by its *frame*: the images of the reference
cell's origin and unit vectors. Frames are found from the coordinates alone, so a mesh needs no
record of how it was made, and may have any partition.
"""

from __future__ import annotations

from copy import copy

import numpy as np
from firedrake import MeshGeometry
from mpi4py import MPI
from numpy.typing import NDArray

from gark_fem.errors import InputError
from gark_fem.fem.functions import FunctionSpace, values_by_cell
from gark_fem.fem.meshes.boxes import Meeting, around
from gark_fem.fem.meshes.elements import Rows, nodes, scalar_element, sparse_matrix, tabulate
from gark_fem.fem.meshes.exchange import Scalar
from gark_fem.fem.meshes.refinement import Refinement
from gark_fem.stepping import Array, Indices, Mat

STRAY = 1e-6  # how far, in units of a base cell, rounding may put a vertex outside it
BULGE = 0.3  # how far, in units of its size, a curved cell may reach beyond its nodes
NEWTON_STEPS, NEWTON_TOLERANCE, DIFFERENCE = 30, 1e-11, 2.0**-20
BITS = 20  # the binary digits, below a cell's size, that bisection may have given its vertices


class Chart:
    """The base cell and the frame of each cell that this rank owns."""

    def __init__(self, mesh: MeshGeometry, base: MeshGeometry) -> None:
        self.base, self.comm = base, mesh.comm
        self.is_simplex = base.ufl_cell().is_simplex
        require(self.comm, _kind(mesh) == _kind(base))
        shapes, unit = _Shapes.of(base), unit_frame(base.topological_dimension)
        refined, middle = _Shapes.of(mesh), self._middle(unit[None])
        centres = refined.at(middle)
        self._meeting = Meeting(self.comm, around(centres), shapes.boxes())
        cells, visitors = self._meeting.local, self._meeting.visitors
        near = _Shapes(shapes.field, self._meeting.fetch(shapes.points))
        misses = self._locate(near[visitors], centres[cells])[1]
        order = np.lexsort([misses, cells])
        found, best = np.unique(cells[order], return_index=True)
        require(self.comm, len(found) == len(centres))
        self._hosts = visitors[order[best]]
        hosts = near[self._hosts]
        frames, misses = self._locate(hosts, refined.at(unit[None]))
        require(self.comm, bool((misses < STRAY).all()))

        self.frames = _snapped(frames)
        """The frames, indexed by cell, corner and direction."""
        offset = self.comm.scan(len(shapes.points)) - len(shapes.points)
        self.base_cells = self.of_hosts(offset + np.arange(len(shapes.points)))
        """Each cell's base cell, in a numbering that runs through all ranks."""
        edges = edges_of(hosts.at(unit[None]))
        self.scales = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))
        """The volume of the base cell over that of the reference cell, if it is affine."""

    def refined(self, refinement: Refinement) -> Chart:
        """Return the chart of a refinement of this mesh, which needs no search."""
        chart, parents = copy(self), refinement.parents
        chart._hosts, chart.scales = self._hosts[parents], self.scales[parents]
        chart.base_cells, chart.frames = self.base_cells[parents], self.frames[parents]
        for placement in refinement.placements:
            corners = unit_frame(len(placement.shift)) @ placement.linear + placement.shift
            chart.frames[placement.targets] = placed(corners, self.frames[placement.sources])
        return chart

    def margins(self, points: Array) -> Array:
        """Return how far the points lie inside each face of the reference cell."""
        far = points.sum(axis=-1, keepdims=True) if self.is_simplex else points
        return np.concatenate([points, 1 - far], axis=-1)

    def prolongation(self, source: FunctionSpace, target: FunctionSpace) -> Mat:
        """Return the nodal interpolation from a space on the base mesh to one on this mesh."""
        old, new, entries = Rows(source), Rows(target), []
        for k, field in enumerate(target.subspaces):
            rows = new.of(k, np.arange(len(self.frames)))
            columns = self.of_hosts(old.of(k, np.arange(self.base.cell_set.size)))
            distinct, places = np.unique(rows[:, :, 0], return_index=True)
            owned = places[(new.start <= distinct) & (distinct < new.stop)]
            cell, node = np.divmod(owned, rows.shape[1])
            points = placed(nodes(field)[node, None], self.frames[cell])
            values = bases(source.subspaces[k], points)[:, 0, :, None]
            entries.append((rows[cell, node, None], columns[cell], values))
        return sparse_matrix(new, old, entries)

    def of_hosts(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return the value of each cell's base cell, given those of this rank's base cells."""
        return self._meeting.fetch(values)[self._hosts]

    def _middle(self, frame: Array) -> Array:
        inside = frame.mean(axis=1, keepdims=True)
        return inside if self.is_simplex else np.full_like(inside, 0.5)

    def _locate(self, shapes: _Shapes, positions: Array) -> tuple[Array, Array]:
        """Return the reference coordinates of some points for each cell, and how far they miss."""
        points, gaps = shapes.invert(positions)
        return points, np.maximum(gaps, -self.margins(points).min(axis=2)).max(axis=1)


class _Shapes:
    """Cells as maps from the reference cell, given by the values at their coordinates' nodes."""

    def __init__(self, field: FunctionSpace, points: Array) -> None:
        self.field, self.points = field, points

    @classmethod
    def of(cls, mesh: MeshGeometry) -> _Shapes:
        return cls(mesh.coordinates.function_space(), values_by_cell(mesh.coordinates))

    def __getitem__(self, cells: Indices) -> _Shapes:
        return _Shapes(self.field, self.points[cells])

    def at(self, points: Array) -> Array:
        return bases(self.field, points) @ self.points

    def boxes(self) -> Array:
        margin = STRAY if self.field.ufl_element().degree() == 1 else BULGE
        return around(self.points, margin * self._sizes())

    def invert(self, positions: Array) -> tuple[Array, Array]:
        """Return the reference points whose images are nearest to the positions, and the gaps.

        The gaps are in units of the cell's size.
        """
        unit = unit_frame(self.field.mesh().topological_dimension)
        frames = self.at(unit[None])
        points = _nearest(edges_of(frames), positions - frames[:, :1])
        if is_affine(self.field.mesh()):
            reached = placed(points, frames)
        else:
            for k in range(positions.shape[1]):
                points[:, k] = self._newton(points[:, k, None], positions[:, k, None], unit)[:, 0]
            reached = self.at(points)
        return points, np.linalg.norm(reached - positions, axis=2) / self._sizes()

    def _newton(self, points: Array, positions: Array, unit: Array) -> Array:
        """Invert the maps by Newton's method, staying near each cell, where it is invertible."""
        points, active = points.clip(0, 1), np.arange(len(points))
        for _ in range(NEWTON_STEPS):
            before = points[active]
            frames = self[active].at(before + DIFFERENCE * unit)
            step = _nearest(edges_of(frames) / DIFFERENCE, positions[active] - frames[:, :1])
            points[active] = (before + step).clip(-0.1, 1.1)
            active = active[abs(points[active] - before).max(axis=(1, 2)) > NEWTON_TOLERANCE]
        return points

    def _sizes(self) -> Array:
        return np.ptp(self.points, axis=1).max(axis=1, keepdims=True)


def is_affine(mesh: MeshGeometry) -> bool:
    return bool(mesh.ufl_cell().is_simplex and mesh.coordinates.ufl_element().degree() == 1)


def require(comm: MPI.Comm, refines_base: bool) -> None:
    """Raise an `InputError` on all ranks, unless all find that a mesh refines the base mesh."""
    if not comm.allreduce(refines_base, MPI.LAND):
        raise InputError(
            "The mesh of a slab is not a refinement of the problem's own mesh. "
            "Give the mesh and the settings of the run that the slabs came from."
        )


def unit_frame(dimension: int) -> Array:
    """Return the frame of the reference cell: the origin and the unit vectors."""
    return np.eye(dimension + 1)[:, 1:]


def edges_of(frames: Array) -> Array:
    return frames[:, 1:] - frames[:, :1]


def volumes_of(frames: Array) -> Array:
    """Return the volume of each frame's cell, in units of the reference cell."""
    return abs(_determinants(edges_of(frames)))


def placed(points: Array, frames: Array) -> Array:
    """Return where points of the reference cell lie in each frame."""
    return frames[:, :1] + points @ edges_of(frames)


def relative(points: Array, frames: Array) -> Array:
    """Return the reference coordinates of points in each frame. This inverts `placed`."""
    return (points - frames[:, :1]) @ _inverses(edges_of(frames))


def _determinants(matrices: Array) -> Array:
    if matrices.shape[1] != 2:
        return np.linalg.det(matrices)
    # For many 2 × 2 matrices, the explicit formulas are several times as fast as LAPACK.
    return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]


def _inverses(matrices: Array) -> Array:
    if matrices.shape[1] != 2:
        return np.linalg.inv(matrices).astype(float)
    adjugates = matrices[:, ::-1, ::-1].swapaxes(1, 2) * [[1, -1], [-1, 1]]
    return adjugates / _determinants(matrices)[:, None, None]


def bases(field: FunctionSpace, points: Array) -> Array:
    """Return the basis functions' values, indexed by cell, point and function."""
    shape = (*points.shape[:2], scalar_element(field).space_dimension())
    if not points.size:
        return np.empty(shape)
    return tabulate(field, points.reshape(-1, points.shape[2])).reshape(shape)


def _kind(mesh: MeshGeometry) -> tuple[str, int]:
    return mesh.ufl_cell().cellname, mesh.geometric_dimension


def _nearest(edges: Array, offsets: Array) -> Array:
    """Return the x for which x @ edges is nearest to each offset."""
    if edges.shape[1] == edges.shape[2]:
        return offsets @ np.linalg.inv(edges)
    transposed = edges.swapaxes(1, 2)
    return offsets @ transposed @ np.linalg.inv(edges @ transposed)


def _snapped(frames: Array) -> Array:
    """Return the frames without their rounding errors.

    Bisection puts vertices at binary fractions, so a coordinate very near to one is set to it.
    """
    sizes = np.ptp(frames, axis=1).max(axis=1)[:, None, None]
    spacing = 2.0 ** (np.log2(sizes).round() - BITS)
    exact = (frames / spacing).round() * spacing
    return np.where(abs(exact - frames) < spacing / 16, exact, frames)
