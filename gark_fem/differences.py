"""Numerical derivatives of functions for which the user gives none."""

import warnings
from collections.abc import Callable
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Map: TypeAlias = Callable[[Array], Array]

IMAGINARY = 1e-100
ROUNDING = 1e-12
CHECK_STEP, CHECK_TOLERANCE = 1e-6, 1e-7
STEP = 5e-4  # This relative step balances the fourth-order formula's error with rounding.
SHORTENINGS = np.arange(0, 35, 5)  # A step is halved so often in each trial.
SMOOTH = 1e-4  # A parabola misses at most this share of a change that is smooth.
FLOOR = 1e-2  # Below this share of its typical size, an entry's step stops shrinking with it.


def derivative(function: Map, x: Array, typical: Array) -> Array:
    """Return the derivative of a function at the vector x, with the index of x last.

    `typical` holds the usual magnitude of each entry of x, which sets the size of its differences.

    The complex step Im f(x + iε) / ε is exact to rounding, but silently wrong where f is not
    analytic, as `abs` is not. So it is used only where a real difference confirms it.
    """
    sizes = np.maximum(abs(x), FLOOR * typical)
    unfloored = np.where(x == 0, sizes, abs(x))
    jacobian = _complex_step(function, x)
    if jacobian is not None and any(
        _confirms(function, x, jacobian, s) for s in (sizes, unfloored)
    ):
        return jacobian
    jacobian = _central(function, x, STEP * sizes)
    # A step longer than the entry itself may have left the domain of a root or a logarithm.
    return jacobian if np.isfinite(jacobian).all() else _central(function, x, STEP * unfloored)


def _complex_step(function: Map, x: Array) -> Array | None:
    """Return the complex-step derivative, or None if the function rejects complex numbers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            columns = [function(point).imag for point in x + 1j * IMAGINARY * np.eye(len(x))]
    except Exception:  # However it fails on complex numbers, real differences remain possible.
        return None
    return np.array(columns).T / IMAGINARY


def _confirms(function: Map, x: Array, jacobian: Array, sizes: Array) -> bool:
    """Return whether a central difference in one direction agrees with the Jacobian."""
    step = CHECK_STEP * sizes * (1 + np.sin(np.arange(len(x))) / 2)
    ahead, behind = function(x + step), function(x - step)
    allowed = 1e-14 * abs(ahead) + CHECK_TOLERANCE * (abs(jacobian) @ step)
    return bool((abs(ahead - behind - 2 * jacobian @ step) <= allowed).all())


def _central(function: Map, x: Array, steps: Array) -> Array:
    """Return the derivative by each entry of x, from central differences.

    The size of an entry may say nothing about the scale on which it acts, as that of a clock's time
    does not. So a step is shortened until the function is smooth across it. If it never is, as at a
    kink, the first step serves.
    """
    middle, columns = function(x), []
    for unit, step, entry in zip(np.eye(len(x)), steps, x, strict=True):
        lengths = 2.0 ** (np.round(np.log2(step)) - SHORTENINGS)
        usable = lengths[lengths >= min(lengths[0], 1e3 * np.spacing(abs(entry)))]
        trials = (_stencil(function, x, middle, unit * length, length) for length in usable)
        first = next(trials)
        columns.append(next((k for k, is_smooth in chain([first], trials) if is_smooth), first[0]))
    return np.array(columns).T


def _stencil(function: Map, x: Array, middle: Array, h: Array, length: float) -> tuple[Array, bool]:
    """Return the derivative along h to fourth order, and whether a parabola fits the values."""
    values = np.array([function(x + k * h) for k in (1, -1, 2, -2)]) - middle
    (near, far), (near_bend, far_bend) = values[::2] - values[1::2], values[::2] + values[1::2]
    misfit = abs(far - 2 * near) + abs(far_bend - 4 * near_bend)
    allowed = SMOOTH * abs(values).max(axis=0) + ROUNDING * abs(middle)
    return (8 * near - far) / (12 * length), bool((misfit <= allowed).all())


def quotients(function: Map, start: Array, end: Array, tangent: Array) -> Array:
    """Return a matrix that takes end − start to the function's change, even across a jump.

    The entries move one after another, and each gives a column: this is the discrete gradient of
    Itoh and Abe. An entry that moves by no more than rounding keeps its column of `tangent`.
    """
    matrix, point, before = np.array(tangent), start.copy(), function(start)
    for k in np.flatnonzero(abs(end - start) > ROUNDING * abs(start)):
        point[k] = end[k]
        after = function(point.copy())
        matrix[..., k], before = (after - before) / (end[k] - start[k]), after
    return matrix


def typical_sizes(values: Array) -> Array:
    """Return the magnitudes of the values, with the largest one in place of each zero."""
    return np.where(values == 0, abs(values).max() or 1.0, abs(values))
