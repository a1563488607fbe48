"""Whether a step crosses the level of a guard, and how long a step ends on it."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from gark_fem.errors import InputError, NumericalError
from gark_fem.questions import UNTIL
from gark_fem.stepping.forward.answers import is_held, side_of
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Array, Indices, Vec

LOCATED = 1e-11  # An event is located to this share of its guard's change over the step.
JUMP = 1e-5  # If this share is left where the sign changes, the guard jumps there.
PROBE = 1e-6  # A step of this share shows which way a guard leaves its level.
PILED_UP = 1e-4  # An event must not happen twice within this share of a step.

Take: TypeAlias = Callable[[float], tuple[float, Vec]]
"""A step to a given end. It returns the time at which the data is read there, and the state."""


class EventError(NumericalError):
    """Events that no step can tell apart."""

    is_lasting = True


class Firing(NamedTuple):
    """The time of an event, and the name of its guard."""

    time: float
    name: str


class Guards:
    """The guards of a run, as it goes from step to step."""

    def __init__(self, system: System) -> None:
        self._names = list(system.events)
        questions = [system.goals[name].question for name in self._names]
        self._levels = np.array([each.level for each in questions])
        self._directions = np.array([each.direction for each in questions])
        self._last: dict[str, float] = {}
        self._excess = self._change = np.zeros(len(questions))
        """The guards' excesses over their levels, and their changes over the last step."""
        self._sides, self._fired = self._excess, ""

    def start(self, system: System, t: float, y: Vec, fired: str = "") -> None:
        """Read the guards at the start of the run, after a jump of the data, or after an event."""
        before, residual = self._sides, abs(self._excess) * self._is(fired)
        self._excess, self._fired = self._read(system, t, y), fired
        self._sides = side_of(self._excess, self._change, self._levels)
        self._sides *= abs(self._excess) > 2 * residual
        for k in np.flatnonzero(self._reaches(before, self._sides) & ~self._is(fired)):
            raise self._jumps(int(k), t, f", as `{fired}` happens" * bool(fired))

    def accept(self, system: System, t: float, y: Vec) -> None:
        """Move on to the end of a step."""
        excess = self._read(system, t, y)
        stays = (self._sides == 0) & is_held(excess, self._excess, self._levels)
        self._change = np.where(stays, self._change, excess - self._excess)
        self._excess, self._fired = excess, ""
        self._sides = side_of(excess, self._change, self._levels) * ~stays

    def first(
        self, system: System, take: Take, start: float, end: float, reach: float
    ) -> Firing | None:
        """Return the first event of a step, which may be lengthened by `reach` to meet one."""
        excess = cache(lambda time: self._read(system, *take(time)))
        starts, begin = self._leaving(excess, start, end)
        sides, change = np.sign(starts), excess(end) - starts

        def reached(time: float) -> Indices:
            return np.flatnonzero(self._reaches(sides, side_of(excess(time), change, self._levels)))

        stop, ahead = end, np.sign(excess(end) + 2 * change * reach / (end - start))
        if not len(reached(end)) and self._reaches(sides, ahead).any():
            with suppress(NumericalError, InputError):
                stop = end + reach if len(reached(end + reach)) else end
        found: list[int] = []
        while left := [k for k in reached(stop) if k not in found]:
            k = left[0]

            def rest(time: float, k: int = k) -> float:
                value = starts[k] if time == begin else excess(time)[k]
                return float(value * (abs(value) > LOCATED * min(abs(change[k]), abs(starts[k]))))

            if rest(stop) * starts[k] < 0:
                stop = brentq(rest, begin, stop, xtol=1e-15 * (end - start), maxiter=500)
                rounding = 64 * np.spacing(abs(stop)) / (end - start)
                if stop == start:
                    raise self._too_long(k, start)
                if abs(rest(stop)) > (JUMP + rounding) * abs(change[k]):
                    gap = (LOCATED + rounding) * (end - start)
                    around = take(max(stop - gap, (start + stop) / 2)), take(stop + gap)
                    is_smooth = self._is_continuous(system, k, *around)
                    raise self._too_long(k, start) if is_smooth else self._jumps(k, stop)
            found = [j for j in found if j in reached(stop)] + [k]
            change[k] = np.clip(change[k], -abs(starts[k]) / JUMP, abs(starts[k]) / JUMP)
        return self._firing([self._names[k] for k in found], stop, end - start) if found else None

    def _leaving(
        self, excess: Callable[[float], Array], start: float, end: float
    ) -> tuple[Array, float]:
        """Return the excesses with which a step begins, and the time to which they belong.

        A guard that starts on its level may come back within the step, so a probe shows where it
        goes first.
        """
        starts, last = self._excess * (self._sides != 0), np.sign(excess(end))
        is_open = (self._sides == 0) & (last != 0) & (last * self._directions >= 0)
        if not is_open.any():
            return starts, start
        begin = start + max(PROBE * (end - start), 64 * np.spacing(abs(end)))
        starts = np.where(is_open, excess(begin) - self._excess, starts)
        slides = is_open & (starts * self._directions > 0) & ~self._is(self._fired)
        for k in np.flatnonzero(slides) if self._fired else ():
            raise EventError(
                f"Events pile up without end at t = {start:.10g}: `{self._fired}` at once undoes "
                f"the condition of `{self._names[k]}`. Put some distance between their levels. If "
                "the reading only swings faster than the steps, use a smaller dt."
            )
        return starts, begin

    def _firing(self, names: list[str], time: float, size: float) -> Firing:
        """Return an event, unless it cannot be told from another. The end of the run wins."""
        if len(names) > 1 and UNTIL not in names:
            raise EventError(
                f"`{names[0]}` and `{names[1]}` fall together at t = {time:.10g}, so their order "
                "is not known. Make one Event of them."
            )
        name = UNTIL if UNTIL in names else names[0]
        if 0 < time - self._last.get(name, -np.inf) < PILED_UP * size:
            raise EventError(
                f"Events pile up near t = {time:.10g}: `{name}` happens again after "
                f"{time - self._last[name]:.2g}. End the run before that, or use a smaller dt if "
                "they do come to an end."
            )
        self._last[name] = time
        return Firing(time, name)

    def _reaches(self, before: Array, after: Array) -> NDArray[np.bool_]:
        """Return which guards fire if they go from some sides of their levels to others."""
        return np.array((before != 0) & (after != before) & (before * self._directions <= 0))

    def _is(self, name: str) -> NDArray[np.bool_]:
        return np.array([each == name for each in self._names])

    def _read(self, system: System, t: float, y: Vec) -> Array:
        values = np.array([system.goals[k].parts["reading"].value(t, y) for k in self._names])
        for k in np.flatnonzero(~np.isfinite(values)):
            raise NumericalError(f"The reading of `{self._names[k]}` is not finite at t = {t:g}.")
        return values - self._levels

    def _is_continuous(
        self, system: System, k: int, before: tuple[float, Vec], after: tuple[float, Vec]
    ) -> bool:
        """Return whether a reading takes a value in between, halfway from one state to another."""
        halfway = (before[0] + after[0]) / 2, (before[1] + after[1]) / 2
        changes = abs(np.diff([self._read(system, *each)[k] for each in (before, halfway, after)]))
        return bool(changes.min() > JUMP * changes.sum())

    def _too_long(self, k: int, t: float) -> NumericalError:
        error = NumericalError(
            f"No step from t = {t:.10g} ends on the level of `{self._names[k]}`, because the state "
            "leaps across it. Use a smaller dt, and name any jump of the data in `jumps`."
        )
        error.time = t
        return error

    def _jumps(self, k: int, t: float, cause: str = "") -> EventError:
        return EventError(
            f"The reading of `{self._names[k]}` jumps across its level at t = {t:.10g}{cause}, so "
            "that event falls together with the jump. Smooth the jump, or watch a reading that is "
            "continuous."
        )
