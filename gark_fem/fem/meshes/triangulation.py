"""A whole mesh of straight simplices as plain arrays on one rank, and the way back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from firedrake import Mesh, MeshGeometry
from firedrake.mesh import plex_from_cell_list
from numpy.typing import NDArray
from petsc4py import PETSc

from gark_fem.deadline import check_deadline
from gark_fem.fem.functions import numbering
from gark_fem.fem.meshes.boxes import Scalar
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
    """The vertices, cells and labelled facets of a whole mesh of straight simplices."""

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


class Gathered:
    """A mesh gathered on rank 0 as a `Triangulation`. Other ranks get an empty one. Collective.

    The vertices and cells are sorted by position, so the result does not depend on the partition.
    """

    def __init__(self, mesh: MeshGeometry) -> None:
        self._comm, self._owned, coordinates = mesh.comm, mesh.cell_set.size, mesh.coordinates
        space, dimension = coordinates.function_space(), mesh.topological_dimension
        start = mesh.comm.scan(coordinates.dat.data_ro.size) - coordinates.dat.data_ro.size
        numbers = numbering(space, start).dat.data_ro_with_halos.reshape(-1, dimension)[:, 0]
        points = self._collected(coordinates.dat.data_ro.reshape(-1, dimension))
        order = np.lexsort(points.T)
        local = (numbers.astype(int) // dimension)[space.cell_node_map().values]
        cells = np.argsort(order)[self._collected(local)]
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

    def spread(self, values: Array) -> Array:
        """Return the values of this rank's cells, given those of the triangulation's."""
        counts = self._comm.gather(self._owned)
        return self._comm.scatter(
            counts and np.split(values[np.argsort(self._order)], np.cumsum(counts)[:-1])
        )

    def _collected(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        return np.concatenate(self._comm.gather(values) or [values[:0]])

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


def scattered(whole: Triangulation, like: MeshGeometry) -> MeshGeometry:
    """Return rank 0's triangulation as a mesh that is spread over the ranks as `like` is."""
    comm, cells, facets = like.comm, whole.cells, whole.facets
    check_deadline(comm.size)
    plex = plex_from_cell_list(
        like.topological_dimension, cells.vertices.astype(PETSc.IntType), whole.points, comm
    )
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
