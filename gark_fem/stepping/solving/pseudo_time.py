"""Pseudo-transient continuation: a steady state as the end of a motion towards it.

Each move z solves (r′ + σ D) z = r, which is a linearised step of backward Euler of length 1/σ.
The steps grow while the linearisation predicts the next residual, until they are Newton's own.
Unlike a descent it may go uphill, and so passes the local minima of the residual.
"""

from collections.abc import Sequence

import numpy as np

from gark_fem.stepping.probes import beside
from gark_fem.stepping.solving.equations import Equations, corrected
from gark_fem.stepping.solving.operators import SolveError
from gark_fem.stepping.vectors import Vec, with_rows

MOST_STEPS = 300
GOOD, BAD = 0.25, 1.0  # These bound the error of the linearisation, relative to the residual.
FACTOR = 3.0
NEWTON_LIKE = 0.01  # A step that leaves this share of the residual is as good as Newton's.


def relax(equations: Equations, guess: Sequence[Vec]) -> list[Vec]:
    """Return values from which Newton's method should converge."""

    def size(residual: Vec) -> float:
        return float(np.sqrt(equations.functional([residual])))

    values, (residual,) = list(guess), equations.residual(guess)
    inertia, rate = _inertia(equations, guess[0])
    for _ in range(MOST_STEPS):
        operator, before = equations.linearize(values), size(residual)
        operator.shift(inertia * rate)
        try:
            move = operator.solve([residual])
        except SolveError:
            rate *= FACTOR
            continue
        trial = corrected(values, move)
        (after,) = equations.residual(trial)
        missed = size(after - inertia * move[0] * rate)
        if not missed <= BAD * before:
            rate *= FACTOR
            continue
        values, residual = trial, after
        if size(after) <= NEWTON_LIKE * before:
            return values
        rate /= FACTOR if missed <= GOOD * before else 1.0
    raise SolveError(f"{MOST_STEPS} steps in pseudo-time came to no rest")


def _inertia(equations: Equations, guess: Vec) -> tuple[Vec, float]:
    """Return D, and the σ at which it weighs as much as the Jacobian's diagonal.

    D is the diagonal of the metric, with the sign that the Jacobian's has in each field. So the
    sign of an equation does not matter, and a constraint stays one.
    """
    system = equations.system
    diagonal = with_rows(
        equations.linearize([beside(system, guess)]).matrix.getDiagonal(), system.fixed
    )
    diagonal = with_rows(diagonal, system.null_space.pinned)
    sums = system.comm.tompi4py().allreduce(system.sum_by_field(diagonal.array_r))
    inertia = with_rows(system.metric.getDiagonal(), system.fixed)
    for rows, total in zip(system.fields.values(), sums, strict=True):
        inertia.array_w[rows] *= np.sign(total)
    return inertia, float(abs(diagonal).sum() / (abs(inertia).sum() or 1.0))
