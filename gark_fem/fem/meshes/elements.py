"""Matrices that evaluate one Lagrange space at the nodes of another, cell by cell.

They work in reference coordinates, so periodic, moved and curved meshes need no special care.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from FIAT import FiniteElement
from firedrake import MeshGeometry
from petsc4py import PETSc
from scipy.sparse import coo_array

from gark_fem.errors import InputError
from gark_fem.fem.functions import FunctionSpace, dump, is_lagrange, numbering
from gark_fem.stepping import Array, Indices, Mat, Vec

ROUNDING = 1e-12


@dataclass(frozen=True)
class Placement:
    """Pairs of cells in which the target's point x is the source's point x @ linear + shift."""

    targets: Indices
    sources: Indices
    linear: Array
    shift: Array

    def reversed(self) -> Placement:
        inverse = np.linalg.inv(self.linear).astype(float)
        return Placement(self.sources, self.targets, inverse, -self.shift @ inverse)


def same_cells(mesh: MeshGeometry) -> list[Placement]:
    cells, dimension = np.arange(mesh.cell_set.size), mesh.topological_dimension
    return [Placement(cells, cells, np.eye(dimension), np.zeros(dimension))]


def require_lagrange(space: FunctionSpace) -> None:
    if not space.mesh().unique().topological_dimension:
        raise InputError(
            "Error estimates need cells to refine, which a VertexOnlyMesh lacks. "
            "Write the problem as an OdeProblem."
        )
    for field in space.subspaces:
        if not is_lagrange(field):
            family, variant = field.ufl_element().family(), field.ufl_element().variant()
            kind = repr(family) + ("" if variant is None else f" (variant {variant!r})")
            raise InputError(
                f"Error estimates need nodal CG or DG elements, but the state has {kind} ones. "
                "`solve` and `gradient` work with them."
            )


class Rows:
    """The global rows of a space's values, cell by cell."""

    def __init__(self, space: FunctionSpace) -> None:
        self.space = space
        self.layout: Vec = dump(numbering(space))
        self.start, self.stop = self.layout.getOwnershipRange()
        numbered = numbering(space, self.start)
        self._by_node = [
            dat.data_ro_with_halos.astype(PETSc.IntType).reshape(-1, field.block_size)
            for dat, field in zip(numbered.dat, space.subspaces, strict=True)
        ]

    def of(self, field: int, cells: Indices) -> Indices:
        """An array indexed by cell, node in the cell, and component."""
        return self._by_node[field][self.space.subspaces[field].cell_node_map().values[cells]]


def sparse_matrix(
    target: Rows, source: Rows, entries: Iterable[tuple[Indices, Indices, Array]]
) -> Mat:
    """The sum of the entries (rows, columns, values), whose rows this rank owns."""
    shape = (target.stop - target.start, source.layout.getSize())
    nothing = (np.empty(0, PETSc.IntType), np.empty(0, PETSc.IntType), np.empty(0))
    flat = [nothing, *([a.ravel() for a in np.broadcast_arrays(*entry)] for entry in entries)]
    rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
    csr = coo_array((values, (rows - target.start, columns)), shape=shape).tocsr()
    csr.sort_indices()
    arrays = csr.indptr.astype(PETSc.IntType), csr.indices.astype(PETSc.IntType), csr.data
    sizes = target.layout.getSizes(), source.layout.getSizes()
    return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=target.layout.comm)


def evaluation_matrix(target: Rows, source: Rows, placements: Sequence[Placement]) -> Mat:
    """Nodal interpolation. A node that lies in several source cells gets their mean."""
    hits = np.zeros(target.stop - target.start)
    pattern = np.repeat(range(len(placements)), [len(each.targets) for each in placements])

    def entries() -> Iterable[tuple[Indices, Indices, Array]]:
        for k, field in enumerate(target.space.subspaces if placements else ()):
            own = nodes(field)
            points = np.concatenate([own @ each.linear + each.shift for each in placements])
            bases = tabulate(source.space.subspaces[k], points).reshape(
                len(placements), len(own), -1
            )
            inside = _inside(field, points).reshape(len(placements), -1)
            rows = target.of(k, np.concatenate([each.targets for each in placements]))
            columns = source.of(k, np.concatenate([each.sources for each in placements]))
            for node in range(len(own)):
                local = rows[:, node] - target.start
                owned = (local[:, 0] >= 0) & (local[:, 0] < len(hits))
                pairs = np.flatnonzero(owned & inside[pattern, node])
                if not field.finat_element.is_dg():  # The cells that come first speak for all.
                    pairs = pairs[hits[local[pairs, 0]] == 0]
                np.add.at(hits, local[pairs], 1.0)
                values = bases[pattern[pairs], node]
                which, used = np.nonzero(abs(values) > ROUNDING)
                pairs = pairs[which]
                yield rows[pairs, node], columns[pairs, used], values[which, used, None]

    matrix = sparse_matrix(target, source, entries())
    assert hits.all(), "every node that a rank owns lies in a cell that it owns"
    scale = target.layout.duplicate()
    scale.array_w[:] = 1 / hits
    matrix.diagonalScale(L=scale)
    return matrix


def nodes(field: FunctionSpace) -> Array:
    """The reference coordinates of a cell's nodes, with a row for each."""
    by_factor = [
        [next(iter(dual.get_point_dict())) for dual in factor.dual_basis()]
        for factor in _factors(field)
    ]
    return np.array([np.concatenate(point) for point in product(*by_factor)], dtype=float)


def tabulate(field: FunctionSpace, points: Array) -> Array:
    """The basis functions' values, with a row for each point."""
    factors, table = _factors(field), np.ones((len(points), 1))
    for factor, coordinates in zip(factors, np.hsplit(points, len(factors)), strict=True):
        values = factor.tabulate(0, coordinates)[(0,) * coordinates.shape[1]].T
        table = np.repeat(table, values.shape[1], axis=1) * np.tile(values, table.shape[1])
    return table


def _factors(field: FunctionSpace) -> list[FiniteElement]:
    """The FIAT element of a simplex, or one for each direction of a square or a cube."""
    element = getattr(field.finat_element, "base_element", field.finat_element)
    factors = element.product.factors if hasattr(element, "product") else [element]
    return [factor.fiat_equivalent for factor in factors]


def _inside(field: FunctionSpace, points: Array) -> Array:
    extent = points.sum(axis=1) if field.ufl_cell().is_simplex else points.max(axis=1)
    return (points.min(axis=1) > -ROUNDING) & (extent < 1 + ROUNDING)
