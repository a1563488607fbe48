"""Times and events that are ill-defined, missing, or not the same on all levels.

The time of a crossing has a linear error only while the reading passes its level with a clear
slope, and while no other passage comes close. The same holds for an event, and for the time of a
peak with its curvature.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Axis, Doubt
from gark_fem.reliability.sampling.oscillation import LISTED_IF_ROUGH
from gark_fem.stepping import Array, Curve, Trajectory, motion_of

SETTLED = 0.25  # At a tangent, a reference of any order changes the slope by more than this share.
TOUCHES = 1e-6  # A reading that is known to this share of its range will not become any clearer.
ROUNDING = 1e-12
FLAT = 1e-10  # A reading that changes by this share of its level over the run has no slope.


class OtherEvents(Doubt):
    """A finer run has other events than the run, or one may fall on either side of a reading."""


class Grazing(Doubt):
    """Within its error, a reading may only touch its level, or have another highest peak."""


class NoAnswer(Doubt):
    """The level is not reached or only grazed, or the run ends first. No refinement helps."""


def check(given: CheckInput) -> Iterator[Finding]:
    run, estimator = given.estimate.run.trajectory, given.estimate.estimator
    if estimator.reference is None or estimator.own_reference is None:
        return
    finer = [estimator.own_reference.grid.events, *given.calibration.events]
    own, *names = ([name for _, name in events] for events in [run.grid.events, *finer])
    alike = [[t for t, _ in events] for events, k in zip(finer, names, strict=True) if k == own]
    if own and alike:
        shifts = abs(np.array(alike) - [t for t, _ in run.grid.events]).max(axis=0)
        yield from (k for goal in given.errors for k in _beside_events(given, goal, 2 * shifts))
    for other in [each for each in names if each != own][:1]:
        message = (
            f"The run has {_listed(own)}, but a finer run has {_listed(other)}"
            f"{', in another order' * (sorted(own) == sorted(other))}."
        )
        for goal, error in given.errors.items():
            yield from _doubted(given, goal, OtherEvents, message, error.size, len(run.grid))
    for goal, error in given.errors.items():
        # The levels are halvings of each other only as far as their events are at the same times.
        rest, gross = abs(given.estimate.second_order[goal]), error.time.levels.gross
        share = gross / (gross + error.space.levels.gross or 1.0)
        yield Finding(goal, time_bar=share * rest, space_bar=(1 - share) * rest)
    guards = list(run.solvers(-1).system.events)
    for goal, formula in run.formulas.items():
        found = [
            finding
            for name in [*formula.parts, *guards]
            if name in run.readings.answers and run.readings.answers[name].rivals is not None
            for finding in _near_misses(given, goal, name, estimator.reference)
        ]
        yield from found
        if (why := run.why_missing(goal)) and not found:
            if estimator.own_reference.why_missing(goal):
                yield Finding(goal, NoAnswer(why))
            else:
                message = f"{why} A finer run has one."
                yield from _doubted(given, goal, Grazing, message, 0.0, len(run.grid))


def _beside_events(given: CheckInput, goal: str, reaches: Array) -> Iterator[Finding]:
    """Yield what a goal may change by if an event passes a time at which it is read.

    `reaches` says how far each event may be from its true time.
    """
    run, harms = given.estimate.run.trajectory, {}
    readings, goals, span = run.readings, run.solvers(-1).system.goals, np.ptp(run.grid.times)
    for name, scale in given.estimate.scales(goal).items():
        fixed = (
            [*readings.questions[name].times, *goals[name].window]
            if name in readings.questions
            else []
        )
        for n, reach in zip(run.grid.event_at, reaches, strict=True):
            if (
                reach > ROUNDING * span
                and (abs(np.subtract(fixed, run.grid.times[n])) < reach).any()
            ):
                is_value = name in readings.curves and not readings.questions[name].asks_for_time
                harms[n] = (
                    abs(scale) * _across(readings.curves[name], n, reach)
                    if is_value
                    else given.whole(goal)
                )
    if harms:
        n, harm = max(harms.items(), key=lambda item: item[1])
        message = (
            f"Within its error, `{run.grid.event_at[n]}` may happen before or after the goal is "
            f"read, near t = {run.grid.times[n]:.6g}."
        )
        found = _doubted(given, goal, OtherEvents, message, harm, max(harms))
        yield from found if harm > given.significant(goal) else [replace(next(found), steps=())]


def _across(curve: Curve, n: int, reach: float) -> float:
    """Return how much the two sides of an event differ, if each goes on for a while."""
    steps = np.array([n - 1, min(n, len(curve.grid) - 1)])
    values, slopes = (
        curve.basis(steps, curve.grid.times[[n, n]], k) @ curve.values for k in (0, 1)
    )
    return float(np.ptp(values) + reach * np.ptp(slopes))


def _listed(events: Sequence[str]) -> str:
    counts = [f"`{name}` {events.count(name)} time(s)" for name in dict.fromkeys(events)]
    return ", ".join(counts) or "no event"


def _near_misses(
    given: CheckInput, goal: str, name: str, reference: Trajectory
) -> Iterator[Finding]:
    """Yield a doubt for the first step in which a reading's error may change the answer's kind."""
    run = given.estimate.run.trajectory
    curve, question, times = run.readings.curves[name], run.readings.questions[name], run.grid.times
    errors = _errors(run, reference, name)
    suspects = [*_rivals(run, reference, name), *_tangents(run, reference, name)]
    for n in sorted(suspects)[:1]:
        is_near = abs(times[curve.owners + 1] - times[n + 1]) <= given.tuning.minor * np.ptp(times)
        is_near[np.searchsorted(curve.owners, n) - 1] = True
        size = np.ptp(curve.values[is_near]) or abs(curve.values).max()
        subject = f"`{name}`" if question.kind == "guard" else f"the goal {name!r}"
        what = f"grazes its level {question.level:g}"
        if question.kind == "peak time":
            what = "has a flat top, or a second peak of the same height,"
        message = f"Within its error, the reading of {subject} {what} near t = {times[n + 1]:.4g}."
        if errors[n] <= TOUCHES * size + FLAT * abs(question.level):
            yield Finding(goal, NoAnswer(f"{message} So the time is not well defined."))
        else:
            yield from _doubted(given, goal, Grazing, message, given.errors[goal].size, n + 2)


def _errors(run: Trajectory, reference: Trajectory, name: str) -> Array:
    """Return how far the reference's readings lie from the run's curve, around each step."""
    curve, finer = run.readings.curves[name], reference.readings.curves[name]
    steps, boundaries = finer.owners // 2, [moment.boundary for moment in finer.moments]
    times = run.grid.halved().times[boundaries]
    by_step = np.zeros(len(run.grid))
    changes = finer.values - curve.basis(steps, times) @ curve.values
    np.maximum.at(by_step, steps, np.nan_to_num(abs(changes)))
    return np.array(maximum_filter1d(by_step, 3))


def _rivals(run: Trajectory, reference: Trajectory, name: str) -> list[int]:
    """Return the steps whose slack may vanish, if it goes on changing as it has so far."""
    found, finer = run.readings.answers[name], reference.readings.answers[name]
    assert found.rivals is not None and finer.rivals is not None
    slack = finer.slack.reshape(-1, 2).min(axis=1)
    is_rival = (found.rivals | finer.rivals.reshape(-1, 2).any(axis=1)) & np.isfinite(slack)
    if run.readings.questions[name].kind == "peak time":
        is_rival &= found.rivals | (abs(np.arange(len(slack)) - found.steps[0]) > 1)
    steps = np.flatnonzero(is_rival & np.isfinite(found.slack))
    margins = 2 * abs(slack[steps] - found.slack[steps])
    rounding = ROUNDING * abs(
        run.readings.curves[name].values[np.searchsorted(run.readings.curves[name].owners, steps)]
    )
    return list(steps[slack[steps] <= margins + rounding])


def _tangents(run: Trajectory, reference: Trajectory, name: str) -> list[int]:
    """Return the steps of the answers whose deciding derivative may vanish."""
    read, better = run.readings, reference.readings.answers[name].rates
    found, curve, question = read.answers[name], read.curves[name], read.questions[name]
    if found.rates is None or better is None:
        return []
    rates, ends = found.rates, found.steps + 1
    if question.kind == "guard":
        rates = np.array([motion_of(run, n).rate for n in ends.tolist()])
    elif ends[0] in run.grid.event_at and found.times[0] == run.grid.times[ends[0]]:
        return []  # It is the time of an event, whose own guard is checked.
    around = (np.isin(curve.owners + 1, curve.steps_around(n)) for n in found.steps)
    usual = np.array([np.ptp(curve.values[k]) if k.any() else 0.0 for k in around])
    least = np.maximum(TOUCHES * usual, FLAT * abs(question.level))
    vanishes = abs(rates) * np.ptp(run.grid.times) <= least
    return list(found.steps[vanishes | (abs(better - rates) >= SETTLED * abs(rates))])


def _doubted(
    given: CheckInput, goal: str, kind: type[Doubt], message: str, bar: float, count: int
) -> Iterator[Finding]:
    """Yield a doubt on each axis, and have the first steps shortened in any case."""
    run = given.estimate.run.discretization
    sizes = run.grid.sizes[:count]
    steps = np.argsort(-sizes, kind="stable")[:LISTED_IF_ROUGH]
    amounts = 2**run.integrator.order * given.tolerances[goal] * sizes[steps] / sizes[steps].sum()
    axes: list[Axis] = ["time", "space"] if run.meshes else ["time"]
    share = bar / len(axes)
    places = list(zip(steps.tolist(), amounts.tolist(), strict=True))
    yield Finding(goal, time_bar=share, space_bar=bar - share, steps=places)
    yield from (Finding(goal, kind(f"{message} Refine in {axis}.", axis)) for axis in axes)
