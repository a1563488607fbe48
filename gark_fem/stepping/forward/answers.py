"""What a curve of readings answers to a question, and how that depends on each reading."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.sparse import csr_array

from gark_fem.arguments import is_same_time
from gark_fem.questions import Question
from gark_fem.stepping.forward.curves import Curve, Moment
from gark_fem.stepping.vectors import Array, Indices

ON_LEVEL = 1e-7  # A reading is on its level within this share of its change over a step.
ROUNDING = 1e-13
NEWTON_STEPS = 6
ENDED = "the run has ended before its time, at t = {:.6g}"


@dataclass(frozen=True, eq=False)
class Answer:
    """One number, or the entries of a curve. A guard has an entry for each of its events."""

    values: Array
    weights: csr_array
    """The derivative of each entry by each reading."""
    times: Array
    """When each entry is read."""
    steps: Indices
    slack: Array
    """For each step, by how much the reading there may change without an effect on the answer."""
    rivals: NDArray[np.bool_] | None = None
    """For a time, the steps in which the reading comes close to giving another answer."""
    rates: Array | None = None
    """For a time, the derivatives that decide it. It is ill-defined where one of them vanishes."""
    missing: str = ""
    """Why the run has no answer. The values are then stand-ins, which steer the refinement."""
    is_late: NDArray[np.bool_] | bool = False
    """Which entries lie beyond the end of the run. They are read at that end."""
    order: int = 0
    """For a time, which derivative of the reading defines it."""


def answer(question: Question, curve: Curve, events: Indices | None = None) -> Answer:
    """Return the answer to a question. `events` are the boundaries at which a guard has fired."""
    if question.kind == "value":
        return _at_times(curve, question.times or curve.grid.times[-1:].tolist())
    if question.kind == "peak":
        return _peak(curve)
    if question.kind == "peak time":
        return _peak_time(curve)
    if question.kind == "crossing":
        return _crossing(curve, question)
    assert events is not None
    times, steps = curve.grid.times[events], events - 1
    slack, rivals = _distances(curve, question.level, len(curve.grid))
    rates = curve.basis(steps, times, 1) @ curve.values
    return Answer(times, curve.basis(steps, times), times, steps, slack, rivals, rates)


def derivative_of(leader: Answer, curve: Curve, slopes: Curve, of: str) -> tuple[Answer, Array]:
    """Return the derivative by a parameter of a curve's "time", or of the height of its "peak".

    `slopes` holds the derivatives of the curve's values, and `leader` is the time of its crossing
    or peak. The second result is the gradient of the answer by the curve's values.
    """
    bases = [curve.basis(leader.steps, leader.times, k) for k in range(4)]
    own, moved = ([(basis @ each.values)[0] for basis in bases] for each in (curve, slopes))
    weights, delay = leader.weights, leader.weights.toarray()[0]
    if of == "peak":
        weights, gradient = bases[0], moved[1] * delay
    elif delay.any() and not leader.missing:
        m = leader.order  # The time is where the m-th derivative of the curve has a given value.
        shift = moved[m] / own[m + 1]
        trend = (shift * own[m + 2] - moved[m + 1]) * delay
        gradient = (trend + shift * bases[m + 1].toarray()[0]) / own[m + 1]
    else:
        gradient = 0 * delay
    slack = np.where(np.arange(len(curve.grid)) == leader.steps[0], 0.0, np.inf)
    return Answer(weights @ slopes.values, weights, leader.times, leader.steps, slack), gradient


def side_of(excess: Array, change: Array, level: Array | float) -> Array:
    """Return the sign of a reading's excess over a level, or zero if it lies on that level."""
    return np.sign(excess) * (abs(excess) > ON_LEVEL * abs(change) + ROUNDING * np.abs(level))


def is_held(excess: Array, before: Array, level: Array | float) -> NDArray[np.bool_]:
    """Return whether a reading has kept the small excess that locating an event has left it."""
    return np.array(side_of(excess - before, before, level) == 0)


def on_level_alike(curve: Curve, finer: Curve, level: float) -> Curve:
    """Return a curve with half the steps, put on the level at the events at which the other is.

    A run that takes its events at given times misses their levels by a little, for as long as they
    hold the reading.
    """
    is_on = zip(curve.moments, _sides(curve, level) == 0, strict=True)
    met = {Moment(2 * n, starts) for (n, starts), on in is_on if on and n in curve.grid.event_at}
    is_met = _and_while_held(np.array([k in met for k in finer.moments]), finer, level)
    return replace(finer, values=np.where(is_met, level, finer.values))


def _and_while_held(is_on: NDArray[np.bool_], curve: Curve, level: float) -> NDArray[np.bool_]:
    """Return which readings are on a level, with those that have not moved since one was."""
    excess, is_on = curve.values - level, is_on.copy()
    for k in np.flatnonzero(is_held(excess[1:], excess[:-1], level)):
        is_on[k + 1] |= is_on[k]
    return is_on


def _at_times(curve: Curve, wanted: list[float] | tuple[float, ...]) -> Answer:
    """Return the values at some times. At a jump or an event, that is the value before it."""
    ends, duration = curve.grid.times, float(np.ptp(curve.grid.times))
    nearest = ends[np.interp(wanted, ends, range(len(ends))).round().astype(int)].tolist()
    pairs = zip(wanted, nearest, strict=True)
    times = np.array([end if is_same_time(t, end, duration) else t for t, end in pairs])
    is_late, times = times > ends[-1], times.clip(max=ends[-1])
    steps = (np.searchsorted(ends, times) - 1).clip(0)
    weights, slack = curve.basis(steps, times), np.full(len(curve.grid), np.inf)
    slack[steps] = 0.0
    missing = ENDED.format(ends[-1]) * bool(is_late.all())
    return Answer(
        weights @ curve.values, weights, times, steps, slack, None, None, missing, is_late
    )


def _peak(curve: Curve) -> Answer:
    steps, times = np.array([curve.step]), np.array([curve.time])
    with np.errstate(invalid="ignore"):
        slack = curve.peak - curve.heights
    if np.isneginf(curve.peak):  # The run has ended before the window.
        return _at_times(curve, [curve.window[1]])
    return Answer(np.array([curve.peak]), curve.basis(steps, times), times, steps, slack)


def _peak_time(curve: Curve) -> Answer:
    """Return the time at which the slope vanishes, or the end of a span if the peak lies there.

    Neighbouring polynomials meet in a tiny kink, on which their maximum may stick. So the
    polynomial of the peak's step is followed a little beyond that step.
    """
    peak, grid = _peak(curve), curve.grid
    if peak.missing:
        return peak
    (n,), times = peak.steps, peak.times
    inside = np.pad(grid.inside(curve.window), 1)
    is_open = [inside[n + 2 * k] and n + k not in grid.breaks for k in (0, 1)]
    low, high = grid.times[n : n + 2] + grid.sizes[n] * np.multiply(is_open, [-0.5, 0.5])
    for _ in range(NEWTON_STEPS):
        slope, bend = (curve.basis(peak.steps, times, k) @ curve.values for k in (1, 2))
        if bend[0] < 0:
            times = (times - slope / bend).clip(low, high)
    is_free = low < times[0] < high and bend[0] < 0
    weights = curve.basis(peak.steps, times, 1) * (-1 / bend[0] if is_free else 0.0)
    rivals = _local_minima(peak.slack) & (abs(np.arange(len(grid)) - n) > 1)
    rates = bend * float(np.ptp(grid.times)) if is_free else slope
    return Answer(times, weights, times, peak.steps, peak.slack, rivals, rates, order=1)


def _crossing(curve: Curve, question: Question) -> Answer:
    """Return the first time at which the readings reach a level from its other side."""
    grid, level, sides = curve.grid, question.level, _sides(curve, question.level)
    counts = (sides[:-1] != 0) & (sides[1:] != sides[:-1]) & (sides[:-1] * question.direction <= 0)
    counts &= grid.inside(curve.window)[curve.owners[1:]]
    if not counts.any():
        return _unreached(curve, question)
    k = int(counts.argmax()) + 1
    steps, moment = curve.owners[k : k + 1], curve.moments[k]
    start, end = grid.times[steps[0] : steps[0] + 2].tolist()

    def excess(t: float) -> float:
        return float((curve.basis(steps, np.array([t])) @ curve.values)[0] - level)

    has_jumped = moment.starts or excess(start) * sides[k - 1] <= 0
    time = start if has_jumped else end
    if sides[k] and not has_jumped:
        time = brentq(excess, start, end, xtol=1e-15 * (end - start))
    times = np.array([time])
    rates = curve.basis(steps, times, 1) @ curve.values
    weights = curve.basis(steps, times) * (0.0 if has_jumped or not rates[0] else -1 / rates[0])
    slack, rivals = _distances(curve, level, steps[0] + 1)
    if has_jumped:  # It stays at the jump unless the reading on either side is near the level.
        rates = abs(curve.values[k - 1 : k + 1] - level).min(keepdims=True) / np.ptp(grid.times)
    return Answer(times, weights, times, steps, slack, rivals, rates)


def _unreached(curve: Curve, question: Question) -> Answer:
    """Return a time past the end, which grows with the least distance from the level."""
    grid, level = curve.grid, question.level
    slack, rivals = _distances(curve, level, len(grid))
    n = int(np.where(rivals, slack, np.inf).argmin()) if rivals.any() else len(grid) - 1
    sign = float(np.sign(level - curve.values[curve.owners == n][-1])) or 1.0
    nearest = _peak(replace(curve, values=sign * curve.values, window=tuple(grid.times[n : n + 2])))
    pace = float(np.ptp(grid.times)) / (float(np.ptp(np.append(curve.values, level))) or 1.0)
    values = grid.times[-1] + pace * (sign * level - nearest.values)
    weights = nearest.weights * (-sign * pace)
    missing = (
        f"its reading does not reach the level {level:g} by t = {grid.times[-1]:.6g}"
        f"{' in the direction that is asked for' * bool(question.direction)}. It comes nearest "
        f"with {sign * nearest.values[0]:.6g}, at t = {nearest.times[0]:.6g}"
    )
    if slack[n] < 0:
        missing = (
            f"its reading passes the level {level:g} only between two steps, near "
            f"t = {nearest.times[0]:.6g}. Use a smaller dt"
        )
    return Answer(values, weights, nearest.times, nearest.steps, slack, rivals, None, missing)


def _sides(curve: Curve, level: float) -> Array:
    """Return on which side of a level each reading lies."""
    changes = np.diff(curve.values, prepend=curve.values[0])
    starts = np.flatnonzero([moment.starts for moment in curve.moments[:-1]])
    changes[starts] = changes[starts + 1]
    sides = side_of(curve.values - level, changes, level)
    return np.where(_and_while_held(sides == 0, curve, level), 0.0, sides)


def _distances(curve: Curve, level: float, count: int) -> tuple[Array, NDArray[np.bool_]]:
    """Return how far each of the first steps stays from a level, and which come close in passing.

    The distance is negative if a polynomial crosses the level although its readings do not.
    """
    sides, lows = _sides(curve, level), -replace(curve, values=-curve.values).heights
    meets, side = np.zeros(len(curve.grid), dtype=bool), np.zeros(len(curve.grid))
    side[curve.owners] = sides
    meets[curve.owners[1:][sides[1:] * sides[:-1] <= 0]] = True
    slack = np.where(side > 0, lows - level, level - curve.heights)
    slack[meets & np.isfinite(slack)], slack[count:] = 0.0, np.inf
    return slack, _local_minima(slack) & ~meets


def _local_minima(values: Array) -> NDArray[np.bool_]:
    padded = np.pad(values, 1, constant_values=np.inf)
    return np.isfinite(values) & (values <= np.minimum(padded[:-2], padded[2:]))
