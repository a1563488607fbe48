"""Allocating a matrix from the product of its maps, which is quicker than PyOP2's insertions."""

from collections.abc import Sequence
from unittest.mock import patch

import numpy as np
from firedrake import Matrix
from firedrake.assemble import ExplicitMatrixAssembler
from petsc4py import PETSc
from pyop2 import op2, sparsity
from scipy.sparse import bsr_array, csr_array, eye_array

from gark_fem.fem.functions import FunctionSpace
from gark_fem.stepping import Indices

Maps = Sequence[tuple[op2.Map, op2.Map]]


def allocated(assembler: ExplicitMatrixAssembler, space: FunctionSpace) -> Matrix:
    """Return a matrix of zeros. The short way is for one field on one mesh and one rank."""
    meshes = assembler._form.ufl_domains()
    if max(len(space), space.comm.size, len(meshes)) > 1 or space.extruded or space.boundary_set:
        return assembler.allocate()
    patterns: list[csr_array] = []

    def pattern(maps: Maps) -> csr_array:
        patterns.extend([] if patterns else [_nodes_that_meet(maps, space.node_set.size)])
        return patterns[0]

    def count(wanted: op2.Sparsity) -> tuple[Indices, Indices]:
        size = space.block_size
        lengths = np.diff(pattern(wanted.rcmaps[0, 0]).indptr).repeat(size) * size
        return lengths.astype(PETSc.IntType), np.zeros(len(lengths), dtype=PETSc.IntType)

    def fill(matrix: PETSc.Mat, block: tuple[int, int], maps: Maps, *_: object, **__: bool) -> None:
        nodes = pattern(maps)
        ones = np.ones((nodes.nnz, *block), dtype=bool)
        rows = bsr_array((ones, nodes.indices, nodes.indptr), shape=matrix.getSize()).tocsr()
        matrix.setPreallocationCSR([k.astype(PETSc.IntType) for k in (rows.indptr, rows.indices)])

    with patch.multiple(sparsity, build_sparsity=count, fill_with_zeros=fill):
        return assembler.allocate()


def _nodes_that_meet(maps: Maps, size: int) -> csr_array:
    """Return the diagonal, and the pairs of nodes that some cell or facet holds both of."""
    pairs = eye_array(size, dtype=bool, format="csr")
    for rows, columns in maps:
        pairs = pairs + csr_array(_incidence(rows, size).T) @ _incidence(columns, size)
    pairs.sort_indices()
    return csr_array(pairs)


def _incidence(nodes: op2.Map, size: int) -> csr_array:
    values = nodes.values_with_halo
    starts = np.arange(len(values) + 1, dtype=values.dtype) * nodes.arity
    ones = np.ones(values.size, dtype=bool)
    return csr_array((ones, values.ravel(), starts), shape=(len(values), size))
