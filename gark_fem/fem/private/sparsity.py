"""Allocating a matrix from the product of its maps, which is quicker than PyOP2's insertions."""

from collections.abc import Hashable, Sequence
from functools import partial
from unittest.mock import patch
from weakref import WeakValueDictionary

import numpy as np
from firedrake import Matrix
from firedrake.assemble import ExplicitMatrixAssembler
from petsc4py import PETSc
from pyop2 import op2, sparsity
from scipy.sparse import bsr_array, csr_array, eye_array

from gark_fem.deadline import check_deadline
from gark_fem.fem.functions import FunctionSpace
from gark_fem.stepping import Indices, Pattern

Maps = Sequence[tuple[op2.Map, op2.Map]]

PORTION = 50_000  # The pattern is found for so many nodes at a time.
_PATTERNS: WeakValueDictionary[Hashable, Pattern] = WeakValueDictionary()
"""The patterns of the matrices that are in use. Those with the same maps share one."""


def allocated(assembler: ExplicitMatrixAssembler, space: FunctionSpace) -> Matrix:
    """Return a matrix of zeros. The short way is for one mesh and one rank.

    For several fields, it only counts the entries.
    """
    meshes = {*assembler._form.ufl_domains(), *space.mesh()}
    if max(space.comm.size, len(meshes)) > 1 or any(
        field.boundary_set for field in space.subspaces
    ):
        return assembler.allocate()
    if len(space) > 1:
        with patch.object(sparsity, "build_sparsity", partial(_count_by_field, space)):
            return assembler.allocate()
    found: list[Pattern] = []  # This keeps a new pattern alive until its matrix does.

    def pattern(maps: Maps) -> Pattern:
        key = frozenset(maps), space.block_size
        found.append(_PATTERNS.get(key) or _pattern(maps, space.node_set.size, space.block_size))
        return _PATTERNS.setdefault(key, found[-1])

    def count(wanted: op2.Sparsity) -> tuple[Indices, Indices]:
        lengths = np.diff(pattern(wanted.rcmaps[0, 0]).starts)
        return lengths, np.zeros_like(lengths)

    def fill(matrix: PETSc.Mat, _: object, maps: Maps, *__: object, **___: bool) -> None:
        numberings = matrix.getLGMap()
        pattern(maps).allocate(matrix, space.comm).setLGMap(*numberings)
        matrix.setOption(matrix.Option.KEEP_NONZERO_PATTERN, True)

    with patch.multiple(sparsity, build_sparsity=count, fill_with_zeros=fill):
        return assembler.allocate()


def _count_by_field(space: FunctionSpace, wanted: op2.Sparsity) -> tuple[Indices, Indices]:
    """Return the entries in each row of a mixed space's matrix, and none on other ranks."""
    fields, lengths = space.subspaces, []
    for i, rows in enumerate(fields):
        counts = np.zeros(rows.node_set.size, dtype=PETSc.IntType)
        for j, columns in enumerate(fields):
            check_deadline(1)
            shape = len(counts), columns.node_set.size
            pairs = (
                eye_array(*shape, dtype=bool, format="csr")
                if i == j
                else csr_array(shape, dtype=bool)
            )
            for a, b in wanted.rcmaps[i, j]:
                pairs = pairs + csr_array(_incidence(a, shape[0]).T) @ _incidence(b, shape[1])
            counts += columns.block_size * np.diff(pairs.indptr)
        lengths.append(counts.repeat(rows.block_size))
    return np.concatenate(lengths), np.zeros(space.dim(), dtype=PETSc.IntType)


def _pattern(maps: Maps, size: int, block_size: int) -> Pattern:
    """Return the diagonal, and the pairs of nodes that some cell or facet holds both of."""
    factors = [(csr_array(_incidence(a, size).T), _incidence(b, size)) for a, b in maps]
    lengths, columns = [np.zeros(1, dtype=int)], []
    for first in range(0, size, PORTION):
        check_deadline(1)
        pairs = eye_array(min(PORTION, size - first), size, k=first, dtype=bool, format="csr")
        for left, right in factors:
            pairs = pairs + left[first : first + PORTION] @ right
        pairs.sort_indices()
        ones = np.ones((pairs.nnz, block_size, block_size), dtype=bool)
        rows = bsr_array((ones, pairs.indices, pairs.indptr)).tocsr()
        lengths.append(np.diff(rows.indptr))
        columns.append(rows.indices)
    starts = np.concatenate(lengths).cumsum()
    if starts[-1] > np.iinfo(PETSc.IntType).max:
        raise MemoryError("A matrix has more entries than PETSc can count on one rank")
    columns_of_all = np.concatenate(columns, dtype=PETSc.IntType)
    return Pattern(starts.astype(PETSc.IntType), columns_of_all, block_size)


def _incidence(nodes: op2.Map, size: int) -> csr_array:
    values = nodes.values_with_halo
    starts = np.arange(len(values) + 1, dtype=values.dtype) * nodes.arity
    ones = np.ones(values.size, dtype=bool)
    return csr_array((ones, values.ravel(), starts), shape=(len(values), size))
