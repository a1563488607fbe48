"""Derivatives of a function that comes without them."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Map: TypeAlias = Callable[[Array], Array]

IMAGINARY = 1e-100
ROUNDING = 1e-12
CHECK_STEP, CHECK_TOLERANCE = 1e-6, 1e-7
STEP = 5e-4  # balances the fourth-order formula's error with rounding
FLOOR = 1e-2  # of an entry's typical size: differences do not shrink with it any further


def derivative(function: Map, x: Array, typical: Array) -> Array:
    """The derivative of an array by a vector, whose index comes last.

    The complex step Im f(x + iε) / ε is exact to rounding, but silently wrong where f is not
    analytic, as `abs` is not. So it is used only where a real difference confirms it.
    """
    sizes = np.maximum(abs(x), FLOOR * typical)
    own_sizes = np.where(x == 0, sizes, abs(x))
    found = _complex_step(function, x)
    if found is not None and any(_confirms(function, x, found, s) for s in (sizes, own_sizes)):
        return found
    found = _central(function, x, STEP * sizes)
    # A step longer than the entry itself may have left the domain of a root or a logarithm.
    return found if np.isfinite(found).all() else _central(function, x, STEP * own_sizes)


def _complex_step(function: Map, x: Array) -> Array | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            columns = [function(point).imag for point in x + 1j * IMAGINARY * np.eye(len(x))]
    except Exception:  # whatever a function does with complex numbers, real ones remain
        return None
    return np.array(columns).T / IMAGINARY


def _confirms(function: Map, x: Array, found: Array, sizes: Array) -> bool:
    step = CHECK_STEP * sizes * (1 + np.sin(np.arange(len(x))) / 2)
    ahead, behind = function(x + step), function(x - step)
    allowed = 1e-14 * abs(ahead) + CHECK_TOLERANCE * (abs(found) @ step)
    return bool((abs(ahead - behind - 2 * found @ step) <= allowed).all())


def _central(function: Map, x: Array, steps: Array) -> Array:
    """(8 (f(x + h) − f(x − h)) − (f(x + 2h) − f(x − 2h))) / 12h for each entry."""
    columns = [
        8 * (function(x + h) - function(x - h)) - (function(x + 2 * h) - function(x - 2 * h))
        for h in np.diag(steps)
    ]
    return np.array(columns).T / (12 * steps)


def quotients(function: Map, start: Array, end: Array, tangent: Array) -> Array:
    """A matrix that takes end − start to the function's change, even across a jump.

    The entries move one after another, and each gives a column: this is the discrete gradient of
    Itoh and Abe. An entry that moves by no more than rounding keeps its column of `tangent`.
    """
    found, point, before = np.array(tangent), start.copy(), function(start)
    for k in np.flatnonzero(abs(end - start) > ROUNDING * abs(start)):
        point[k] = end[k]
        after = function(point.copy())
        found[..., k], before = (after - before) / (end[k] - start[k]), after
    return found


def typical_sizes(values: Array) -> Array:
    """The magnitudes, with the largest one in place of a zero."""
    return np.where(values == 0, abs(values).max() or 1.0, abs(values))
