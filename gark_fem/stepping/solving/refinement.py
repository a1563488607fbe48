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

    The correction is given by its largest entry, as a share of the `size` of the state.
    """
    before = inf
    for _ in range(MOST_CORRECTIONS):
        correction = operator.solve_roughly(residual(y))
        share = largest(correction) / (size or 1.0)
        if not share <= before / 2:
            break
        y, before = y - correction, share
        if share <= SETTLED:
            break
    return y, share
