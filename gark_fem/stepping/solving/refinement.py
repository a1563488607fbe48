"""Iterative refinement, which wins back the digits that an ill-conditioned matrix has lost.

A good conductor that a poor one insulates, or a slender beam, has a mode that hardly any equation
resists. The rounding of the matrix is then enough to move it. A residual from the forms themselves
does not have that fault, so corrections with such residuals remove the error.
"""

from collections.abc import Callable
from math import inf

from gark_fem.stepping.probes import largest
from gark_fem.stepping.solving.operators import Operator
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec, combine

SETTLED = 1e-8  # A correction below this share of the state leaves an error far below it.
NOTICEABLE = 1e-6  # If corrections stall above this share, the user is warned.
MOST_CORRECTIONS = 40


def form_product(system: System, t: float, y: Vec, direction: Vec) -> Vec:
    """Return ∂F/∂y · direction for all physics, without the rounding of any matrix."""
    terms = [term for term in system.physics.values() if term.degree != 0]
    products = (k.tangent(t, y, direction) + k.rounding(t, direction) for k in terms)
    return combine([(1.0, system.zeros()), *((1.0, product) for product in products)])


def refined(
    operator: Operator, residual: Callable[[Vec], Vec], y: Vec, size: float
) -> tuple[Vec, float]:
    """Return y after corrections for as long as they halve, and the last of them. Collective.

    The correction is given by its largest entry, as a share of the `size` of the state. A rough
    solve shows whether any is needed, but may miss most of the weak mode and so cannot remove it.
    """
    correction = operator.solve_roughly(side := residual(y))
    if (share := largest(correction) / (size or 1.0)) <= SETTLED:
        return y - correction, share
    before = inf
    for _ in range(MOST_CORRECTIONS):
        (correction,) = operator.solve([side])
        share = largest(correction) / (size or 1.0)
        if not share <= before / 2:
            break
        y, before = y - correction, share
        if share <= SETTLED:
            break
        side = residual(y)
    return y, share
