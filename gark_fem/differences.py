"""Numerical derivatives of functions for which the user gives none."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gark_fem.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Map: TypeAlias = Callable[[Array], Array]

IMAGINARY = 1e-100
ROUNDING = 1e-12
CHECK_STEP, CHECK_TOLERANCE = 1e-6, 1e-7
STEP = 5e-4  # This relative step balances the fourth-order formula's error with rounding.
SHORTENINGS = np.arange(0, 35, 5)  # A step is halved so often in each trial.
SMOOTH, FAIR = 1e-4, 0.5  # A parabola misses at most these shares of a smooth and a fair change.
FLOOR = 1e-2  # Below this share of its typical size, an entry's step stops shrinking with it.
TINY = 1e-25  # No parameter is taken to act on a smaller scale, or on one beyond its inverse.
LENGTHENING = 2.0**12  # A change that was hidden stays below FAINT over a step so much longer.
FAINT = 1e-4  # Rounding may hide an entry, or its effect, that is a smaller share of the rest.


def derivative(function: Map, x: Array, typical: Array, strict: bool = False) -> Array:
    """Return the derivative of a function at the vector x, with the index of x last.

    `typical` holds the usual magnitude of each entry of x, which sets the size of its differences.
    A `strict` derivative is NaN where the function jumps at x.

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
    jacobian = _central(function, x, STEP * sizes, strict)
    # A step longer than the entry itself may have left the domain of a root or a logarithm.
    return (
        jacobian if np.isfinite(jacobian).all() else _central(function, x, STEP * unfloored, strict)
    )


def parameter_derivative(function: Map, x: Array, ambient: float, strict: bool = False) -> Array:
    """Return the `derivative` by parameters that may be added to numbers of an `ambient` size.

    A parameter's size need be no guide to its effect: zero has none, and 1e-17 may stand for zero.
    So where rounding may hide an effect, longer steps are tried.
    """
    middle = function(x)
    sizes = np.array([abs(x[k]) or _smooth_size(function, x, middle, k) for k in range(len(x))])
    jacobian = derivative(function, x, sizes / np.where(x == 0, FLOOR, 1), strict)
    for k, size in enumerate(sizes.tolist()):
        is_hidden = abs(jacobian[..., k]) * size <= FAINT * abs(middle)
        if is_hidden.all() or (is_hidden.any() and size < FAINT * ambient):
            with suppress(InputError):  # The function may refuse values so far away.
                _lengthen(function, x, middle, k, jacobian[..., k], is_hidden, (size, ambient))
    return jacobian


def _smooth_size(function: Map, x: Array, middle: Array, k: int) -> float:
    """Return a size for an entry that is zero: the largest up to one whose steps are smooth."""
    for size in 2.0**-SHORTENINGS:
        with suppress(InputError):  # The function may refuse values so far away.
            _, misfit, change = _five_points(function, x, middle, k, STEP * size)
            allowed = SMOOTH * change + ROUNDING * abs(middle) / (STEP * size)
            if np.isfinite(allowed).all() and (misfit <= allowed).all():
                return float(size)
    return TINY


def _lengthen(
    function: Map,
    x: Array,
    middle: Array,
    k: int,
    slopes: Array,
    is_open: Mask,
    sizes: tuple[float, float],
) -> None:
    """Correct some slopes by one entry in place, with the shortest steps that show their effect.

    Such a step counts if the function is smooth across it, and if only rounding can have hidden its
    slope from the step before. Otherwise it has passed a threshold. The `sizes` are the entry's own
    and the ambient one.
    """
    h, ambient, unit = STEP * sizes[0], sizes[1], np.arange(len(x)) == k
    longest, before = max(sizes) / TINY, function(x + h * unit) - middle
    while is_open.any() and (h := h * LENGTHENING) < longest:
        change = function(x + h * unit) - middle
        if (shows := is_open & ~(abs(change) <= FAINT**2 * abs(middle))).any():
            slope, misfit, size = _five_points(function, x, middle, k, h)
            error, short = misfit + ROUNDING * abs(middle) / h, h / LENGTHENING
            hidden = ROUNDING * (abs(middle) + abs(slope) * ambient) + FAIR * abs(before)
            is_plausible = abs(slope * short - before) <= hidden
            is_sound = shows & is_plausible & (misfit <= SMOOTH * size)
            np.copyto(slopes, slope, where=is_sound & (abs(slope - slopes) > error))
            is_open = is_open & ~is_sound & (is_plausible | ~shows)
        before = change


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
    """Return whether a central difference in one direction agrees with the Jacobian.

    An entry that seems to have no effect is moved further, since it may sit on one of many stairs.
    """
    has_effect = np.atleast_2d(jacobian).any(axis=0)
    step = np.where(has_effect, CHECK_STEP, STEP) * sizes * (1 + np.sin(np.arange(len(x))) / 2)
    ahead, behind = function(x + step), function(x - step)
    allowed = 1e-14 * abs(ahead) + CHECK_TOLERANCE * (abs(jacobian) @ step)
    return bool((abs(ahead - behind - 2 * jacobian @ step) <= allowed).all())


def _central(function: Map, x: Array, steps: Array, strict: bool) -> Array:
    """Return the derivative by each entry of x, from central differences."""
    middle = function(x)
    return np.array(
        [_column(function, x, middle, k, step, strict) for k, step in enumerate(steps)]
    ).T


def _column(function: Map, x: Array, middle: Array, k: int, step: float, strict: bool) -> Array:
    """Return the derivative by one entry.

    The size of an entry may say nothing about the scale on which it acts, as that of a clock's time
    does not. So the step is shortened until the function is smooth across it. A shorter step that
    contradicts a fair one has met the noise of an inner iteration, and is not believed. If none is
    smooth, as at a kink, the first one serves.
    """
    lengths = 2.0 ** (np.round(np.log2(step)) - SHORTENINGS)
    trials: list[tuple[Array, Array, Array]] = []
    for h in lengths[lengths >= min(lengths[0], 1e3 * np.spacing(abs(x[k])))]:
        slope, misfit, size = _five_points(function, x, middle, k, h)
        rounding = ROUNDING * abs(middle) / h
        if not (misfit <= SMOOTH * size + rounding).all():
            trials.append((slope, misfit, size))
            continue
        for earlier, doubt, whole in trials:
            # An oscillation that is faster than the step may look fair too, but is far steeper.
            is_fair = (doubt < FAIR * whole) & (size * FAIR**3 < whole)
            if (is_fair & (abs(slope - earlier) > doubt + rounding + SMOOTH * whole)).any():
                return earlier
        return slope
    # Across a jump, the slope grows as fast as the step shrinks.
    jumps = trials[-1][2] * h > FAIR * trials[0][2] * lengths[0]
    return np.where(strict & jumps & (len(trials) > 1), np.nan, trials[0][0])


def _five_points(
    function: Map, x: Array, middle: Array, k: int, h: float
) -> tuple[Array, Array, Array]:
    """Return the slope by one entry, and over h what a parabola misses and the largest change."""
    move = h * (np.arange(len(x)) == k)
    changes = np.array([function(x + n * move) for n in (1, -1, 2, -2)]) - middle
    (near, far), bends = changes[::2] - changes[1::2], changes[::2] + changes[1::2]
    misfit = abs(far - 2 * near) + abs(bends[1] - 4 * bends[0])
    return (8 * near - far) / (12 * h), misfit / h, abs(changes).max(axis=0) / h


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
