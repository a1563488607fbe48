"""Times that are ill-defined or missing.

The time of a crossing has a linear error only while the reading passes its level with a clear
slope, and while no other passage comes close. The same holds for an event, and for the time of a
peak with its curvature.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import AXES, Doubt
from gark_fem.stepping import Array, Curve, Readings, Trajectory, motion_of

SETTLED = 0.25  # At a tangent, a reference of any order changes the slope by more than this share.
TOUCHES = 1e-6  # A reading that is known to this share of its range will not become any clearer.
FLAT = 1e-10  # A reading that changes by this share of its level over the run has no slope.
ROUNDING = 1e-12


class Grazing(Doubt):
    """Within its error, a reading may only touch its level, or have another highest peak."""


class NoAnswer(Doubt):
    """The level is not reached or only grazed, or the run ends first. No refinement helps."""


def check(given: CheckInput) -> Iterator[Finding]:
    run, estimator = given.estimate.run.trajectory, given.estimate.estimator
    if estimator.reference is None or estimator.own_reference is None:
        return
    finer = estimator.reference.readings
    suspects = {
        name: min(steps)
        for name, found in run.readings.answers.items()
        if found.rivals is not None
        and (steps := [*_rivals(run.readings, finer, name), *_tangents(run, finer, name)])
    }
    for goal in given.errors:
        doubted = [name for name in given.estimate.scales(goal) if name in suspects]
        for name in doubted:
            yield from _near_miss(given, goal, name, suspects[name], finer.curves[name])
        if (why := run.why_missing(goal)) and not doubted:
            if estimator.own_reference.why_missing(goal):
                yield Finding(goal, NoAnswer(why))
            else:
                doubt = Grazing(f"{why} A finer run has one.")
                yield from refine_up_to(len(run.grid), given, goal, doubt, 0.0)


def refine_up_to(
    boundary: int, given: CheckInput, goal: str, doubt: Doubt, bar: float
) -> Iterator[Finding]:
    """Yield a doubt on each axis, and have the steps before a boundary shortened in any case."""
    run = given.estimate.run.discretization
    axes = AXES if run.meshes else AXES[:1]
    places = given.steps_before(boundary, 2**run.integrator.order * given.tolerances[goal])
    yield Finding(goal, time_bar=bar / len(axes), space_bar=bar - bar / len(axes), steps=places)
    yield from (Finding(goal, type(doubt)(f"{doubt} Refine in {axis}.", axis)) for axis in axes)


def _near_miss(given: CheckInput, goal: str, name: str, n: int, finer: Curve) -> Iterator[Finding]:
    """Yield the doubt on a reading whose error in step n may change the kind of its answer."""
    run = given.estimate.run.trajectory
    curve, question, times = run.readings.curves[name], run.readings.questions[name], run.grid.times
    subject = f"`{name}`" if question.kind == "guard" else f"the goal {name!r}"
    what = f"grazes its level {question.level:g}"
    if question.kind == "peak time":
        what = "has a flat top, or a second peak of the same height,"
    message = f"Within its error, the reading of {subject} {what} near t = {times[n + 1]:.4g}."
    is_near = abs(times[curve.owners + 1] - times[n + 1]) <= given.tuning.minor * np.ptp(times)
    size = np.ptp(curve.values[is_near]) or abs(curve.values).max()
    passed = -run.readings.answers[name].slack[n]  # The curve may cross between two readings.
    if max(_errors(curve, finer)[n], passed) <= TOUCHES * size + FLAT * abs(question.level):
        yield Finding(goal, NoAnswer(f"{message} So the time is not well defined."))
    else:
        yield from refine_up_to(n + 2, given, goal, Grazing(message), given.errors[goal].size)


def _errors(curve: Curve, finer: Curve) -> Array:
    """Return how far the readings of half steps lie from a curve, around each of its steps."""
    steps, boundaries = finer.owners // 2, [moment.boundary for moment in finer.moments]
    changes = (
        finer.values - curve.basis(steps, curve.grid.halved().times[boundaries]) @ curve.values
    )
    by_step = np.zeros(len(curve.grid))
    np.maximum.at(by_step, steps, np.nan_to_num(abs(changes)))
    return np.array(maximum_filter1d(by_step, 3))


def _rivals(read: Readings, finer: Readings, name: str) -> list[int]:
    """Return the steps whose slack may vanish, if it goes on changing as it has so far.

    Before a level is called out of reach, the curve between the readings must have settled too.
    """
    found, better, curve = read.answers[name], finer.answers[name], read.curves[name]
    assert found.rivals is not None and better.rivals is not None
    slack, others = (
        better.slack.reshape(-1, 2).min(axis=1),
        better.rivals.reshape(-1, 2).any(axis=1),
    )
    if read.questions[name].kind == "peak time":
        others &= abs(np.arange(len(slack)) - found.steps[0]) > 1
    steps = np.flatnonzero((found.rivals | others) & np.isfinite(slack + found.slack))
    rounding = ROUNDING * abs(curve.values[np.searchsorted(curve.owners, steps)])
    changes = abs(slack[steps] - found.slack[steps])
    if found.missing:
        changes = np.maximum(changes, _errors(curve, finer.curves[name])[steps])
    return list(steps[slack[steps] <= 2 * changes + rounding])


def _tangents(run: Trajectory, finer: Readings, name: str) -> list[int]:
    """Return the steps of the answers whose deciding derivative may vanish."""
    read, better = run.readings, finer.answers[name].rates
    found, curve, question = read.answers[name], read.curves[name], read.questions[name]
    if found.rates is None or better is None:
        return []
    rates, ends = found.rates, found.steps + 1
    if question.kind == "guard":
        rates = np.array([motion_of(run, n).rate for n in ends.tolist()])
    elif ends[0] in run.grid.event_at and found.times[0] == run.grid.times[ends[0]]:
        return []  # It is the time of an event, whose own guard is checked.
    around = (np.isin(curve.owners, curve.steps_around(n)) for n in found.steps)
    usual = np.array([np.ptp(curve.values[is_around]) for is_around in around])
    least = np.maximum(TOUCHES * usual, FLAT * abs(question.level))
    vanishes = abs(rates) * np.ptp(run.grid.times) <= least
    return list(found.steps[vanishes | (abs(better - rates) >= SETTLED * abs(rates))])
