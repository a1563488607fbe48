"""The rows and the reference bases of a space, cell by cell, and matrices made of such entries."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from FIAT import FiniteElement
from finat.finiteelementbase import FiniteElementBase
from firedrake import MeshGeometry
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse import coo_array

from gark_fem.deadline import check_deadline
from gark_fem.fem.functions import FunctionSpace, dump, finat_element, is_real, numbering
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
    """Return the placements between two spaces on one mesh: each cell lies in itself."""
    cells, dimension = np.arange(mesh.cell_set.size), mesh.topological_dimension
    return [Placement(cells, cells, np.eye(dimension), np.zeros(dimension))]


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
        """Return a field's rows in some cells, indexed by cell, node in the cell, and component."""
        space = self.space.subspaces[field]
        if is_real(space):
            return self._by_node[field][np.zeros((len(cells), 1), dtype=int)]
        return self._by_node[field][space.cell_node_map().values_with_halo[cells]]


def sparse_matrix(
    target: Rows, source: Rows, entries: Iterable[tuple[Indices, Indices, Array]]
) -> Mat:
    """Return the matrix that sums entries (rows, columns, values) in rows that this rank owns."""
    check_deadline(target.layout.comm.size)
    shape = (target.stop - target.start, source.layout.getSize())
    rows, columns, values = _flat(entries)
    csr = coo_array((values, (rows - target.start, columns)), shape=shape).tocsr()
    csr.sort_indices()
    arrays = csr.indptr.astype(PETSc.IntType), csr.indices.astype(PETSc.IntType), csr.data
    sizes = target.layout.getSizes(), source.layout.getSizes()
    return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=target.layout.comm)


def summed_matrix(
    target: Rows, source: Rows, entries: Iterable[tuple[Indices, Indices, Array]]
) -> Mat:
    """Return the matrix that sums entries (rows, columns, values) in the rows of any rank."""
    rows, columns, values = _flat(entries)
    matrix = PETSc.Mat().create(target.layout.comm)
    matrix.setSizes((target.layout.getSizes(), source.layout.getSizes()))
    matrix.setType("aij")
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    matrix.setValuesCOO(values)
    return matrix


def mean_matrix(
    target: Rows, source: Rows, entries: Iterable[tuple[Indices, Indices, Array]], hits: Indices
) -> Mat:
    """Return a `summed_matrix` with each row divided by how often it is listed in `hits`."""
    matrix, counts = summed_matrix(target, source, entries), target.layout.duplicate()
    counts.setValues(hits.astype(PETSc.IntType), np.ones(len(hits)), PETSc.InsertMode.ADD_VALUES)
    counts.assemble()
    counts.reciprocal()
    matrix.diagonalScale(L=counts)
    return matrix


def _flat(entries: Iterable[tuple[Indices, Indices, Array]]) -> list[Array]:
    nothing = (np.empty(0, PETSc.IntType), np.empty(0, PETSc.IntType), np.empty(0))
    flat = [nothing, *([a.ravel() for a in np.broadcast_arrays(*entry)] for entry in entries)]
    return list(map(np.concatenate, zip(*flat, strict=True)))


def nodes(field: FunctionSpace) -> Array:
    """Return the reference coordinates of a cell's nodes, with a row for each."""
    by_factor = [
        [next(iter(dual.get_point_dict())) for dual in factor.dual_basis()]
        for factor in _factors(field)
    ]
    return np.array([np.concatenate(point) for point in product(*by_factor)], dtype=float)


def tabulate(field: FunctionSpace, points: Array) -> Array:
    """Return the basis functions' values at reference points, with a row for each point."""
    factors, table = _factors(field), np.ones((len(points), 1))
    for factor, coordinates in zip(factors, np.hsplit(points, len(factors)), strict=True):
        values = factor.tabulate(0, coordinates)[(0,) * coordinates.shape[1]].T
        table = np.repeat(table, values.shape[1], axis=1) * np.tile(values, table.shape[1])
    return table


def scalar_element(field: FunctionSpace) -> FiniteElementBase:
    """Return the element of one block of a vector space, or else the field's own."""
    element = finat_element(field)
    return getattr(element, "base_element", element)


def _factors(field: FunctionSpace) -> list[FiniteElement]:
    """Return the FIAT element of a simplex, or one for each direction of a square or a cube."""
    element = scalar_element(field)
    factors = element.product.factors if hasattr(element, "product") else [element]
    return [factor.fiat_equivalent for factor in factors]


def inside_cell(field: FunctionSpace, points: Array) -> NDArray[np.bool_]:
    """Return which of some points lie in the reference cell, up to rounding."""
    extent = points.sum(axis=1) if field.ufl_cell().is_simplex else points.max(axis=1)
    return (points.min(axis=1) > -ROUNDING) & (extent < 1 + ROUNDING)
