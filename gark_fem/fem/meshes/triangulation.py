"""A mesh of straight simplices as plain arrays, in pieces or on one rank, and the way back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from firedrake import Mesh, MeshGeometry
from firedrake.mesh import plex_from_cell_list
from mpi4py.MPI import Comm
from numpy.typing import NDArray
from petsc4py import PETSc

from gark_fem.deadline import check_deadline
from gark_fem.fem.functions import numbering
from gark_fem.fem.meshes.exchange import Matches, Scalar
from gark_fem.fem.private.internals import distribution_of
from gark_fem.stepping import Array, Indices

CELL_LABEL, FACET_LABEL = "Cell Sets", "Face Sets"


class Simplices(NamedTuple):
    """Cells or facets. Each may have any number of labels."""

    vertices: Indices
    kinds: Indices
    labels: Sequence[tuple[int, ...]]
    """The labels of each kind."""


@dataclass(frozen=True)
class Triangulation:
    """The vertices, cells and labelled facets of a mesh of straight simplices, or of a piece."""

    points: Array
    cells: Simplices
    facets: Simplices
    """Only the facets that have a label."""


def with_finer_kinds(whole: Triangulation, rows: Array) -> Triangulation:
    """Return the same cells and labels, with a kind of its own for each distinct row of a table."""
    cells = whole.cells
    found, kinds = np.unique(np.column_stack([cells.kinds, rows]), axis=0, return_inverse=True)
    labels = [cells.labels[int(kind)] for kind in found[:, 0]]
    return replace(whole, cells=Simplices(cells.vertices, kinds.ravel(), labels))


def obstacle_to_triangulation(mesh: MeshGeometry) -> str | None:
    """Return what keeps a mesh from being a `Triangulation`, as the end of a sentence."""
    if not mesh.ufl_cell().is_simplex:
        return f"its cells are of the kind {mesh.ufl_cell().cellname!r}"
    if mesh.coordinates.function_space().finat_element.is_dg():
        return "it is periodic"
    if mesh.coordinates.ufl_element().degree() > 1:
        return "its cells are curved"
    if mesh.geometric_dimension > mesh.topological_dimension:
        return "it is embedded in a larger space"
    return None


class Piece:
    """This rank's own cells as a `Triangulation`. Collective.

    The vertices and cells are sorted by position, so their order does not depend on the partition.
    """

    def __init__(self, mesh: MeshGeometry) -> None:
        self._comm, coordinates = mesh.comm, mesh.coordinates
        space, dimension = coordinates.function_space(), mesh.topological_dimension
        start = mesh.comm.scan(coordinates.dat.data_ro.size) - coordinates.dat.data_ro.size
        rows = numbering(space, start).dat.data_ro_with_halos.reshape(-1, dimension)[:, 0]
        numbers, nodes = rows.astype(int) // dimension, space.cell_node_map().values
        used = np.flatnonzero(np.bincount(nodes.ravel()))
        names, first = np.unique(self._collected(numbers[used]), return_index=True)
        points = coordinates.dat.data_ro_with_halos.reshape(-1, dimension)
        points = self._collected(points[used])[first]
        order = np.lexsort(points.T)
        self.names: Indices = names[order]
        """A number for each vertex, which is the same on all ranks that have it."""
        cells = np.argsort(order)[np.searchsorted(names, self._collected(numbers[nodes]))]
        self._order = np.lexsort(np.sort(cells).T)

        # A cell's closure lists its vertices in the order of its nodes, and ends with the facets
        # that lie opposite to those, and itself. The ends of an interval are their own facets.
        closure, corners = mesh.cell_closure[: mesh.cell_set.size], range(dimension + 1)
        sides = [[j for j in corners if (j != k) == (dimension > 1)] for k in corners]
        regions = self._labelled(mesh, CELL_LABEL, closure[:, -1], cells)
        facets = cells[:, sides].reshape(-1, dimension)
        every = self._labelled(mesh, FACET_LABEL, closure[:, -dimension - 2 : -1].ravel(), facets)
        marked = np.array([bool(labels) for labels in every.labels], dtype=bool)[every.kinds]
        vertices, first = np.unique(every.vertices[marked], axis=0, return_index=True)
        self.triangulation = Triangulation(
            points[order],
            Simplices(regions.vertices[self._order], regions.kinds[self._order], regions.labels),
            Simplices(vertices, every.kinds[marked][first], every.labels),
        )

    def by_cell(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return the values of the triangulation's cells, given those of this rank's."""
        return self._collected(values)[self._order]

    @property
    def places(self) -> Indices:
        """The place in the triangulation of each cell, in the order of the mesh."""
        return np.argsort(self._order)

    def _collected(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        return values

    def _labelled(
        self, mesh: MeshGeometry, name: str, points: Indices, vertices: Indices
    ) -> Simplices:
        """Return the simplices at some DMPlex points, with a kind for each set of labels."""
        plex = mesh.topology_dm
        local_labels = plex.getLabelIdIS(name).indices.tolist() if plex.hasLabel(name) else []
        labels = np.unique(self._comm.allreduce(local_labels)).astype(int)
        has = np.zeros((len(points), len(labels) + 1), dtype=bool)
        for k, label in enumerate(labels):
            if label in local_labels and plex.getStratumSize(name, label):
                has[:, k] = np.isin(points, plex.getStratumIS(name, label).indices)
        whole = self._collected(has)
        marked = whole.any(axis=1)
        rows, kind_of = np.unique(whole[marked, :-1], axis=0, return_inverse=True)
        kinds = np.zeros(len(whole), dtype=int)
        kinds[marked] = kind_of.ravel() + 1
        return Simplices(np.sort(vertices), kinds, [(), *(tuple(labels[k].tolist()) for k in rows)])


class Gathered(Piece):
    """The whole mesh as the `Triangulation` of rank 0. Other ranks get an empty one. Collective."""

    def by_vertex(self, piece: Piece, values: Array) -> Array:
        """Return the values of the triangulation's vertices, given those of each rank's piece."""
        first = np.unique(self._collected(piece.names), return_index=True)[1]
        return self._collected(values)[first][np.argsort(np.argsort(self.names))]

    def _collected(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        return np.concatenate(self._comm.gather(values) or [values[:0]])


def scattered(whole: Triangulation, like: MeshGeometry) -> MeshGeometry:
    """Return rank 0's triangulation as a mesh that is spread over the ranks as `like` is."""
    check_deadline(like.comm.size)
    cells = whole.cells.vertices.astype(PETSc.IntType)
    plex = plex_from_cell_list(like.topological_dimension, cells, whole.points, like.comm)
    return _mesh(plex, whole, like)


def joined(piece: Triangulation, names: Indices, like: MeshGeometry) -> MeshGeometry:
    """Return the mesh of all ranks' pieces, which meet at the vertices that have equal names."""
    if like.comm.size == 1:
        return scattered(piece, like)
    check_deadline(like.comm.size)
    return _mesh(_joined_plex(piece, names, like.comm), piece, like)


def _joined_plex(piece: Triangulation, names: Indices, comm: Comm) -> PETSc.DMPlex:
    """Do the work of DMPlexCreateFromCellListParallelPetsc, which petsc4py does not offer."""
    (count, corners), dimension = piece.cells.vertices.shape, piece.points.shape[1]
    vertices = count + np.arange(len(names))
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dimension)
    plex.setChart(0, count + len(names))
    for cell in range(count):
        plex.setConeSize(cell, corners)
    plex.setUp()
    for cell, cone in enumerate((piece.cells.vertices + count).astype(PETSc.IntType)):
        plex.setCone(cell, cone)
    plex.symmetrize()
    plex.stratify()

    # A vertex belongs to the lowest rank that has it.
    addresses = Matches(comm, names[:, None]).reduce(np.minimum, (comm.rank << 32) + vertices)
    owners = np.column_stack(np.divmod(addresses, 1 << 32)).astype(PETSc.IntType)
    foreign, forest = owners[:, 0] != comm.rank, PETSc.SF().create(comm)
    leaves = vertices[foreign].astype(PETSc.IntType)
    forest.setGraph(count + len(names), leaves, owners[foreign].ravel())
    plex.setPointSF(forest)
    plex.interpolate()

    plex.setCoordinateDim(dimension)
    section = plex.getCoordinateSection()
    section.setNumFields(1)
    section.setFieldComponents(0, dimension)
    section.setChart(count, count + len(names))
    for vertex in vertices.tolist():
        section.setDof(vertex, dimension)
        section.setFieldDof(vertex, 0, dimension)
    section.setUp()
    coordinates = PETSc.Vec().createSeq(piece.points.size, dimension, PETSc.COMM_SELF)
    coordinates.setName("coordinates")
    coordinates.array_w[:] = piece.points.ravel()
    plex.setCoordinatesLocal(coordinates)
    return plex


def _mesh(plex: PETSc.DMPlex, held: Triangulation, like: MeshGeometry) -> MeshGeometry:
    """Label the cells and facets that this rank holds, and partition the mesh as `like` is."""
    comm, cells, facets = like.comm, held.cells, held.facets
    vertices = (facets.vertices + len(cells.vertices)).tolist()  # PETSc numbers the cells first.
    joins = [plex.getFullJoin(each)[0] if each[1:] else each[0] for each in vertices]
    _set_labels(plex, CELL_LABEL, cells, np.arange(len(cells.vertices)))
    _set_labels(plex, FACET_LABEL, facets, np.array(joins, dtype=int))
    check_deadline(comm.size)
    parameters = distribution_of(like) | {"partition": True}
    return Mesh(plex, distribution_parameters=parameters, tolerance=like.tolerance, comm=comm)


def _set_labels(plex: PETSc.DMPlex, name: str, simplices: Simplices, points: Indices) -> None:
    plex.createLabel(name)
    for label in sorted({label for labels in simplices.labels for label in labels}):
        has = np.array([label in labels for labels in simplices.labels])[simplices.kinds]
        members = PETSc.IS().createGeneral(
            np.sort(points[has]).astype(PETSc.IntType), PETSc.COMM_SELF
        )
        plex.getLabel(name).setStratumIS(label, members)
