"""The grid convergence index of three grids.

The procedure is that of Celik, Ghia, Roache, Freitas, Coleman and Raad, Journal of Fluids
Engineering 130 (2008), 078001, which ASME V&V 20 follows.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import log
from typing import Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from gark_fem.errors import InputError, finite_numbers, positive
from gark_fem.text import Json

SAFETY = 1.25
ROUNDING = 1e-12
HIGHEST_ORDER = 100.0


@dataclass(frozen=True)
class GridConvergence:
    """What three grids say about a number. A member that they do not give is None.

    Attributes
    ----------
    values : tuple of float
        The number on the fine, the medium and the coarse grid.
    ratios : tuple of float
        The ratio of the medium grid's size to the fine one's, and of the coarse to the medium.
    behaviour : {"monotone", "oscillating", "diverging", "stagnant"}
        Only monotone grids give an order. In the last case the two finer ones agree to rounding.
    order, extrapolated : float or None
        The observed order, and the value that Richardson's extrapolation gives with it.
    approximate_error, extrapolated_error : float or None
        The relative distances of the fine value from the medium one, and from the extrapolated one.
    gci : float or None
        The grid convergence index of the fine grid, as a fraction of its value.

    Examples
    --------
    >>> import gark_fem
    >>> gark_fem.grid_convergence([1.0, 1.1, 0.9], cells=[40, 20, 10], dimension=1).behaviour
    'oscillating'
    """

    values: tuple[float, ...]
    ratios: tuple[float, ...]
    behaviour: Literal["monotone", "oscillating", "diverging", "stagnant"]
    approximate_error: float | None
    order: float | None = None
    extrapolated: float | None = None
    extrapolated_error: float | None = None
    gci: float | None = None

    def to_dict(self) -> Json:
        return asdict(self) | {"values": list(self.values), "ratios": list(self.ratios)}


def grid_convergence(
    values: Sequence[float], cells: Sequence[float], dimension: int
) -> GridConvergence:
    """Return the observed order, the extrapolated value and the GCI of three numbers.

    Parameters
    ----------
    values, cells : sequence of float
        The number and the count of cells on each of three grids of one domain, in any order.
    dimension : int
        That of the grids. For steps in time it is 1.

    Returns
    -------
    GridConvergence
        Its ``behaviour`` says whether the grids converge at all.

    Raises
    ------
    InputError
        Unless there are three finite values, and three different counts.

    Examples
    --------
    >>> import gark_fem
    >>> found = gark_fem.grid_convergence([6.063, 5.972, 5.863], [18000, 8000, 4500], 2)
    >>> round(found.order, 2), round(found.extrapolated, 4), round(100 * found.gci, 1)
    (1.53, 6.1685, 2.2)
    """
    values, cells = finite_numbers(values, "values"), finite_numbers(cells, "cells")
    if not len(values) == len(cells) == len(set(cells)) == 3 or min(cells) <= 0:
        raise InputError("Give three values, and three different, positive counts of cells.")
    counts, values = zip(*sorted(zip(cells, values, strict=True), reverse=True), strict=True)
    ratios = tuple(
        (counts[k] / counts[k + 1]) ** (1 / positive("dimension", dimension)) for k in (0, 1)
    )
    fine, (near, far) = values[0], np.diff(values).tolist()
    relative = abs(near / fine) if fine else None
    if abs(near) <= (rounding := ROUNDING * max(map(abs, values))):
        return GridConvergence(values, ratios, "stagnant", relative)
    if far / near < 0 and abs(far) > rounding:
        return GridConvergence(values, ratios, "oscillating", relative)
    a, b = map(log, ratios)

    def excess(p: float) -> float:
        """Return by how much the ratio of the changes would exceed the true one, with order p."""
        return float(b * exprel(p * b) / (a * exprel(-p * a)) - far / near)

    if excess(0.0) >= -ROUNDING:
        return GridConvergence(values, ratios, "diverging", relative)
    if excess(HIGHEST_ORDER) < 0:
        return GridConvergence(values, ratios, "stagnant", relative)
    order = float(brentq(excess, 0.0, HIGHEST_ORDER))
    error = -near / (ratios[0] ** order - 1)
    best, gci = fine + error, SAFETY * abs(error / fine) if fine else None
    left = abs(error / best) if best else None
    return GridConvergence(values, ratios, "monotone", relative, order, best, left, gci)
