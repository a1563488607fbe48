"""Grids of time steps."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from math import ceil, ulp

import numpy as np
from numpy.typing import NDArray

from gark_fem.arguments import is_same_time
from gark_fem.errors import InputError
from gark_fem.stepping.vectors import Array, Indices

GROWTH = 1.2  # Past the former end of a run, each step is this much longer than the last.


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Step boundaries. Jumps, marks, cuts and events among them stay, whatever the step sizes."""

    times: Array
    jumps: tuple[float, ...] = ()
    """Times at which the data jumps, in order. No stage reads across one."""
    marks: tuple[float, ...] = ()
    """The ends of the goals' windows, and the times at which single values are read."""
    cuts: tuple[float, ...] = ()
    """Times at which one slab ends and the next begins."""
    blur: float = 0.0
    """How far rounding has put any jump of the data from the step boundary that stands for it.

    It is positive if the data jumps at an end of the run. Then no stage reads across either end.
    """
    events: tuple[tuple[float, str], ...] = ()
    """The time of each event that a run has located, with the name of its guard."""
    whole: TimeGrid | None = None
    """If an event has ended the run, the grid that it would have gone on with."""

    def __post_init__(self) -> None:
        if len(self.times) < 2 or not np.all(np.diff(self.times) > 0):
            raise InputError(
                "The step boundaries must be two or more increasing times. "
                "A step may be too short to tell its ends apart in floating point."
            )
        missing = np.setdiff1d(self.anchors, self.times)
        if len(missing):
            raise InputError(f"The time {missing[0]:g} must be a step boundary.")

    @classmethod
    def uniform(
        cls,
        span: tuple[float, float],
        dt: float,
        jumps: Collection[float] = (),
        marks: Iterable[float] = (),
        cuts: Iterable[float] = (),
    ) -> TimeGrid:
        """Return a grid with equal steps of at most `dt` between each two of the given times.

        Times that differ only by rounding become one.
        """
        start, end = span
        given = [{float(t) for t in times if start < t < end} for times in (jumps, marks, cuts)]
        merged, last = {}, start
        for t in sorted(set().union(*given)):
            same = (k for k in (last, end) if is_same_time(t, k, end - start))
            merged[t] = last = next(same, t)
        roles = [tuple(sorted({merged[t] for t in times} - {start, end})) for times in given]
        shifts = [abs(merged[t] - t) for t in given[0]]
        for t, edge in product(jumps, span):
            if is_same_time(t, edge, end - start):
                shifts.append(max(abs(t - edge), ulp(end - start)))
        blur = float(max(shifts, default=0.0))
        anchors = sorted({start, end}.union(*roles))
        pieces = [
            np.linspace(a, b, max(1, ceil((b - a) / dt * (1 - 1e-12))) + 1)[:-1]
            for a, b in pairwise(anchors)
        ]
        return cls(np.concatenate([*pieces, [end]]), roles[0], roles[1], roles[2], blur)

    def __len__(self) -> int:
        return len(self.times) - 1

    @cached_property
    def anchors(self) -> list[float]:
        """The times that every refinement or redistribution of this grid must keep."""
        roles = *self.jumps, *self.marks, *self.cuts, *(time for time, _ in self.events)
        return sorted({self.times[0], self.times[-1], *roles})

    @cached_property
    def event_at(self) -> dict[int, str]:
        """The name of each event, by the number of its boundary."""
        return {int(np.searchsorted(self.times, time)): name for time, name in self.events}

    @cached_property
    def breaks(self) -> list[int]:
        """The steps that follow a jump or an event."""
        after_jumps = np.searchsorted(self.times, self.jumps).tolist()
        return sorted({*after_jumps, *self.event_at} - {len(self)})

    @cached_property
    def sizes(self) -> Array:
        """Step sizes. Those that differ by rounding are made equal, to share a factorisation."""
        sizes = np.diff(self.times)
        noise = 4 * np.spacing(np.maximum(abs(self.times[:-1]), abs(self.times[1:])))
        order = np.argsort(sizes)
        slack = noise[order][:-1] + noise[order][1:]
        group = np.concatenate([[0], np.cumsum(np.diff(sizes[order]) > slack)])
        sizes[order] = (np.bincount(group, sizes[order]) / np.bincount(group))[group]
        return sizes

    @cached_property
    def slabs(self) -> list[range]:
        """The steps of each slab."""
        starts = [0, *np.searchsorted(self.times, self.cuts).tolist(), len(self)]
        return [range(a, b) for a, b in pairwise(starts)]

    @cached_property
    def restarts(self) -> frozenset[int]:
        """The first step, and those that follow a jump or an event, or begin a slab."""
        return frozenset([*self.breaks, *(steps.start for steps in self.slabs)])

    @cached_property
    def barriers(self) -> tuple[float, ...]:
        """The times that no stage reads across: the jumps, and with a `blur` the ends too.

        A stage may lie beyond its step, so those that follow an early end of the run count as well.
        """
        if self.whole is not None:
            return tuple(sorted({*self.jumps, *self.whole.barriers}))
        ends = float(self.times[0]), float(self.times[-1])
        return (ends[0], *self.jumps, ends[1]) if self.blur else self.jumps

    @property
    def first_time(self) -> float:
        """The time whose data the initial state has: after any jump at the start."""
        return self.reach(0)[0]

    @property
    def last_time(self) -> float:
        """The time whose data the final state has: before any jump at the end."""
        return self.reach(len(self) - 1)[1]

    def just_before(self, t: float) -> float:
        """Return the time that a state which arrives at t belongs to: before any jump there.

        The initial state does not arrive, and belongs to the `first_time`.
        """
        if t in self.jumps:
            return t - self._margin(t)
        return min(max(t, self.first_time), self.last_time) if self.barriers else t

    def _margin(self, jump: float) -> float:
        """Return the small distance in time that a stage keeps from a jump."""
        return self.blur + 16 * ulp(max(abs(jump), self.times[-1] - self.times[0]))

    def stage_times(self, n: int, c: Array) -> list[float]:
        """Return the times t_n + c h, kept on the step's own side of every jump."""
        start, end, h = float(self.times[n]), float(self.times[n + 1]), float(self.sizes[n])
        times = [end if share == 1.0 else start + share * h for share in c.tolist()]
        after = bisect_right(self.barriers, start)
        for jump in self.barriers[max(after - 1, 0) : after + 1]:
            margin = min(self._margin(jump), h / 2)
            if jump <= start:
                times = [max(t, jump + margin) for t in times]
            else:
                times = [min(t, jump - margin) for t in times]
        return times

    def reach(self, n: int) -> tuple[float, float]:
        """Return the first and the last time whose data belongs to step n."""
        first, last = self.stage_times(n, np.array([0.0, 1.0]))
        return first, last

    def inside(self, window: tuple[float, float]) -> NDArray[np.bool_]:
        """Return which steps lie in a window whose ends are step boundaries, but for rounding."""
        middles = (self.times[:-1] + self.times[1:]) / 2
        return (window[0] < middles) & (middles < window[1])

    def spread(self, steps: range, count: int) -> Indices:
        """Return `count` boundaries of some steps, spaced half by step number and half by time."""
        numbers = np.arange(steps.start, steps.stop + 1)
        place = numbers / len(steps) + self.times[numbers] / np.ptp(self.times[numbers])
        wanted = np.linspace(place[0], place[-1], count)
        return np.interp(wanted, place, numbers).round().astype(int)

    def through(self, times: Iterable[float]) -> TimeGrid:
        """Return the grid with the same anchors, and otherwise the given step boundaries."""
        given, anchors = np.array(list(times), dtype=float), np.array(self.anchors)
        noise = 1e-12 * abs(anchors).max()
        if not (
            np.all(np.diff(given) > 0)
            and np.all(abs(given - given.clip(*anchors[[0, -1]])) <= noise)
        ):
            raise InputError(
                f"The step boundaries must increase, from {anchors[0]:g} to {anchors[-1]:g}."
            )
        nearest = anchors[np.interp(given, anchors, range(len(anchors))).round().astype(int)]
        duration = np.ptp(anchors)
        pairs = zip(given.clip(*anchors[[0, -1]]).tolist(), nearest.tolist(), strict=True)
        inner = [t for t, anchor in pairs if not is_same_time(t, anchor, duration)]
        return replace(self, times=np.union1d(inner, anchors))

    def halved(self, marked: NDArray[np.bool_] | None = None) -> TimeGrid:
        """Return the grid with the marked steps, or all of them, cut in two."""
        middles = (self.times[:-1] + self.times[1:]) / 2
        added = middles if marked is None else middles[marked]
        return replace(self, times=np.sort(np.concatenate([self.times, added])))

    def warped(self, times: Array) -> TimeGrid:
        """Return the grid with other times for its boundaries, which keep their roles."""

        def follow(old: Iterable[float]) -> tuple[float, ...]:
            return tuple(times[np.searchsorted(self.times, list(old))].tolist())

        events = zip(follow(time for time, _ in self.events), self.event_at.values(), strict=True)
        jumps, marks, cuts = map(follow, (self.jumps, self.marks, self.cuts))
        return replace(self, times=times, jumps=jumps, marks=marks, cuts=cuts, events=(*events,))

    def moved(self, boundary: int, change: float) -> TimeGrid:
        """Return the grid with one boundary at a slightly different time."""
        return self.warped(self.times + change * (np.arange(len(self.times)) == boundary))

    def following(self, other: TimeGrid) -> TimeGrid:
        """Return the grid with its time scaled between anchors, so that it has another's events.

        An event stays where it is if it would have to pass a fixed time. All of them do if the two
        grids have different events.
        """
        if list(self.event_at.values()) != list(other.event_at.values()):
            return self
        old = np.array(self.anchors)
        is_fixed = np.isin(old, [old[0], *self.jumps, *self.marks, *self.cuts])
        wanted = {a: b for (a, _), (b, _) in zip(self.events, other.events, strict=True)}
        new = np.where(is_fixed, old, [wanted.get(t, t) for t in old.tolist()])
        while len(crossed := np.flatnonzero(np.diff(new) <= 0)):
            new[crossed], new[crossed + 1] = old[crossed], old[crossed + 1]
        return self.warped(np.interp(self.times, old, new))

    def cut_off(self, n: int, end: float) -> TimeGrid:
        """Return the steps before step n, and one more to a given end."""
        start = self.times[n]
        jumps, marks, cuts = (
            tuple(t for t in role if t <= start) for role in (self.jumps, self.marks, self.cuts)
        )
        times = np.append(self.times[: n + 1], end)
        return replace(self, times=times, jumps=jumps, marks=marks, cuts=cuts, whole=self)

    def with_event(self, n: int, event: tuple[float, str], moves: bool, ends: bool) -> TimeGrid:
        """Return the grid with an event that ends step n, or that `ends` the run there.

        If the step's old end `moves` to the event, the grid gains no boundary.
        """
        events = (*self.events, (event[0], event[1]))
        if ends:
            whole = replace(self, events=(), cuts=())
            return replace(self.cut_off(n, event[0]), events=events, whole=whole)
        times = np.concatenate([self.times[: n + 1], event[:1], self.times[n + 1 + moves :]])
        return replace(self, times=times, events=events)

    def without_events(self) -> TimeGrid:
        """Return the grid for a run that has yet to locate its events, and may end later."""
        if self.whole is None:
            return replace(self, events=()) if self.events else self
        end, size, whole = self.times[-1], self.sizes[-2:].max(), self.whole
        longest = whole.sizes[whole.times[1:] >= min(end, whole.times[-1])].max()
        count = ceil(np.log(max(longest / size, 1.0)) / np.log(GROWTH))
        growing = end + size * np.cumsum(GROWTH ** np.arange(count))
        later = whole.times[whole.times > growing.max(initial=end) + max(longest, size) / 2]
        times = np.concatenate([self.times, growing[growing < whole.times[-1]], later])
        return replace(whole.through(times), cuts=self.cuts)
