"""The true shape of a domain, as one fixed map Φ from the cells of the first mesh.

Refinement, slabs and marking work on *flat* meshes, which have the coordinates of their DMPlex and
so are nested. A problem is solved on the *curved* mesh, whose coordinates interpolate Φ.
"""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from FIAT import create_quadrature
from firedrake import Function, FunctionSpace, Mesh, MeshGeometry, VectorFunctionSpace
from numpy.typing import NDArray

from gark_fem.errors import InputError
from gark_fem.fem.functions import values_by_cell
from gark_fem.fem.meshes.blending import Blending, entities
from gark_fem.fem.meshes.boundary import memberships, snapped
from gark_fem.fem.meshes.charts import Chart, bases, edges_of, placed, unit_frame
from gark_fem.fem.meshes.elements import nodes
from gark_fem.fem.meshes.netgen import ROUNDING, is_netgen, netgen_shape
from gark_fem.fem.meshes.snapping import Snap
from gark_fem.fem.private.internals import unmoved
from gark_fem.stepping import Array, Indices

FAR = 0.3
"""How far a snap may move a cell, as a share of the diagonal of the cell's bounding box. The sides
of a square lie 0.21 of it from their circle."""
BATCH = 20_000  # Φ is evaluated at so many points at a time, which bounds the memory.
DIFFERENCE = 1e-6


def true_geometry(mesh: MeshGeometry, snap: Snap | None) -> Geometry | None:
    """Return the true shape that a snap gives, or else that of a Netgen mesh.

    The result is None if there is neither, or if a straight mesh has that shape already.
    """
    if mesh.extruded:  # The checks of the problem refuse it.
        return None
    if snap is not None:
        if mesh.coordinates.function_space().finat_element.is_dg() and not is_netgen(mesh):
            raise InputError("`snap` cannot move a periodic mesh. Leave it out.")
        geometry = Geometry(mesh, mesh.coordinates, snap)
    elif is_netgen(mesh):
        geometry = Geometry(mesh, netgen_shape(mesh), None)
    else:
        return None
    is_straight = mesh.coordinates.ufl_element().degree() == 1
    moves = mesh.comm.allreduce(bool(geometry.distances.any()))
    return geometry if moves or not is_straight else None


class Geometry:
    """The map Φ: the given coordinates, with the parts of the boundary moved by any snap.

    Making one is collective.
    """

    def __init__(self, given: MeshGeometry, coordinates: Function, snap: Snap | None) -> None:
        self.given, self.base, self._snap = given, unmoved(given), snap
        """The user's mesh, and the flat one with its cells."""
        self._space, self._points = coordinates.function_space(), values_by_cell(coordinates)
        self._cell = self._space.finat_element.cell
        self._scale = max(given.comm.allgather(abs(self._points).max(initial=0.0)))
        self._labels: list[int | None] = [None]
        self._memberships = np.zeros((len(self._points), len(entities(self._cell)), 1), dtype=bool)
        if snap is not None:
            self._labels, self._memberships = memberships(given)
        self._curved: WeakKeyDictionary[MeshGeometry, dict[int, MeshGeometry]] = WeakKeyDictionary()
        self.distances = self._checked_distances()
        """How far Φ moves each of this rank's cells of the given mesh. Rounding counts as zero."""

    def curved(self, flat: MeshGeometry, degree: int) -> MeshGeometry:
        """Return the mesh with the cells of a flat one, and coordinates of the given degree."""
        known = self._curved.setdefault(flat, {})
        if degree not in known:
            known[degree] = self._interpolated(flat, degree)
        return known[degree]

    def flat(self, meshes: Sequence[MeshGeometry]) -> list[MeshGeometry]:
        """Return the flat meshes of an earlier run's curved ones."""
        same = self.given.topological
        found = {
            k: self.base if k.topological is same else unmoved(k) for k in dict.fromkeys(meshes)
        }
        return [found[mesh] for mesh in meshes]

    def _interpolated(self, flat: MeshGeometry, degree: int) -> MeshGeometry:
        coordinates = Function(VectorFunctionSpace(flat, "CG", degree))
        space, chart = coordinates.function_space(), Chart(flat, self.base)
        numbers, places = np.unique(space.cell_node_map().values, return_index=True)
        owned = places[numbers < space.node_set.size]
        cells, node = np.divmod(owned, space.finat_element.space_dimension())
        points = placed(nodes(space)[node, None], chart.frames[cells])[:, 0]
        hosts = chart.of_hosts(self._points), chart.of_hosts(self._memberships)
        values = coordinates.dat.data_wo
        values[...] = self._images(*hosts, cells, points).reshape(values.shape)
        given = self.given.coordinates
        if flat is self.base and given.ufl_element() == coordinates.ufl_element():
            gap = abs(coordinates.dat.data_ro - given.dat.data_ro).max(initial=0.0)
            if max(flat.comm.allgather(gap)) <= ROUNDING * self._scale:
                return self.given
        self._require_upright(chart, hosts[0], coordinates)
        return Mesh(coordinates)

    def _images(
        self, shapes: Array, labelled: NDArray[np.bool_], cells: Indices, points: Array
    ) -> Array:
        """Return Φ at reference points of some cells. A failure is raised on all ranks."""
        rows, kinds = np.unique(
            np.insert(labelled.reshape(-1, len(self._labels)), 0, False, axis=0),
            axis=0,
            return_inverse=True,
        )
        by_entity = kinds.ravel()[1:].reshape(labelled.shape[:2]).T

        def position(cells: Indices, points: Array) -> Array:
            return (bases(self._space, points[:, None]) @ shapes[cells])[:, 0]

        def snap(positions: Array, kinds: Indices) -> Array:
            assert self._snap is not None
            moved = positions.copy()
            for kind in np.unique(kinds):
                labels = [self._labels[k] for k in np.flatnonzero(rows[kind])]
                moved[kinds == kind] = snapped(self._snap, positions[kinds == kind], labels)
            return moved

        blending = Blending(
            self._cell,
            position,
            dict(zip(entities(self._cell).values(), by_entity, strict=True)),
            snap,
        )
        images, failure = np.empty((len(points), shapes.shape[2])), None
        try:
            for batch in (slice(k, k + BATCH) for k in range(0, len(points), BATCH)):
                images[batch] = blending(cells[batch], points[batch])
        except InputError as error:
            failure = str(error)
        if failure := next(filter(None, self.base.comm.allgather(failure)), None):
            raise InputError(failure)
        return images

    def _checked_distances(self) -> Array:
        """Return how far Φ moves each cell, and refuse a snap that moves one too far."""
        samples = nodes(FunctionSpace(self.base, "CG", 4))
        given, count = self.given.coordinates, len(self._points)
        before = bases(given.function_space(), samples[None]) @ values_by_cell(given)
        cells, points = np.arange(count).repeat(len(samples)), np.tile(samples, (count, 1))
        after = self._images(self._points, self._memberships, cells, points).reshape(before.shape)
        distances = np.linalg.norm(after - before, axis=2).max(axis=1)
        far = np.flatnonzero(distances > FAR * np.linalg.norm(np.ptp(before, axis=1), axis=1))
        found = self.base.comm.allreduce([(distances[k], before[k].mean(axis=0)) for k in far[:1]])
        if found and self._snap is not None:
            distance, place = found[0]
            raise InputError(
                f"`snap` moves the first mesh too far: by {distance:.3g} near {_text(place)}, "
                "which is much of a cell. Check its size and its centre, and that it returns the "
                "points of straight parts as they are. If it is right, give a finer first mesh."
            )
        return np.where(distances > 1e3 * ROUNDING * self._scale, distances, 0.0)

    def _require_upright(self, chart: Chart, shapes: Array, coordinates: Function) -> None:
        """Refuse a shape that turns a cell inside out at any of its Gauss points."""
        space, unit = coordinates.function_space(), unit_frame(self.base.topological_dimension)
        samples = create_quadrature(self._cell, 2 * space.ufl_element().degree()).get_points()
        frames = bases(space, np.asarray(samples)[:, None] + DIFFERENCE * unit)
        values, middle = values_by_cell(coordinates), np.mean(samples, axis=0)
        before = edges_of(bases(self._space, placed(middle + 0.1 * unit, chart.frames)) @ shapes)
        signs = [np.linalg.det(edges_of(k @ values) @ before.swapaxes(1, 2)) for k in frames]
        inverted = values[np.min(signs, axis=0) <= 0][:1].mean(axis=1)
        if places := self.base.comm.allreduce(list(inverted)):
            raise InputError(
                f"The true shape turns a cell near {_text(places[0])} inside out. Give a first "
                "mesh whose cells there are shorter along the boundary, or thicker across it."
            )


def _text(point: Array) -> str:
    return f"({', '.join(f'{x:.3g}' for x in point)})"
