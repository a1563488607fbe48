"""Whether a pattern that the cells miss may live on or grow, so that no adjoint bounds its harm.

Only one linear equation of second order is known to be safe, by the maximum principle or its dual,
and only if it has no gain. In any other, short waves may grow while all longer ones decay, as in
Turing's instability.
"""

import numpy as np

from gark_fem.discretization import ForwardRun
from gark_fem.reliability.states import ROUNDING
from gark_fem.stepping import System, Term, largest, multiply, probe, with_rows


def may_grow(run: ForwardRun, count: int) -> bool:
    """Return whether a run's equations are not safe at some of `count` times. Collective."""
    system, model = run.trajectory.solvers(-1).system, run.discretization.model
    if not system.is_linear or system.structure.steady:
        return not system.is_linear
    if len(system.fields) > 1 or max(map(model.derivatives, system.physics)) > 2:
        return True
    grid, terms = run.trajectory.grid, [term for term in system.physics.values() if term.degree]
    times = [grid.just_before(t) for t in grid.times[grid.spread(grid.slabs[-1], count)[1:]]]
    return any(_has_gain(system, term, t) for term in terms for t in times)


def _has_gain(system: System, term: Term, t: float) -> bool:
    """Return whether a physics and its transpose both raise a constant state somewhere.

    Each physics is asked alone, since the losses in a large cell may hide a gain on its wall.
    """
    ones = system.zeros() + 1.0
    noise = ROUNDING * largest(term.tangent(t, ones, probe(system, [ones])))
    # Some basis functions of a higher degree have a negative mean.
    signs = multiply(system.metric, ones)
    signs.array_w[:] = np.sign(signs.array_r)
    slopes = term.tangent(t, ones, ones), term.adjoint(t, ones, ones)
    return all(with_rows(slope * signs, system.fixed).max()[1] > noise for slope in slopes)
