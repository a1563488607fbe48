"""Matrices in such units that their size is about 1 in each field and each material.

A factorisation chooses its pivots by size. In the user's units, it may put off all those of one
field or of a soft material, and then run out of room or lose their digits.
"""

from collections.abc import Sequence

import numpy as np

from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import (
    Array,
    Indices,
    Mat,
    Vec,
    irregular,
    multiply,
    multiply_transpose,
    row_sizes,
)

NEGLIGIBLE = 1e-14  # A diagonal entry that is this small beside its field's largest is rounding.


def equilibrate(system: System, matrix: Mat) -> tuple[Vec, Vec]:
    """Scale a matrix of one or more stages, and return the factors of its rows and columns.

    The size of a field is that of its diagonal. For a multiplier, which has none, it is that of its
    rows and columns once the other fields are scaled. The fixed rows have no say in it.
    """
    diagonal = matrix.getDiagonal()
    stages = diagonal.getSize() // system.size
    fields = system.fields.values() if system.dimension else np.arange(system.size)[:, None]
    fixed = np.union1d(system.fixed, system.null_space.pinned)
    free = (np.setdiff1d(rows, fixed) for rows in fields)
    groups = [(rows[:, None] * stages + np.arange(stages)).astype(int).ravel() for rows in free]
    sizes = _sizes(diagonal, groups)
    first = _spread(diagonal, groups, np.sqrt(sizes))
    pattern = first * irregular(first)
    lines = (_sizes(product(matrix, pattern), groups) for product in (multiply, multiply_transpose))
    rows, columns = (_spread(diagonal, groups, np.where(sizes, np.sqrt(sizes), k)) for k in lines)
    matrix.diagonalScale(rows, columns)
    return rows, columns


def equilibrate_locally(system: System, matrix: Mat) -> tuple[Vec, Vec]:
    """Scale the fields, and then each unknown by the same rule. Return the factors of both.

    A smooth state is no longer smooth in these units, so a coarse level has to undo them.
    """
    rows, columns = equilibrate(system, matrix)
    local = abs(matrix.getDiagonal())
    has_size = local.array_r > NEGLIGIBLE
    local.array_w[:] = _inverse(np.sqrt(local.array_r)) * has_size
    lines = row_sizes(lambda signs: multiply(matrix, local * signs), local)
    local.array_w[~has_size] = _inverse(lines.array_r[~has_size])
    matrix.diagonalScale(local, local)
    return rows * local, columns * local


def _sizes(vector: Vec, groups: Sequence[Indices]) -> Array:
    local = [abs(vector.array_r[rows]).max(initial=0.0) for rows in groups]
    return np.array(np.max(vector.comm.tompi4py().allgather(local), axis=0))


def _spread(like: Vec, groups: Sequence[Indices], sizes: Array) -> Vec:
    """Return one over each group's size in its rows, and 1 in all others."""
    result = like.duplicate()
    result.set(1.0)
    for rows, factor in zip(groups, _inverse(sizes), strict=True):
        result.array_w[rows] = factor
    return result


def _inverse(sizes: Array) -> Array:
    """Return about one over each size, as a power of two that rounds nothing. Zero gives 1."""
    return np.ldexp(1.0, -np.frexp(sizes)[1])
