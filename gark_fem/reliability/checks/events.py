"""Events that differ between the levels, and times whose order is not certain."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.crossings import ROUNDING, refine_up_to
from gark_fem.reliability.doubts import Doubt
from gark_fem.stepping import Array, Curve, Trajectory


class OtherEvents(Doubt):
    """A finer run has other events than the run, or two things may happen in either order."""


def check(given: CheckInput) -> Iterator[Finding]:
    grid, reference = given.estimate.run.trajectory.grid, given.estimate.estimator.own_reference
    if reference is None:
        return
    finer = [reference.grid.events, *given.calibration.events]
    own, *names = ([name for _, name in events] for events in [grid.events, *finer])
    alike = (events for events, k in zip(finer, names, strict=True) if k == own)
    times = np.array([[t for t, _ in events] for events in (grid.events, *alike)])
    reaches = dict(zip(grid.event_at, (2 * abs(times - times[0]).max(0)).tolist(), strict=True))
    for goal, error in given.errors.items():
        for other in [each for each in names if each != own][:1]:
            order = ", in another order" * (sorted(own) == sorted(other))
            message = f"The run has {_listed(own)}, but a finer run has {_listed(other)}{order}."
            yield from refine_up_to(len(grid), given, goal, OtherEvents(message), error.size)
        swaps = [*_of_events(given, goal, reaches), *_of_crossings(given, goal, reaches, reference)]
        if swaps := [*swaps, *_among_events(given, goal, times)]:
            yield from _findings(given, goal, swaps)
        if reference is not given.estimate.estimator.reference:
            # The levels are halvings of each other only as far as their events are at equal times.
            yield given.widening(goal, abs(given.estimate.second_order[goal]))


def _listed(events: Sequence[str]) -> str:
    counts = [f"`{name}` {events.count(name)} time(s)" for name in dict.fromkeys(events)]
    return ", ".join(counts) or "no event"


class _Swap(NamedTuple):
    """Two things that may happen in either order near a boundary, and what that does to a goal."""

    harm: float
    boundary: int
    first: str
    second: str


def _findings(given: CheckInput, goal: str, swaps: Sequence[_Swap]) -> Iterator[Finding]:
    harm, n, first, second = max(swaps)
    if harm <= given.significant(goal):
        yield given.widening(goal, harm)
        return
    t = given.estimate.run.trajectory.grid.times[n]
    doubt = OtherEvents(
        f"Within its error, {first} may happen before or after {second}, near t = {t:.6g}."
    )
    yield from refine_up_to(max(k.boundary for k in swaps), given, goal, doubt, harm)


def _among_events(given: CheckInput, goal: str, times: Array) -> Iterator[_Swap]:
    """Yield the events that may pass the one before, given their times on each level."""
    gaps, events = np.diff(times), list(given.estimate.run.trajectory.grid.event_at.items())
    for k in np.flatnonzero(gaps[0] < 2 * abs(gaps - gaps[0]).max(axis=0)).tolist():
        (_, first), (n, second) = events[k : k + 2]
        if first != second:
            yield _Swap(given.whole(goal), n, f"`{first}`", f"`{second}`")


def _of_events(given: CheckInput, goal: str, reaches: Mapping[int, float]) -> Iterator[_Swap]:
    """Yield the events that may pass a jump of the data, or a time at which a goal is read.

    `reaches` says how far the event at each boundary may be from its true time.
    """
    run, scales = given.estimate.run.trajectory, given.estimate.scales(goal)
    read, grid, goals = run.readings, run.grid, run.solvers(-1).system.goals
    whole = grid.whole or grid
    for n, reach in ((n, k) for n, k in reaches.items() if k > ROUNDING * np.ptp(grid.times)):
        event = f"`{grid.event_at[n]}`"
        if (abs(np.array(whole.jumps) - grid.times[n]) < reach).any():
            yield _Swap(given.whole(goal), n, event, "the data jumps")
        for name, scale in scales.items():
            question, curve = goals[name].question, read.curves.get(name)
            fixed = np.array([*question.times, *goals[name].window, whole.times[-1]])
            if (abs(fixed[fixed > grid.times[0]] - grid.times[n]) < reach).any():
                harm = given.whole(goal)
                if curve is not None and not question.asks_for_time:
                    harm = abs(scale) * _across(curve, n, reach)
                yield _Swap(harm, n, event, "the goal is read")


def _of_crossings(
    given: CheckInput, goal: str, reaches: Mapping[int, float], reference: Trajectory
) -> Iterator[_Swap]:
    """Yield the crossings that may pass a jump or an event, beyond which the slope is another."""
    run = given.estimate.run.trajectory
    read, grid = run.readings, run.grid
    for name, scale in given.estimate.scales(goal).items():
        found = read.answers.get(name)
        if not found or read.questions[name].kind != "crossing" or found.rates is None:
            continue
        curve, (t,), (rate,) = read.curves[name], found.times, found.rates
        move = abs(reference.readings.answers[name].times[0] - t)
        for n in grid.breaks:
            gap = abs(grid.times[n] - t)
            if gap and (beyond := 2 * move + reaches.get(n, 0.0) - gap) > 0:
                step = np.array([n - (grid.times[n] < t)])
                (slope,) = curve.basis(step, grid.times[[n]], 1) @ curve.values
                harm = beyond * abs(scale * (rate / slope - 1)) if rate * slope > 0 else np.inf
                other = f"`{grid.event_at[n]}`" if n in grid.event_at else "the data jumps"
                yield _Swap(min(harm, given.whole(goal)), n, f"the crossing {name!r}", other)


def _across(curve: Curve, n: int, reach: float) -> float:
    """Return how much the two sides of an event differ, if each goes on for a while."""
    steps, times = np.array([n - 1, min(n, len(curve.grid) - 1)]), curve.grid.times[[n, n]]
    values, slopes = (curve.basis(steps, times, order) @ curve.values for order in (0, 1))
    return float(np.ptp(values) + reach * np.ptp(slopes))
