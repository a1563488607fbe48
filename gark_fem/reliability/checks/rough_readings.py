"""Readings with a kink in time, as a maximum has where it moves to another place.

No polynomial follows a kink. Its error is of first order, and depends on where in a step it lies.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.stepping import Array, Curve

SMOOTH = 2.0  # The roughness of a smooth reading may fall so many times slower than in the limit.
LEAST_DEGREE = 4  # From this degree on, that of a kink clearly falls slower still.
KINK_TO_ROUGHNESS = 8.0  # A parabola misses a kink in mid-step by so many times the roughness.


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by the roughness that half steps have not removed as they should."""
    read, reference = given.estimate.run.trajectory.readings, given.estimate.estimator.reference
    for goal, error in given.errors.items():
        for name, scale in given.estimate.scales(goal).items():
            if not reference or name not in read.curves or read.questions[name].kind == "guard":
                continue
            # The corrected goal rests on the reference, whose answer may lie in other steps.
            curve, found = read.curves[name], reference.readings.answers[name]
            finer, degree = reference.readings.curves[name], max(curve.degree, LEAST_DEGREE)
            left = maximum_filter1d(_roughness(finer, degree), 3)[found.steps]
            smooth = SMOOTH * _visible_roughness(curve, degree) / 2 ** (degree + 1)
            smooth = maximum_filter1d(smooth, 3)[whole := found.steps // 2]
            # A value at a given time needs no polynomial if a step ends there.
            is_joined = (np.diff(found.weights.indptr) > 1) | (read.questions[name].kind != "value")
            harms = KINK_TO_ROUGHNESS * abs(scale) * is_joined * (left - smooth).clip(0)
            harm = float(harms.max(initial=0.0))
            if (weights := abs(np.array(read.questions[name].weights))).any():
                harms *= weights / weights.sum()  # The goal is their sum, and not the worst.
                harm = float(harms.sum())
            if harm > error.noise.rounding:
                worst = set(whole[harms > harms.max() / 2].tolist())
                steps = sorted({k for n in worst for k in curve.steps_around(n)})
                yield Finding(goal, time_bar=harm, steps=[(n, harm / len(steps)) for n in steps])


def _visible_roughness(curve: Curve, degree: int) -> Array:
    """Return the roughness at a lower degree where one polynomial would fill a whole span."""
    lengths = np.diff([0, *curve.grid.breaks, len(curve.grid)])
    degrees = np.repeat(lengths - 1, lengths).clip(1, degree)
    return np.sum([_roughness(curve, k) * (degrees == k) for k in np.unique(degrees)], axis=0)


def _roughness(curve: Curve, degree: int) -> Array:
    """Return how far the polynomials of its neighbours miss a step's own, in its middle."""
    curve, grid = replace(curve, degree=degree), curve.grid
    steps, ends = np.arange(len(grid)), np.array([0, *grid.breaks, len(grid)])
    middles, span = grid.times[:-1] + grid.sizes / 2, np.searchsorted(ends, steps, side="right")
    own, *others = (
        curve.basis((steps + k).clip(ends[span - 1], ends[span] - 1), middles) @ curve.values
        for k in (0, -1, 1)
    )
    return np.array(abs(own - others).max(axis=0))
