"""Where a function of the time and the state jumps along a run, found by bisection in each step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from gark_fem.errors import InputError
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.solving.equations import field_sizes
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Array, Vec, irregular

VISIBLE = 1e-4  # A jump counts above this share of the function there, and its square of the most.
ROUNDING = 1e-12  # Rounding moves the state by far less than this share of its size.
NARROWEST = 2.0**-44  # This share of a step is near rounding.
BEYOND = 2.0**-10  # The search goes this share of a step past the ends of the run.
MOST_IN_A_STEP = 8

Reading = Callable[[System, float, Vec], Vec | float]


def goal_reading(name: str, kind: str) -> Reading:
    return lambda system, t, y: system.goals[name].parts[kind].value(t, y)


def jumps_along(
    run: Trajectory, read: Reading, steps: list[int]
) -> Iterator[tuple[Path, float, bool]]:
    """Yield the path of each jump, the place on it, and whether that is strictly inside the run.

    A state that starts or ends on its threshold does not cross it.
    """
    sizes = np.array([_size_at(run, read, n + 1) for n in steps])
    scales, last = np.maximum(sizes, VISIBLE * sizes.max(axis=0, initial=0)), len(run.grid) - 1
    for n, scale in zip(steps, scales, strict=True):
        path = Path(read, run, n, scale)
        yield from ((path, k, bool(n or k)) for k in islice(path.jumps(), MOST_IN_A_STEP))
        for start in [-BEYOND] * (n == 0) + [1.0] * (n == last):
            with suppress(InputError):  # The function need not be defined there.
                yield from ((path, k, False) for k in islice(path.jumps(start, BEYOND), 1))


def _size_at(run: Trajectory, read: Reading, boundary: int) -> Array:
    """Return the size of a function at a step's end, or beside it if its terms cancel there.

    The way that the state has come says how far beside, since its size may be a mere offset.
    """
    system, t, y = run.system_at(boundary), float(run.grid.times[boundary]), run.state_at(boundary)
    reach = 0.01 * abs(y - run.starts[run.slab_of[boundary - 1]]) + ROUNDING / VISIBLE * abs(y)
    sizes = [_sizes(system, read(system, t, k)) for k in (y, y + reach * irregular(y))]
    return np.array(np.nan_to_num(sizes, posinf=0).max(axis=0))


class Path:
    """A function on the path from a step's start to its end."""

    def __init__(self, read: Reading, run: Trajectory, n: int, scale: Array) -> None:
        self.n, self.step, self._read, self._times = n, run.step(n), read, run.grid.times[n : n + 2]
        self._values: dict[float, Vec | float] = {}
        self._scale = np.maximum(scale, _sizes(self.step.system, self._value(0.0))).clip(1e-300)

    def point(self, share: float) -> tuple[float, Vec]:
        return float(self._times @ [1 - share, share]), self.step.along(share)

    def sides(self, share: float) -> list[tuple[float, Vec]]:
        """Return the time and the state just before and just after a jump that was found."""
        return [self.point(share), self.point(share + NARROWEST)]

    def jumps(self, start: float = 0.0, width: float = 1.0) -> Iterator[float]:
        """Yield the place of each jump in an interval, by bisection.

        A third difference is at least as large as a jump. Without one, it falls with the width.
        """
        a, b, c, d, e = (self._value(start + k * width / 4) for k in range(5))
        if (
            not VISIBLE
            < max(self.size(a - 3 * (b - c) - d), self.size(b - 3 * (c - d) - e))
            < np.inf
        ):
            return
        if width <= NARROWEST:
            yield start
            return
        for half in (start, start + width / 2):
            yield from self.jumps(half, width / 2)

    def size(self, change: Vec | float) -> float:
        return float((_sizes(self.step.system, change) / self._scale).max())

    def _value(self, share: float) -> Vec | float:
        if share not in self._values:
            self._values[share] = self._read(self.step.system, *self.point(share))
        return self._values[share]


def _sizes(system: System, value: Vec | float) -> Array:
    return np.array([abs(value)]) if isinstance(value, float) else field_sizes(system, [value])
