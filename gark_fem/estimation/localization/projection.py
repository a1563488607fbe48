"""The state in V that stands for a better state in W. The error identity holds for any choice."""

import numpy as np

from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.stepping import Solvers, System, Vec, multiply, with_rows

NONLINEAR = 0.2  # At this ratio of m's second difference to its first, the interpolant is taken.


def project(embedding: Embedding, t: float, better: Vec, computed: Vec) -> Vec:
    """Return Π w: the L2 projection, limited where a nonlinear mass would not bear it.

    The projection overshoots at a front. In dry soil that raises a conductivity by orders of
    magnitude, and the adjoint explodes. So it gives way to the nodal interpolant wherever m is far
    from linear between the two.
    """
    projected, system = l2_projection(embedding, better, computed), embedding.coarse.system
    if system.mass.degree == 1:
        return projected
    nodal = with_rows(embedding.interpolate(better), system.fixed, computed)
    move = projected - nodal
    low, middle, high = (
        system.mass.value(t, nodal + abs(move) * k).array_r.copy() for k in (-1, 0, 1)
    )
    with np.errstate(invalid="ignore"):
        scale = abs(high - low) + 1e-12 * abs(middle) + np.finfo(float).tiny
        bend = np.nan_to_num(abs(high - 2 * middle + low) / scale, nan=1.0)
    move.array_w[:] *= 1 - (bend / NONLINEAR).clip(max=1) ** 2
    return nodal + move


def at_time(system: System, t: float, y: Vec) -> Vec:
    """Return a state with the boundary data of another time."""
    if system.boundary is None or not system.moving_boundary:
        return y
    return with_rows(y, system.fixed, system.boundary.value(t))


def l2_projection(embedding: Embedding, better: Vec, computed: Vec) -> Vec:
    """Return the projection onto the functions of V with the computed boundary values."""
    return with_moments(embedding.coarse.solvers, embedding.moments(better), computed)


def with_moments(solvers: Solvers, moments: Vec, computed: Vec) -> Vec:
    """Return the state with the computed boundary values whose product with the metric is given."""
    if solvers.system.boundary is None:
        return solvers.solve_mass(moments)
    return computed + solvers.solve_mass(moments - multiply(solvers.system.metric, computed))
