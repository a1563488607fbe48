"""Classical Runge-Kutta tableaux: methods in their own right, and parts of the others."""

from math import sqrt

from gark_fem.methods.tableau import Tableau

#: The diagonal that makes two-stage methods of order 2 L-stable with abscissae in [0, 1].
GAMMA = 1 - sqrt(2) / 2

_ROOT3, _ROOT6 = sqrt(3), sqrt(6)

FORWARD_EULER = Tableau([[0]], [1], name="forward-euler")

HEUN = Tableau([[0, 0], [1, 0]], [1 / 2, 1 / 2], name="heun")

RK4 = Tableau(
    A=[[0, 0, 0, 0], [1 / 2, 0, 0, 0], [0, 1 / 2, 0, 0], [0, 0, 1, 0]],
    b=[1 / 6, 1 / 3, 1 / 3, 1 / 6],
    name="rk4",
)

BACKWARD_EULER = Tableau([[1]], [1], name="backward-euler")

# Alexander's method, which is also the implicit half of ars222 and imex-gark2.
SDIRK2 = Tableau([[GAMMA, 0], [1 - GAMMA, GAMMA]], [1 - GAMMA, GAMMA], name="sdirk2")

RADAU3 = Tableau([[5 / 12, -1 / 12], [3 / 4, 1 / 4]], [3 / 4, 1 / 4], name="radau3")

_RADAU5_ROWS = [
    [(88 - 7 * _ROOT6) / 360, (296 - 169 * _ROOT6) / 1800, (-2 + 3 * _ROOT6) / 225],
    [(296 + 169 * _ROOT6) / 1800, (88 + 7 * _ROOT6) / 360, (-2 - 3 * _ROOT6) / 225],
    [(16 - _ROOT6) / 36, (16 + _ROOT6) / 36, 1 / 9],
]
RADAU5 = Tableau(
    _RADAU5_ROWS, _RADAU5_ROWS[-1], c=[(4 - _ROOT6) / 10, (4 + _ROOT6) / 10, 1], name="radau5"
)

GAUSS4 = Tableau(
    A=[[1 / 4, 1 / 4 - _ROOT3 / 6], [1 / 4 + _ROOT3 / 6, 1 / 4]], b=[1 / 2, 1 / 2], name="gauss4"
)
