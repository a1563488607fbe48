"""Other peaks that are so nearly as high that the exact maximum may be one of them.

The budget belongs to the highest peak, and says nothing about the errors of the others. Those show
in how the reference changes the height of every step.
"""

from collections.abc import Iterator

import numpy as np

from gark_fem.arguments import is_same_time
from gark_fem.errors import InputError
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.extrapolation import Extrapolation
from gark_fem.stepping import Array, Curve, Trajectory
from gark_fem.stepping.forward.jumps import goal_reading, jumps_along


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what a rival may gain, and have the steps that lead up to it shortened."""
    run, reference = given.estimate.run.trajectory, given.estimate.estimator.reference
    read = run.readings
    peaks = [k for k in read.curves if read.questions[k].kind == "peak" and read.known(k).all()]
    for goal, error in given.errors.items():
        for name, scale in given.estimate.scales(goal).items():
            if name not in peaks or not scale:
                continue
            finer = reference.readings.curves[name] if reference else None
            gains = abs(scale) * _gains(read.curves[name], finer, error.size / abs(scale))
            jumps = abs(scale) * _at_jumps(run, name)
            timed = np.maximum(gains * _shares_of_time(read.curves[name], error), jumps)
            gains = np.maximum(gains, jumps)
            if (gain := float(gains.max())) > error.noise.rounding:
                in_time = float(timed.max()) if given.estimate.run.discretization.meshes else gain
                places = given.steps_before(int(np.flatnonzero(gains > gain / 2)[-1]) + 2, in_time)
                yield Finding(goal, time_bar=in_time, space_bar=gain - in_time, steps=places)


def _shares_of_time(curve: Curve, error: Extrapolation) -> Array:
    """Return how much of each step's gain to blame on the steps, and not on the cells.

    On the peak's own hill, that is as in the peak's budget. Of any other hill nothing is known.
    """
    time, space = error.time.levels.gross, error.space.levels.gross
    before, after = (
        np.logical_and.accumulate(side[1:] <= side[:-1])
        for side in (curve.heights[curve.step :: -1], curve.heights[curve.step :])
    )
    is_own = np.concatenate([before[::-1], [True], after])
    return np.where(is_own, time / (time + space) if space else 1.0, 0.5)


def _at_jumps(run: Trajectory, name: str) -> Array:
    """Return by how much the peak may be wrong where its function jumps inside a step.

    A peak that lies on the brink of such a jump is refused.
    """
    curve, gains = run.readings.curves[name], np.zeros(len(run.grid))
    if run.solvers(-1).system.goals[name].parts["reading"].jumps is False:
        return gains
    read, span = goal_reading(name, "reading"), float(np.ptp(run.grid.times))
    steps = np.flatnonzero(run.grid.inside(curve.window)).tolist()
    for path, share, is_inside in jumps_along(run, read, steps):
        (start, _), (end, _) = sides = path.sides(share)
        is_named = any(is_same_time(t, (start + end) / 2, span) for t in run.grid.barriers)
        if is_inside and not is_named:
            brink = max(read(path.step.system, *side) for side in sides)
            if brink > curve.values.max():
                raise InputError(
                    f"The function of the peak {name!r} is largest where it jumps, at t = "
                    f"{start:.6g}, and no curve through the steps follows that. If that time is "
                    "fixed, name it in `jumps`. Otherwise smooth the jump with tanh."
                )
            gain = brink - curve.peak
            gains[path.n] = abs(gain) if path.n in curve.steps_around(curve.step) else gain
    return gains


def _gains(curve: Curve, finer: Curve | None, error: float) -> Array:
    """Return by how much each step's exact maximum may exceed the corrected peak.

    A step may go on gaining on the peak by as much as it has differed from it so far. Without a
    reference, any other hill may have the peak's whole error.
    """
    heights = curve.heights
    if finer is None:
        padded = np.pad(heights, 1, constant_values=-np.inf)
        is_local_maximum = heights >= np.maximum(padded[:-2], padded[2:])
        is_rival = is_local_maximum & (abs(np.arange(len(heights)) - curve.step) > 1)
        return np.where(is_rival, heights - curve.peak + 2 * error, 0.0)
    inside, better = np.isfinite(heights), finer.heights.reshape(-1, 2).max(axis=1)
    gains = np.zeros(len(heights))
    lead = better[inside] - finer.peak
    gains[inside] = lead + abs(lead - (heights[inside] - curve.peak))
    return gains
