"""Measured data in time, as plain numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from numpy.typing import ArrayLike

from gark_fem.arguments import is_same_time
from gark_fem.differences import Array
from gark_fem.errors import InputError

MOST_JUMPS = 200  # A series may force so many step boundaries.
LARGE_JUMP = 0.1  # If it has more jumps, only those above this share of its range count.
FIT_DEGREE = 5  # No method integrates a higher degree exactly.
ROUNDING = 1e-12
EMPTY_CELLS = ("", "nan", "none", "<na>")


@dataclass(frozen=True, eq=False)
class Table:
    """Values at times: linear between them or, with `steps`, each held until the next time.

    A time that is repeated is a jump from its first value to its last. The first and the last value
    hold beyond the ends, where a stage may still read them.
    """

    times: Array
    values: Array
    steps: bool

    @classmethod
    def checked(cls, times: ArrayLike, values: ArrayLike, steps: bool) -> Table:
        """Return the table of two columns, after checking them. Messages count rows from 0."""
        table = cls(column(times, "time"), column(values, "value"), bool(steps))
        rows, count = len(table.times), len(table.values)
        if rows < 2 or not 0 <= rows - count <= table.steps:
            raise InputError(
                f"A TimeSeries needs two or more times and a value for each, but has {rows} times "
                f"and {count} values. With steps=True, the last value may be left out."
            )
        merged, duration = table.times.copy(), float(np.ptp(table.times))
        for row in np.flatnonzero(np.diff(merged) <= ROUNDING * abs(merged[1:])) + 1:
            if is_same_time(merged[row], merged[row - 1], duration):
                merged[row] = merged[row - 1]
            elif merged[row] < merged[row - 1]:
                raise InputError(
                    f"In row {row} of a TimeSeries, the time {merged[row]:.12g} lies before the "
                    f"{merged[row - 1]:.12g} of row {row - 1}. Sort the rows by their times."
                )
        if merged[0] == merged[-1]:
            raise InputError(f"All rows of a TimeSeries have the same time, {merged[0]:.12g}.")
        merged.setflags(write=False)
        return replace(table, times=merged)

    def with_values(self, values: ArrayLike) -> Table:
        return replace(self, values=np.array(values, dtype=float))

    def require_cover(self, start: float, end: float) -> None:
        """Raise an `InputError` unless the times reach from `start` to `end`."""
        slack, last = ROUNDING * max(abs(start), abs(end)), len(self.times) - 1
        if self.times[0] > start + slack or self.times[-1] < end - slack:
            row = 0 if self.times[0] > start + slack else last
            raise InputError(
                f"A TimeSeries does not cover the run from t = {start:g} to {end:g}: its "
                f"{'last' if row else 'first'} row, {row}, has the time {self.times[row]:.12g}. "
                "Add a row, or shorten `t_span`."
            )

    def at(self, t: float, values: Array | None = None) -> float:
        """Return the value at a time.

        If `values` are given, such as a perturbation of the series, they replace the table's.
        """
        row, share = self._place(t)
        values = self.values if values is None else values
        return float(
            values[row] + share * (values[row + 1] - values[row]) if share else values[row]
        )

    def spread(self, t: float, dual: float) -> Array:
        """Return the transpose of `at` applied to `dual`, with an entry for each value."""
        (row, share), result = self._place(t), np.zeros(len(self.values))
        result[row] = (1 - share) * dual
        if share:
            result[row + 1] = share * dual
        return result

    def _place(self, t: float) -> tuple[int, float]:
        """Return the row that starts the interval of a time, and the weight of the next row."""
        row = min(max(int(self.times.searchsorted(t, side="right")) - 1, 0), len(self.times) - 2)
        start, end = self.times[row : row + 2].tolist()
        is_held = self.steps or start == end
        return row, 0.0 if is_held else min(max((t - start) / (end - start), 0.0), 1.0)

    def along(self, times: Array) -> Array:
        """Return the values at many times."""
        if not self.steps:
            return np.interp(times, self.times, self.values)
        return self.values[
            (self.times.searchsorted(times, "right") - 1).clip(0, len(self.times) - 2)
        ]

    def jumps(self, start: float, end: float) -> list[float]:
        """Return the times of the jumps that must be step boundaries.

        If there are very many jumps, only the largest count. Those at the start and the end, also
        but for rounding, cost no step and always count.
        """
        times, sizes = self.times[1 : len(self.values)], abs(np.diff(self.values))
        is_jump = self.steps | (times == self.times[: len(times)])
        sizes[len(self.times) - 2 :] = 0.0  # The last row only ends the series.
        real = times[is_jump & (sizes > 0)]
        near = (t for k in (start, end) for t in real[np.isclose(real, k, 2 * ROUNDING, 0)])
        at_ends = [t for t in near if any(is_same_time(t, k, end - start) for k in (start, end))]
        sizes = sizes * (is_jump & (start < times) & (times < min(end, self.times[-1])))
        least = 0.0
        if np.count_nonzero(sizes) > MOST_JUMPS:
            least = max(
                np.sort(sizes)[-MOST_JUMPS - 1] * (1 + 1e-6), LARGE_JUMP * np.ptp(self.values)
            )
        return list(np.union1d(times[sizes > least], at_ends).tolist())

    def rows(self, start: float, end: float) -> list[float]:
        """Return times at which to read all rows strictly between two times.

        The first value of a repeated time is read just before it.
        """
        times = self.times[self.times.searchsorted(start, "right") : self.times.searchsorted(end)]
        is_repeated = np.diff(times, append=np.inf) == 0
        return list(np.where(is_repeated, np.nextafter(times, -np.inf), times).tolist())

    def extremes(self, start: float, end: float) -> list[float]:
        """Return the times of the lowest and the highest row strictly between two times, if any."""
        first, last = self.times.searchsorted(start, "right"), self.times.searchsorted(end)
        rows = self.values[first:last]
        return (
            [float(self.times[first + k]) for k in (rows.argmin(), rows.argmax())]
            if len(rows)
            else []
        )

    def detail(self, edges: Array) -> tuple[Array, Array]:
        """Return what the best polynomial misses of the series between each two edges.

        The first array holds the root mean square of the misfit, which takes every row into
        account. The second holds its mean over the two ends and the middle of each interval.
        """
        inner = self.times[(edges[0] < self.times) & (self.times < edges[-1])]
        breaks = np.union1d(edges, inner)
        nodes, weights = np.polynomial.legendre.leggauss(FIT_DEGREE + 1)
        piece, widths = edges.searchsorted(breaks[:-1], "right") - 1, np.diff(edges)
        times = breaks[:-1, None] + np.diff(breaks)[:, None] * (1 + nodes) / 2
        shares = (np.diff(breaks) / widths[piece])[:, None] * weights / 2
        places = 2 * (times - edges[piece, None]) / widths[piece, None] - 1
        basis, values = np.polynomial.legendre.legvander(places, FIT_DEGREE), self.along(times)
        fits = np.zeros((len(widths), FIT_DEGREE + 1))
        np.add.at(fits, piece, np.einsum("ip,ipk->ik", shares * values, basis))
        fits *= 2 * np.arange(FIT_DEGREE + 1) + 1
        misfits = values - np.einsum("ipk,ik->ip", basis, fits[piece])
        squares = np.bincount(piece, (shares * misfits**2).sum(axis=1))
        probes = np.array([-1 + 1e-9, 0.0, 1 - 1e-9])
        probed = self.along(edges[:-1, None] + widths[:, None] * (1 + probes) / 2)
        fitted = fits @ np.polynomial.legendre.legvander(probes, FIT_DEGREE).T
        return np.sqrt(squares), (probed - fitted).mean(axis=1)


def column(given: ArrayLike, noun: str, owner: str = "a TimeSeries", gaps: bool = False) -> Array:
    """Return a column of finite floats, as a read-only copy. With `gaps`, empty cells are NaN."""
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    cells = np.asarray(given)
    if cells.ndim != 1 or cells.dtype.kind == "c":
        raise InputError(
            f"The {noun}s of {owner} must be one column of real numbers, not of the shape "
            f"{cells.shape} and the type {cells.dtype}."
        )
    numbers = (
        cells.astype(float) if cells.dtype.kind in "biuf" else np.array(list(map(_number, cells)))
    )
    for row in np.flatnonzero(~np.isfinite(numbers)):
        if not (gaps and str(cells[row]).strip().lower() in EMPTY_CELLS):
            raise InputError(
                f"In row {row} of {owner}, the {noun} is missing or is no finite number: "
                f"{cells[row]!s:.40}. {_advice(cells[row], noun)}"
            )
    numbers.setflags(write=False)
    return numbers


def _advice(cell: object, noun: str) -> str:
    """Return how to turn a column with such a cell into numbers."""
    text = str(cell).strip()
    if isinstance(cell, timedelta | np.timedelta64) or re.fullmatch(r"\d+:\d\d:[\d.]+", text):
        return (
            f"Give durations in seconds: `pandas.to_timedelta({noun}s) / pandas.Timedelta('1s')`."
        )
    if isinstance(cell, date | np.datetime64) or re.match(r"\d+([-./])\d+\1\d+", text):
        return (
            f"Give dates in seconds since the start: with `dates = pandas.to_datetime({noun}s, "
            "utc=True)`, those are `(dates - dates.min()) / pandas.Timedelta('1s')`. If the day "
            "comes before the month, add `dayfirst=True`."
        )
    if re.fullmatch(r"[-+]?[\d.]*,\d+([eE][-+]?\d+)?", text):
        return (
            'If the comma is a decimal mark, read the file with `pandas.read_csv(..., decimal=",")`'
            f', or give `[float(text.replace(",", ".")) for text in {noun}s]`.'
        )
    return "Drop that row, or fill it in."


def _number(cell: object) -> float:
    if isinstance(cell, np.datetime64 | np.timedelta64):  # These would count in their own unit.
        return np.nan
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


class Tabulated:
    """A base class by which code that cannot import `TimeSeries` recognises one."""

    table: Table


class Signal:
    """A table as one system reads it. Its value can be held fixed for a while."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._held: float | None = None

    def at(self, t: float) -> float:
        return self.table.at(t) if self._held is None else self._held

    @contextmanager
    def held(self, value: float) -> Iterator[None]:
        """Give the signal one value at all times, to measure how the system responds to it."""
        self._held = value
        try:
            yield
        finally:
            self._held = None
