"""The error that the detail of a measured series causes between the stages.

Dense sampling would still pass over most of 100,000 rows. But the rows are known, so it is enough
to find in each step how much the goal changes with the series. The detail is read from the rows.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from numpy.typing import NDArray

from gark_fem.series import ROUNDING, Signal, Table
from gark_fem.stepping import Array, LinearGoal, Step, System, Trajectory, Vec, combine


@contextmanager
def holding(signals: Sequence[Signal], values: Sequence[float]) -> Iterator[None]:
    """Hold each signal at its value."""
    with ExitStack() as stack:
        for signal, value in zip(signals, values, strict=True):
            stack.enter_context(signal.held(value))
        yield


def with_boundary(system: System, t: float, y: Vec) -> Vec:
    """Return a state with the boundary data of a time, which a goal may read directly."""
    if system.boundary is None or not system.moving_boundary:
        return y
    result = y.copy()
    result.array_w[system.fixed] = system.boundary.value(t).array_r[system.fixed]
    return result


class SeriesDetail:
    """The sensitivity of each goal to each series in each step, and the errors that follow."""

    def __init__(self, run: Trajectory, timed: Collection[str]) -> None:
        """`timed` names the physics that read the time."""
        self._run, self._timed = run, sorted(timed)
        self._tables = [signal.table for signal in run.solvers(0).system.signals]
        self._rates: defaultdict[str, Array] = defaultdict(
            lambda: np.zeros((len(self._tables), len(run.grid)))
        )
        """The change of each goal with the integral of each series over each step."""
        self._detail = cache(self._detail_of)
        self.floors: dict[str, Array] = {}
        """Step errors of some goals that add up, and that no halving is known to reduce."""
        self._seen: list[list[float]] = [[] for _ in self._tables]
        """The lowest and the highest value of each series at the stages of each step."""

    def note_stages(self, step: Step) -> None:
        """Record what the stages of a step have read of each series."""
        for table, seen in zip(self._tables, self._seen, strict=True):
            values = table.along(np.array(step.times))
            seen += [values.min(), values.max()]

    def lost(self, name: str, share: float, selects: bool) -> NDArray[np.bool_]:
        """Return which steps hold a value that is far from all that the stages have read.

        Such a value makes up at least `share` of the range that it spans with them, which noise
        does not. It counts only where the adjoint is no guide: if its weight vanishes, or if the
        goal `selects` a moment, as a peak does.
        """
        grid = self._run.grid
        times, lost = grid.times, np.zeros(len(grid), dtype=bool)
        for table, seen, rates in zip(self._tables, self._seen, self._rates[name], strict=True):
            low, high = min(seen), max(seen)
            beyond = np.maximum(table.values - high, low - table.values)
            is_far = beyond >= share * (beyond + high - low)
            is_far &= beyond > ROUNDING * max(abs(low), abs(high))
            rows = table.times[: len(table.times) - table.steps]
            rows = rows[is_far[: len(rows)] & (grid.first_time < rows) & (rows < grid.last_time)]
            steps = times.searchsorted(rows[~np.isin(rows, times)]) - 1
            lost[steps] |= selects | (rates[steps] == 0)
        return lost

    def add(self, name: str, n: int, goal: LinearGoal, adjoints: Sequence[Vec]) -> None:
        """Measure how a goal changes with each series in step n.

        The differences span the series' range in the step, so that they also see a quadratic
        effect. The other series are held in the middle, at the times of this one's extremes, and
        at their own farthest values, so that a product of pulses is seen too.
        """
        start, end = self._run.grid.reach(n)
        solvers, middle = self._run.solvers(n), self._middle(n)
        signals = solvers.system.signals
        rows = [signal.table.extremes(start, end) for signal in signals]
        if not any(rows):
            return
        weights = [solvers.solve_mass(adjoint, transpose=True) for adjoint in adjoints]
        values = [
            signal.table.along(np.array([start, *times, end])) - signal.at(middle)
            for signal, times in zip(signals, rows, strict=True)
        ]
        centre = np.array([signal.at(middle) for signal in signals])
        farthest = centre + [each[abs(each).argmax()] for each in values]
        for k, signal in enumerate(signals):
            if not rows[k]:
                continue
            others, rates = [*signals[:k], *signals[k + 1 :]], list[float]()
            settings = [centre, farthest, *([each.at(t) for each in signals] for t in rows[k])]
            offsets = sorted({values[k].min(), values[k].max()} - {0.0})
            for setting in sorted({tuple(np.delete(each, k).tolist()) for each in settings}):
                with holding(others, setting):
                    rates += [self._rate(n, goal, weights, signal, offset) for offset in offsets]
            self._rates[name][k, n] = max(np.nan_to_num(rates), key=abs, default=0.0)

    def errors(self, name: str, halvings: int) -> Array:
        """Return step errors whose 2-norm is the size of the error after some halvings.

        Stages that fall anywhere in the detail give errors of random signs. A series whose period
        fits the steps gives errors of one sign, and those add up.
        """
        total = np.zeros(len(self._run.grid))
        for table, rates in zip(self._tables, self._rates[name], strict=True):
            if rates.any():
                sizes, means = self._detail(table, halvings) * rates[:, None]
                errors = np.linalg.norm(sizes, axis=1)
                aligned = abs(means.sum()) / (np.linalg.norm(errors) or 1.0)
                total = np.hypot(total, errors * max(aligned, 1.0))
        floor = self.floors.get(name, 0 * total)
        return np.maximum(total, floor * floor.sum() / (float(np.linalg.norm(floor)) or 1.0))

    def size(self, name: str, halvings: int) -> float:
        return float(np.linalg.norm(self.errors(name, halvings)))

    def _detail_of(self, table: Table, level: int) -> Array:
        """Return `Table.detail` times the length, by step and by part of the step."""
        times, count = self._run.grid.times, 2**level
        edges = np.interp(np.arange(count * (len(times) - 1) + 1) / count, range(len(times)), times)
        return (np.array(table.detail(edges)) * np.diff(edges)).reshape(2, -1, count)

    def _middle(self, n: int) -> float:
        return float(self._run.grid.times[n : n + 2].mean())

    def _rate(
        self, n: int, goal: LinearGoal, weights: Sequence[Vec], signal: Signal, offset: float
    ) -> float:
        """Return the largest difference quotient of `_weighted` for one offset of a signal."""
        before = self._weighted(n, goal, weights)
        with signal.held(signal.at(self._middle(n)) + offset):
            changes = (self._weighted(n, goal, weights) - before) / offset
        return float(changes[abs(changes).argmax()])

    def _weighted(self, n: int, goal: LinearGoal, weights: Sequence[Vec]) -> Array:
        """Return the goal's integrand plus the weighted slopes, in the middle of a step."""
        step = self._run.step(n)
        system, t, y = step.system, self._middle(n), step.end
        slopes = [(1.0, system.physics[name].value(t, y)) for name in self._timed]
        if system.boundary is not None and system.moving_boundary:
            data, terms = system.boundary.value(t), system.physics.values()
            slopes += [(1.0, term.tangent(t, y, data)) for term in terms if term.degree != 0]
        if system.structure.general_mass:
            slopes.append((-1 / step.h, system.mass.value(t, y)))
        slope = combine(slopes) if slopes else system.zeros()
        y = with_boundary(system, t, y)
        integrand = sum(
            w * system.goals[k].parts["running"].value(t, y) for k, w in goal.running(n).items()
        )
        return integrand + np.array([weight.dot(slope) for weight in weights])
