"""A new grid of steps, given the size that is wanted in each old step."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gark_fem.discretization import Discretization
from gark_fem.methods import Bdf
from gark_fem.stepping import Array, TimeGrid
from gark_fem.tuning import Tuning

SLACK = 2.0**0.5  # This is the worst that rounding a size to a power of two can do.
TIE = 1e-6


def shortest(grid: TimeGrid) -> Array:
    """Return the least size in each step that floating point can still quarter."""
    ends = np.maximum(abs(grid.times[:-1]), abs(grid.times[1:]))
    return 256 * np.spacing(ends)


def with_step_sizes(
    present: Discretization, wanted: Array, order: int, tuning: Tuning, errors: Array | None = None
) -> Discretization:
    """Return the discretization with steps of about the wanted sizes.

    The sizes are rounded to powers of two only for a PDE, whose factorisations are worth saving.
    """
    rounded_for = order if present.meshes else None
    price = _price_of_a_size(present, tuning)
    grid = redistributed(present.grid, wanted, rounded_for, tuning.grading, errors, price)
    return replace(present, grid=grid)


def _price_of_a_size(present: Discretization, tuning: Tuning) -> float:
    """Return what the factorisations for one more step size cost, as a number of steps.

    Those of a chain of cells are nearly free, and those of a nonlinear physics are not kept.
    """
    model = present.model
    if present.dimension < 2 or not model.traits.linear.issuperset(model.problem.implicit):
        return 0.0
    dofs = present.predicted_dofs(None)
    return tuning.factorisation_steps * dofs / (dofs + tuning.step_overhead)


def with_planned_steps(
    present: Discretization, errors: Array, pieces: Array, order: float, tuning: Tuning
) -> Discretization:
    """Return the discretization with each step cut into `pieces`, given each step's error.

    A stiff problem forgets its errors, so that the last step may hold nearly all of them. The same
    then holds within that step, and only its end needs the short steps.
    """
    grid, sizes = present.grid, present.grid.sizes
    wanted, planned = sizes / pieces, errors * pieces**-order
    if len(grid) > 1 and pieces[-1] > 2 and errors[:-1].sum() < tuning.forgetting * errors[-1]:
        share = max(errors[:-1].sum() / errors[-1], 1 / pieces[-1])
        grid = replace(grid, times=np.insert(grid.times, -1, grid.times[-1] - share * sizes[-1]))
        wanted, planned = np.insert(wanted, -1, sizes[-1]), np.insert(planned, -1, 0.0)
        if not isinstance(present.method, Bdf):
            tuning = replace(tuning, grading=tuning.steep_grading)
    return with_step_sizes(replace(present, grid=grid), wanted, ceil(order), tuning, planned)


def redistributed(
    grid: TimeGrid,
    wanted: Array,
    order: int | None,
    grading: float,
    errors: Array | None = None,
    price: float = 0.0,
) -> TimeGrid:
    """Return steps of about the wanted sizes between the same anchors.

    They are smoothly graded, except across a jump or an event, where every method starts afresh.
    If the method's `order` is given, the sizes between two anchors differ by powers of two only,
    so that few matrices are factorised. That rounding does not add to the `errors` that the old
    steps would have with the wanted sizes. Each different size counts as `price` steps.
    """
    wanted, options = np.maximum(wanted, shortest(grid)), []
    for first, last in pairwise([0, *grid.breaks, len(grid)]):
        old = grid.times[first : last + 1]
        times, count = _counting_function(old, wanted[first:last], grading)
        planned = count
        if errors is not None:
            planned = np.interp(times, old, np.append(0, errors[first:last].cumsum()))
        for a, b in pairwise(np.flatnonzero(np.isin(times, grid.anchors))):
            span = times[a : b + 1], count[a : b + 1] - count[a]
            options.append(
                [_even(*span)] if order is None else _dyadic(*span, planned[a : b + 1], order)
            )
    pieces = [steps[:-1] for steps in _cheapest(options, price)]
    return replace(grid, times=np.concatenate([*pieces, grid.times[-1:]]))


def _cheapest(options: list[list[Array]], price: float) -> list[Array]:
    """Return one option for each span, so that their steps and their different sizes cost little.

    Each span in turn gets its best option, given the sizes that the others have by then.
    """
    sizes = [[set(np.log2(np.diff(steps)).round(6).tolist()) for steps in each] for each in options]
    chosen: dict[int, int] = {}
    used: Counter[float] = Counter()
    for span in [*range(len(options))] * 2:
        used -= Counter(sizes[span][chosen[span]] if span in chosen else ())
        costs = [
            len(steps) + price * len(new - used.keys())
            for steps, new in zip(options[span], sizes[span], strict=True)
        ]
        chosen[span] = int(np.argmin(costs))
        used.update(sizes[span][chosen[span]])
    return [options[span][k] for span, k in chosen.items()]


def _counting_function(times: Array, wanted: Array, grading: float) -> tuple[Array, Array]:
    """Return times and N(t) = ∫ dt / h, where h is the largest graded function below `wanted`."""
    while True:
        middles, widths = (times[:-1] + times[1:]) / 2, np.diff(times)
        rise = grading * (middles - times[0])
        forward = np.minimum.accumulate(wanted - rise) + rise
        backward = np.minimum.accumulate((wanted + rise)[::-1])[::-1] - rise
        sizes = np.clip(np.minimum(forward, backward), wanted.min(), wanted)
        # Where the sizes are graded, a piece must be short to show their variation.
        around = sliding_window_view(np.pad(sizes, 1, mode="edge"), 3)
        steep = around.min(axis=1) < (1 - grading) * around.max(axis=1)
        split = (widths > sizes / 2) & (steep | (sizes < (1 - TIE) * wanted))
        if not split.any():
            return times, np.append(0.0, np.cumsum(widths / sizes))
        times = np.sort(np.concatenate([times, middles[split]]))
        wanted = np.repeat(wanted, 1 + split)


def _even(times: Array, count: Array) -> Array:
    """Return the boundaries of steps that each take the same share of the count N(t)."""
    steps = max(1, ceil(count[-1] - TIE))
    return np.interp(np.linspace(0, count[-1], steps + 1), count, times)


def _dyadic(times: Array, count: Array, errors: Array, order: int) -> list[Array]:
    """Return choices of steps, all from halving equal ones, that are as accurate as those wanted.

    A step over which the count grows by c has c^order times the planned error. That is the growth
    of `errors` over it and, for what the plan does not know of, the growth of the count.
    """
    longest = (np.diff(times) / np.diff(count).clip(1e-300)).max()
    fewest = max(1, int((times[-1] - times[0]) / longest / SLACK))
    natural = max(1, ceil(count[-1] - TIE))
    start_counts = np.unique(np.geomspace(fewest, 2 * fewest + 2, 12).round().astype(int))
    # More steps to start from leave fewer different sizes.
    start_counts = np.append(start_counts, 2 ** np.arange(4) << (2 * fewest).bit_length())
    candidates = [np.linspace(times[0], times[-1], natural + 1)]
    candidates += [
        _halved_until(np.linspace(times[0], times[-1], start_count + 1), times, count, most)
        for start_count in start_counts
        for most in np.linspace(1.0, SLACK, 4)
    ]

    def accurate(steps: Array) -> bool:
        shares = np.diff(np.interp(steps, times, count))
        planned = np.array([shares, np.diff(np.interp(steps, times, errors))])
        no_worse = planned @ shares**order <= planned.sum(axis=1) * (1 + TIE) ** (order + 1)
        return bool(shares.max() <= SLACK + TIE and no_worse.all())

    return list(filter(accurate, candidates))


def _halved_until(steps: Array, times: Array, count: Array, most: float) -> Array:
    """Return step boundaries, halved until the count grows by at most `most` over each step."""
    while (long := np.diff(np.interp(steps, times, count)) > most + TIE).any():
        steps = np.sort(np.concatenate([steps, (steps[:-1] + steps[1:])[long] / 2]))
    return steps
