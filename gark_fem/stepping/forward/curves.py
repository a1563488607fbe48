"""The course over time of a reading that is known at the step boundaries, and its peak."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import perm

from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.vectors import Array, Indices

ZOOMS, POINTS = 14, 9  # Each zoom narrows the place of a maximum fourfold.
ROUNDING = 1e-12  # A weight of this share of the largest is what rounding leaves of zero.
AMPLIFICATION = 10  # A stencil may amplify its values this many times more than on equal steps.
CROWDED = 0.5  # Moments closer together than this share of a step may be skipped in its stencil.


class Moment(NamedTuple):
    """The state at a step boundary, with the data of the step that ends or starts there."""

    boundary: int
    starts: bool = False

    def time(self, grid: TimeGrid) -> float:
        n = self.boundary - (not self.starts)
        return grid.stage_times(n, np.array([float(not self.starts)]))[0]


@dataclass(frozen=True, eq=False)
class Curve:
    """Values at moments, joined in each step by the polynomial through the nearest of them.

    None reaches across a jump or an event, and a step beside much shorter ones avoids their
    crowded moments. The weights of the values depend on the time alone, so the peak is a convex
    function of the values, and those weights are its gradient.
    """

    grid: TimeGrid
    moments: list[Moment]
    values: Array
    degree: int
    window: tuple[float, float]

    @property
    def heights(self) -> Array:
        """The largest value in each step, or −∞ outside the window."""
        return self._maxima[0]

    @cached_property
    def step(self) -> int:
        return int(self.heights.argmax())

    @property
    def peak(self) -> float:
        return float(self.heights[self.step])

    @property
    def time(self) -> float:
        share = self._maxima[1][self.step]
        return float(np.interp(share, [0, 1], self.grid.times[self.step : self.step + 2]))

    @cached_property
    def owners(self) -> Indices:
        """The step that each moment belongs to."""
        boundaries, starts = np.array(self.moments).T
        return np.array(boundaries - 1 + starts)

    def of_halves(self, finer: "Curve") -> Array:
        """Return the values that a curve with half the steps has at this one's moments."""
        known = dict(zip(finer.moments, finer.values, strict=True))
        return np.array([known[Moment(2 * n, starts)] for n, starts in self.moments])

    def steps_around(self, n: int) -> range:
        """Return the steps that the polynomial of step n spans."""
        steps, stencils, _ = next(fit for fit in self._fits if n in fit[0])
        boundaries = [self.moments[k].boundary for k in stencils[n - steps.start]]
        return range(min(n, *boundaries), max(n + 1, *boundaries))

    def basis(self, steps: Indices, times: Array, order: int = 0) -> csr_array:
        """Return the matrix from the values to a derivative at some times in their steps."""
        ends = self.grid.times
        sizes = (ends[steps + 1] - ends[steps])[:, None]
        entries = [(np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))]
        for span, stencils, inverses in self._fits:
            if len(rows := np.flatnonzero((span.start <= steps) & (steps < span.stop))):
                local, powers = steps[rows] - span.start, np.arange(stencils.shape[1])
                shares = (times[rows] - ends[steps[rows]])[:, None] / sizes[rows]
                terms = perm(powers, order) * shares ** (powers - order).clip(0)
                weights = np.einsum("nk,nkj->nj", terms, inverses[local]) / sizes[rows] ** order
                i, j = np.nonzero(abs(weights) > ROUNDING * abs(weights).max(1, keepdims=True))
                entries.append((weights[i, j], rows[i], stencils[local][i, j]))
        data, *places = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((data, tuple(places)), shape=(len(steps), len(self.values)))

    @cached_property
    def _fits(self) -> list[tuple[range, Indices, Array]]:
        """The steps of each span between breaks, with a stencil and a matrix for each step.

        A stencil lists moments. The inverse Vandermonde matrix turns their values into a polynomial
        in the share of the step. A stencil of lower degree is padded with moments of no weight.
        """
        grid = self.grid
        fits: list[tuple[range, Indices, Array]] = []
        boundaries, owners = np.array(self.moments)[:, 0], self.owners
        for a, b in pairwise([0, *grid.breaks, len(grid)]):
            in_span, steps = np.flatnonzero((a <= owners) & (owners < b)), np.arange(a, b)
            ends = grid.times[steps[:, None] + np.arange(2)]
            times, lefts = grid.times[boundaries[in_span]], steps - boundaries[in_span[0]]
            stencils, sizes = _stencils(times, lefts, ends, min(self.degree + 1, len(in_span)))
            shares = _shares(times[stencils], ends)
            inverses = np.zeros((*stencils.shape, stencils.shape[1]))
            for size in np.unique(sizes):
                powers = shares[sizes == size, :size, None] ** np.arange(size)
                inverses[sizes == size, :size, :size] = np.linalg.inv(powers)
            fits.append((range(a, b), in_span[stencils], inverses))
        return fits

    @cached_property
    def _maxima(self) -> tuple[Array, Array]:
        """The height of each step's maximum, and the share of the step at which it lies."""
        heights, places = np.empty((2, len(self.grid)))
        for steps, stencils, inverses in self._fits:
            values, rows = self.values[stencils], np.arange(len(steps))
            coefficients = np.einsum("nkj,nj->kn", inverses, values - values[:, :1])[:, :, None]
            best, reach = np.full(len(steps), 0.5), 0.5
            for _ in range(ZOOMS):
                shares = (best[:, None] + np.linspace(-reach, reach, POINTS)).clip(0, 1)
                found = np.polynomial.polynomial.polyval(shares, coefficients, tensor=False)
                best, reach = shares[rows, found.argmax(axis=1)], 2 * reach / (POINTS - 1)
            heights[steps], places[steps] = found.max(axis=1) + values[:, 0], best
        return np.where(self.grid.inside(self.window), heights, -np.inf), places


def _stencils(times: Array, lefts: Indices, ends: Array, count: int) -> tuple[Indices, Indices]:
    """Return a stencil among the times for each step, and how many of its entries are in use.

    Each step has its two `ends`, and starts at the time that `lefts` names. The centred stencil
    stays unless it amplifies too much. Then the best shifted one is tried, then the best that skips
    crowded times, and then both with one degree less.
    """
    stencils = (lefts + 1 - (count + 1) // 2).clip(0, len(times) - count)[:, None]
    stencils, sizes = stencils + np.arange(count), np.full(len(lefts), count)
    limits = AMPLIFICATION * _lebesgue((stencils - lefts[:, None]).astype(float))
    poor = np.flatnonzero(_lebesgue(_shares(times[stencils], ends)) > limits)
    for size, gap in product(range(count, 1, -1), (0, CROWDED)):
        if not len(poor):
            break
        rivals = _rivals(times, lefts[poor], gap * np.diff(ends[poor])[:, 0], size)
        constants = np.array([_lebesgue(_shares(times[each], ends[poor])) for each in rivals])
        best = rivals[constants.argmin(axis=0), np.arange(len(poor))]
        stencils[poor], sizes[poor] = best[:, np.arange(count).clip(max=size - 1)], size
        poor = poor[constants.min(axis=0) > limits[poor]]
    return stencils, sizes


def _rivals(times: Array, lefts: Indices, gaps: Array, size: int) -> Indices:
    """Return all stencils of a size that contain each step, with other times over a gap apart.

    A stencil that runs out of times repeats one.
    """
    line = [lefts, lefts + 1]
    for _ in range(size - 2):
        before = np.searchsorted(times, times[line[0]] - gaps) - 1
        after = np.searchsorted(times, times[line[-1]] + gaps, side="right")
        before = np.where(before < 0, line[0], before)
        after = np.where(after == len(times), line[-1], after)
        line = [before, *line, after]
    return np.array([np.column_stack(line[k : k + size]) for k in range(size - 1)])


def _shares(times: Array, ends: Array) -> Array:
    """Return each row of times as shares of the step with those ends."""
    return np.array((times - ends[:, :1]) / np.diff(ends))


def _lebesgue(nodes: Array) -> Array:
    """Return how much each row of nodes can amplify values on [0, 1], or ∞ if a node repeats."""
    samples, total = np.linspace(0, 1, POINTS)[:, None, None], np.zeros((POINTS, len(nodes)))
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in range(nodes.shape[1]):
            others = np.delete(nodes, k, axis=1)
            total += abs(((samples - others) / (nodes[:, [k]] - others)).prod(axis=2))
    return np.where(np.isnan(total).any(axis=0), np.inf, total.max(axis=0))
