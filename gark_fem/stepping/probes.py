"""Irregular vectors that do not depend on how the unknowns are numbered or shared among ranks."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec, with_rows

# High enough to tell neighbouring values apart, low enough not to magnify rounding errors.
FREQUENCY = 97.0


def largest(vector: Vec) -> float:
    """Return the largest magnitude of any entry. Collective."""
    return float(vector.norm(PETSc.NormType.INFINITY))


def scrambled(sources: Sequence[Vec], phase: float = 1.0) -> Vec:
    """Return entries between −1 and 1 that oscillate fast as functions of the sources' entries.

    Random numbers would belong to rows, and a node's row changes with the partition.
    """
    result = sources[0].duplicate()
    with np.errstate(invalid="ignore"):  # Data that is not finite is refused later, by its name.
        angles = sum(
            np.sqrt(k + 2) * FREQUENCY * source.array_r / (largest(source) or 1.0)
            for k, source in enumerate(sources)
        )
    result.array_w[:] = np.sin(phase + angles)
    return result


def probe(system: System, states: Sequence[Vec]) -> Vec:
    """Return a `scrambled` state that is zero in the fixed rows."""
    labels = system.zeros()
    if system.dimension == 0:  # without a mesh, the rows are the user's own
        labels.array_w[:] = 1 + np.arange(*labels.getOwnershipRange())
    else:
        for k, rows in enumerate(system.fields.values()):
            labels.array_w[rows] = 1 + k
    return with_rows(scrambled([*states, system.metric.getDiagonal(), labels]), system.fixed)


def beside(system: System, y: Vec) -> Vec:
    """Return a state near y that has none of its symmetries or zeros."""
    change = probe(system, [y])
    sizes = abs(y.array_r)
    change.array_w[:] = (2 + change.array_r) * 1e-2 * np.where(sizes, sizes, largest(y) or 1.0)
    return y + with_rows(change, system.fixed)
