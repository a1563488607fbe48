"""A test that samples of the slope of some data add up to the change of that data.

`Problem.from_residual` differentiates data in time. A quick change then becomes a pulse in a
physics, which may lie between all samples. The change itself shows in the values on either side.
"""

from collections.abc import Sequence

import numpy as np
from mpi4py.MPI import MAX
from ufl import classes
from ufl.domain import extract_domains

from gark_fem.fem.forms.resolution import NONLINEAR, reader
from gark_fem.fem.problem.contents import parts
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.residuals import differentiated_data
from gark_fem.fem.symbolic import directional_derivative, nodes_of, terminals
from gark_fem.stepping import Array

ROUNDING = 1e-10
NOT_AT_NODES = (classes.Restricted, classes.BaseFormOperator, classes.GeometricFacetQuantity)


def unsampled_changes(problem: Problem, times: Array, pieces: Sequence[int]) -> Array:
    """Return by step the share of some differentiated data that changes unseen. Collective.

    Each step is sampled by Gauss's rule on its pieces. Where the samples see a jump of the slope,
    that rule errs by less than the jump times the length of a piece. Only the excess counts.
    """
    shapes = _shapes(problem)
    if not shapes:
        return np.zeros(len(pieces))
    slopes = [directional_derivative(shape, {problem.t: 1.0}) for shape in shapes]
    read, field = reader(problem, [*shapes, *slopes], 1)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    count = len(shapes)
    found = np.zeros((2, len(pieces), count))
    for n, number in enumerate(pieces):
        start, end = times[n : n + 2].tolist()
        length = (end - start) / number
        before, after = read(start)[:, :count], read(end)[:, :count]
        missed = after - before
        low, high = np.full_like(missed, np.inf), np.full_like(missed, -np.inf)
        for piece in range(number):
            for node, weight in zip(nodes, weights, strict=True):
                slope = read(start + length * (piece + (1 + node) / 2))[:, count:]
                missed -= length * weight / 2 * slope
                low, high = np.minimum(low, slope), np.maximum(high, slope)
        size = np.maximum(abs(before), abs(after))
        excess = abs(missed) - length * (high - low) - ROUNDING * size
        found[:, n] = np.nan_to_num([excess, size], posinf=0.0).max(axis=1, initial=0.0)
    field.comm.Allreduce(found.copy(), found, MAX)
    return np.asarray((found[0] / found[1].max(axis=0).clip(1e-300)).max(axis=1))


def _shapes(problem: Problem) -> list[classes.Expr]:
    """Return the functions of time in the differentiated data. Each is judged alone."""
    marked = (data for part in parts(problem) for data in differentiated_data(part))
    return [
        node
        for node in dict.fromkeys(k for data in marked for k in nodes_of(data, NONLINEAR))
        if not (isinstance(node, classes.Condition) or node.ufl_shape or node.ufl_free_indices)
        and problem.t in terminals(node)
        and not nodes_of(node, NOT_AT_NODES)
        and set(extract_domains(node)) <= {problem.mesh}
    ]
