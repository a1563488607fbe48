"""Events that are not the same on all levels, or that may fall on either side of a reading."""

from collections.abc import Iterator, Sequence

import numpy as np

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.crossings import ROUNDING, refine_up_to
from gark_fem.reliability.doubts import Doubt
from gark_fem.stepping import Array, Curve


class OtherEvents(Doubt):
    """A finer run has other events than the run, or one may fall on either side of a reading."""


def check(given: CheckInput) -> Iterator[Finding]:
    grid, reference = given.estimate.run.trajectory.grid, given.estimate.estimator.own_reference
    if reference is None or reference is given.estimate.estimator.reference:
        return
    finer = [reference.grid.events, *given.calibration.events]
    own, *names = ([name for _, name in events] for events in [grid.events, *finer])
    times = [[t for t, _ in events] for events, k in zip(finer, names, strict=True) if k == own]
    moves = abs(np.array(times) - [t for t, _ in grid.events]) if times else np.zeros((1, len(own)))
    for goal, error in given.errors.items():
        for other in [each for each in names if each != own][:1]:
            order = ", in another order" * (sorted(own) == sorted(other))
            message = f"The run has {_listed(own)}, but a finer run has {_listed(other)}{order}."
            yield from refine_up_to(len(grid), given, goal, OtherEvents(message), error.size)
        yield from _beside_readings(given, goal, 2 * moves.max(axis=0))
        # The levels are halvings of each other only as far as their events are at the same times.
        rest, in_time = abs(given.estimate.second_order[goal]), error.time.levels.gross
        share = in_time / (in_time + error.space.levels.gross or 1.0)
        yield Finding(goal, time_bar=share * rest, space_bar=(1 - share) * rest)


def _listed(events: Sequence[str]) -> str:
    counts = [f"`{name}` {events.count(name)} time(s)" for name in dict.fromkeys(events)]
    return ", ".join(counts) or "no event"


def _beside_readings(given: CheckInput, goal: str, reaches: Array) -> Iterator[Finding]:
    """Yield what a goal may change by if an event passes a time at which it is read.

    `reaches` says how far each event may be from its true time.
    """
    run, harms = given.estimate.run.trajectory, []
    read, times, scales = run.readings, run.grid.times, given.estimate.scales(goal)
    for name in scales.keys() & read.questions.keys():
        question, curve = read.questions[name], read.curves.get(name)
        fixed = np.array([*question.times, *(curve.window if curve else ())])
        for n, reach in zip(run.grid.event_at, reaches, strict=True):
            if reach > ROUNDING * np.ptp(times) and (abs(fixed - times[n]) < reach).any():
                if curve is None or question.asks_for_time:
                    harms.append((given.whole(goal), n))
                else:
                    harms.append((abs(scales[name]) * _across(curve, n, reach), n))
    harm, n = max(harms, default=(0.0, 0))
    if harm <= given.significant(goal):
        yield Finding(goal, time_bar=harm)
        return
    message = (
        f"Within its error, `{run.grid.event_at[n]}` may happen before or after the goal is read, "
        f"near t = {times[n]:.6g}."
    )
    yield from refine_up_to(max(k for _, k in harms), given, goal, OtherEvents(message), harm)


def _across(curve: Curve, n: int, reach: float) -> float:
    """Return how much the two sides of an event differ, if each goes on for a while."""
    steps, times = np.array([n - 1, min(n, len(curve.grid) - 1)]), curve.grid.times[[n, n]]
    values, slopes = (curve.basis(steps, times, order) @ curve.values for order in (0, 1))
    return float(np.ptp(values) + reach * np.ptp(slopes))
