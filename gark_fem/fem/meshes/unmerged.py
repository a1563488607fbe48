"""Recognising parts of a mesh that touch or overlap, but do not share their nodes."""

import numpy as np
from firedrake import FunctionSpace, MeshGeometry
from mpi4py.MPI import MIN
from scipy.spatial import KDTree

from gark_fem.fem.meshes.boxes import Meeting, around
from gark_fem.fem.meshes.cells import corners
from gark_fem.fem.meshes.elements import tabulate
from gark_fem.stepping import Array, Indices

SAME_PLACE = 1e-6  # Two things touch if they are closer than this share of a cell.
INSIDE = 1e-9  # A point is in a cell if it is at most this share of the cell outside it.
NEAR_CORNER = 0.9  # A facet is probed at its centre, and this share of the way to each corner.
BULGE = 0.25  # A curved cell leaves the box around its nodes by less than this share of that.
NEWTON_STEPS = 6
ADVICE = (
    "so nothing flows between the parts that touch there. Unless a crack is meant, join them in "
    "Gmsh with Coherence or BooleanFragments, or in Netgen with Glue."
)


def unmerged_warnings(mesh: MeshGeometry) -> list[str]:
    """Return a warning if a part of the boundary has cells on both sides. Collective."""
    if not mesh.topological_dimension:
        return []
    for find, what in (
        (_twins, "coincident nodes that were not merged"),
        (_covered_facets, "boundary facets that lie against or inside other cells"),
    ):
        places = find(mesh).tolist()
        if count := mesh.comm.allreduce(len(places)):
            first = mesh.comm.allreduce(min(places, default=[np.inf]), op=MIN)
            where = ", ".join(f"{x:.4g}" for x in first)
            return [f"The mesh has {count} {what}, as at ({where}), {ADVICE}"]
    return []


def _twins(mesh: MeshGeometry) -> Array:
    """Return the place of each of this rank's boundary nodes that lies on another. Collective."""
    space, points = FunctionSpace(mesh, "CG", 1), corners(mesh)
    first, second = np.triu_indices(points.shape[1], 1)
    edges = np.linalg.norm(points[:, first] - points[:, second], axis=2).min(axis=1)
    nodes = np.zeros((space.node_set.total_size, mesh.geometric_dimension + 1))
    numbers = space.cell_node_map().values_with_halo
    nodes[numbers, :-1], nodes[numbers, -1] = points, SAME_PLACE * edges[:, None]
    outer = space.boundary_nodes("on_boundary")
    places, radii = np.hsplit(nodes[outer[outer < space.node_set.size]], [-1])
    near = places
    if mesh.comm.size > 1:
        meeting = Meeting(mesh.comm, around(places[:, None], radii), around(places[:, None]))
        near = meeting.fetch(places)
    return places[KDTree(near).query(places, k=2)[0][:, 1] < radii[:, 0]]


def _covered_facets(mesh: MeshGeometry) -> Array:
    """Return a place on each of this rank's boundary facets that a cell covers. Collective."""
    space, values = mesh.coordinates.function_space(), mesh.coordinates.dat.data_ro_with_halos
    nodes = values.reshape(-1, mesh.geometric_dimension)[space.cell_node_map().values]
    cells, facets = np.nonzero(mesh.cell_to_facets.data_ro[: len(nodes), :, 0] == 0)
    # A probe is kept as an offset from a node, or a distant origin would round it onto its facet.
    origins, tables = nodes[cells, :1], _probe_tables(space)
    offsets = tables[facets] @ (nodes[cells] - origins)
    probes, count = (origins + offsets).reshape(-1, nodes.shape[2]), tables.shape[1]
    share = BULGE if space.ufl_element().embedded_subdegree > 1 else INSIDE
    boxes = around(nodes)
    boxes += share * np.ptp(boxes, axis=1).max(axis=1)[:, None, None] * [[-1], [1]]
    meeting = Meeting(mesh.comm, around(probes[:, None]), boxes)
    others, (facet, k) = meeting.fetch(nodes)[meeting.visitors], np.divmod(meeting.local, count)
    is_covered = np.zeros(len(probes), dtype=bool)
    if len(others):
        held = _holding(space, others - origins[facet], offsets[facet, k])
        is_covered[meeting.local[held]] = True
    hits = np.flatnonzero(is_covered)
    firsts = hits[np.unique(hits // count, return_index=True)[1]]
    return origins[:, 0][firsts // count] + offsets.reshape(probes.shape)[firsts]


def _probe_tables(space: FunctionSpace) -> Array:
    """Return the basis at points just outside the reference cell, by facet, point and node."""
    cell = space.finat_element.cell
    vertices, tables = np.array(cell.get_vertices(), dtype=float), []
    for _, numbers in sorted(cell.get_topology()[vertices.shape[1] - 1].items()):
        ends = vertices[list(numbers)]
        middle = ends.mean(axis=0)
        points = np.vstack([middle, middle + NEAR_CORNER * (ends - middle)])
        tables.append(tabulate(space, points + SAME_PLACE * (middle - vertices.mean(axis=0))))
    return np.array(tables)


def _holding(space: FunctionSpace, nodes: Array, points: Array) -> Indices:
    """Return which of some cells, given by their nodes, hold their points.

    Newton's method finds each point's place in its cell. It gives up a place that lies further
    outside than its last step was long.
    """
    vertices = np.array(space.finat_element.cell.get_vertices(), dtype=float)
    dimension, is_simplex = vertices.shape[1], space.mesh().ufl_cell().is_simplex

    def image(places: Array) -> Array:
        return np.array(np.einsum("pn,pnx->px", tabulate(space, places), nodes[kept]))

    kept: Indices = np.arange(len(points))
    places = np.tile(vertices.mean(axis=0), (len(points), 1))
    for _ in range(1 if nodes.shape[1] == dimension + 1 else NEWTON_STEPS):
        slopes = [image(places + k / 2) - image(places - k / 2) for k in np.eye(dimension)]
        gaps = points[kept] - image(places)
        steps = (np.linalg.pinv(np.stack(slopes, axis=2)) @ gaps[:, :, None])[:, :, 0]
        places = places + steps
        highest = places.sum(axis=1) if is_simplex else places.max(axis=1)
        outside = np.maximum(-places.min(axis=1), highest - 1)
        is_near = outside <= np.minimum(abs(steps).sum(axis=1), 2 * BULGE) + INSIDE
        kept, places, outside = kept[is_near], places[is_near], outside[is_near]
        if not len(kept):
            return kept
    misses = abs(points[kept] - image(places)).max(axis=1) / np.ptp(nodes[kept], axis=1).max(axis=1)
    return kept[np.maximum(outside, misses) <= INSIDE]
