"""Arithmetic on PETSc vectors. Every function leaves its arguments unchanged."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

Vec: TypeAlias = PETSc.Vec
Mat: TypeAlias = PETSc.Mat
Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer]

ASYMMETRY = 1e-11  # Elements of a high degree on thin cells are rounded by nearly this much.
SPARSE = 0.25  # A copy without the zeros is worth its memory if it has under this share of entries.


def combine(terms: Iterable[tuple[float, Vec]]) -> Vec:
    """Return Σ weight · vector, over at least one term. A lone term of weight 1 is not copied."""
    weights, vectors = zip(*terms, strict=True)
    if weights == (1.0,):
        return vectors[0]
    result = vectors[0].duplicate()
    result.maxpy(weights, vectors)
    return result


def add(total: Vec | None, weight: float, vector: Vec) -> Vec:
    """Return total + weight · vector, where None stands for zero."""
    if total is None:
        return combine([(weight, vector)])
    result = total.duplicate()
    result.waxpy(weight, vector, total)
    return result


def multiply(matrix: Mat, vector: Vec) -> Vec:
    result = matrix.createVecLeft()
    matrix.mult(vector, result)
    return result


def multiply_transpose(matrix: Mat, vector: Vec) -> Vec:
    if is_symmetric(matrix):
        return multiply(matrix, vector)
    result = matrix.createVecRight()
    matrix.multTranspose(vector, result)
    return result


def entries_of(matrix: Mat) -> float:
    """Return the number of stored entries on all ranks together. Collective."""
    return float(matrix.getInfo()["nz_used"])


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a square matrix on one rank has entries. It takes a third of the matrix's memory."""

    starts: Indices
    columns: Indices
    block_size: int

    def allocate(self, matrix: Mat, comm: PETSc.Comm) -> Mat:
        """Turn a matrix into one of zeros that shares these arrays, and return it."""
        csr = self.starts, self.columns, np.zeros(len(self.columns))
        matrix.createAIJWithArrays(len(self.starts) - 1, csr, self.block_size, comm)
        matrix.setAttr("pattern", self)
        return matrix


def pattern_of(matrix: Mat) -> Pattern | None:
    """Return the pattern that a matrix was allocated with, unless a sum has added entries since."""
    pattern: Pattern | None = matrix.getAttr("pattern")
    return pattern if pattern and len(pattern.columns) == entries_of(matrix) else None


def copy_of(matrix: Mat) -> Mat:
    """Return a copy, which shares the matrix's `Pattern` if it has one."""
    if (pattern := pattern_of(matrix)) is None:
        return matrix.copy()
    return matrix.copy(pattern.allocate(Mat(), matrix.comm), Mat.Structure.SAME_NONZERO_PATTERN)


def without_zeros(matrix: Mat) -> Mat:
    """Return a matrix with the same products, which are quicker if most entries are zero.

    A term on a boundary or in a small region is stored with the sparsity of the whole mesh.
    Collective.
    """
    starts, columns, values = matrix.getValuesCSR()
    kept = np.flatnonzero(values)
    if matrix.comm.tompi4py().allreduce(len(kept)) >= SPARSE * entries_of(matrix):
        return matrix
    csr = np.searchsorted(kept, starts).astype(PETSc.IntType), columns[kept], values[kept]
    result = Mat().createAIJ(matrix.getSizes(), matrix.getBlockSizes(), csr=csr, comm=matrix.comm)
    result.setAttr("symmetric", is_symmetric(matrix))
    return result


def zero_diagonal(like: Vec) -> Mat:
    """Return a matrix of zeros for such vectors, which stores its diagonal alone."""
    start, stop = like.getOwnershipRange()
    rows = np.arange(stop - start + 1, dtype=PETSc.IntType)
    csr = rows, start + rows[:-1], np.zeros(stop - start)
    return PETSc.Mat().createAIJ(
        [like.getSizes()] * 2, like.getBlockSize(), csr=csr, comm=like.comm
    )


def irregular(like: Vec) -> Vec:
    """Return entries between −1 and 1 that have no pattern. They depend on the numbering."""
    result = like.duplicate()
    result.array_w[:] = np.sin(1 + np.arange(*like.getOwnershipRange()) ** 1.5)
    return result


def row_sizes(product: Callable[[Vec], Vec], like: Vec) -> Vec:
    """Return about the size of each row of a matrix, from two products that seldom both cancel."""
    signs = irregular(like)
    return abs(product(signs)) + abs(product(1 - abs(signs)))


def note_symmetry(matrix: Mat, fields: Collection[Indices]) -> Mat:
    """Find out whether a matrix that will not change is symmetric, which saves time later.

    Rounding is allowed for, beside the diagonal within a field. The coupling of two fields is
    judged by its own size, since they may have any units.
    """
    signs, comm = irregular(matrix.createVecRight()), matrix.comm.tompi4py()
    diagonal, is_same = abs(matrix.getDiagonal().array), True
    for columns in fields:
        probe = with_rows(signs * 0.0, columns, signs)
        forward, backward = (k(matrix, probe).array for k in (multiply, multiply_transpose))
        for rows in fields:
            size = max(comm.allgather(abs(forward[rows]).max(initial=0.0)))
            allowed = ASYMMETRY * (diagonal[rows] if rows is columns else size)
            is_same = is_same and bool((abs(forward[rows] - backward[rows]) <= allowed).all())
    matrix.setAttr("symmetric", all(comm.allgather(is_same)))
    return matrix


def is_symmetric(matrix: Mat) -> bool:
    """Return whether `note_symmetry` has found a matrix symmetric.

    PETSc's own flag is not used, because it would spread to altered copies.
    """
    return bool(matrix.getAttr("symmetric"))


def with_rows(vector: Vec, rows: Indices, source: Vec | None = None) -> Vec:
    """Return a copy whose given local rows are taken from `source`, or are zero."""
    result = vector.copy()
    result.array_w[rows] = 0.0 if source is None else source.array_r[rows]
    return result


def is_finite(vector: Vec) -> bool:
    return bool(np.isfinite(vector.norm()))


def interleave(vectors: Sequence[Vec]) -> Vec:
    """Return a new vector in which entry i of vector j stands at i · len(vectors) + j."""
    if len(vectors) == 1:
        return vectors[0].copy()
    sizes = tuple(size * len(vectors) for size in vectors[0].getSizes())
    result = PETSc.Vec().createMPI(sizes, comm=vectors[0].comm)
    result.array_w[:] = np.column_stack([vector.array_r for vector in vectors]).ravel()
    return result


def separate(joined: Vec, like: Sequence[Vec]) -> list[Vec]:
    """Return the vectors that `interleave` has joined, with the layouts of `like`."""
    if len(like) == 1:
        return [joined]
    parts = [vector.duplicate() for vector in like]
    for j, part in enumerate(parts):
        part.array_w[:] = joined.array_r[j :: len(parts)]
    return parts


def release(comm: PETSc.Comm) -> None:
    """Free dropped objects, which petsc4py holds in parallel until all ranks agree."""
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)


# PETSc frees its own copy of a communicator with the last object on it. If that happens on some
# ranks only, they wait for each other for ever at exit. So one object is never freed.
PETSc.Vec().create(PETSc.COMM_WORLD).incRef()
