"""Jumps that move with a parameter or the state, whose motion no discrete derivative follows.

Between two quadrature points or stages, such a jump moves without any effect on the run. So its
share of the derivative would silently be zero.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import islice

import numpy as np

from gark_fem.derivatives.variations import moved, parameter_direction
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError
from gark_fem.stepping import Array, Step, System, Trajectory, Vec, combine, field_sizes, irregular

VISIBLE = 1e-4  # A jump counts above this share of the function there, and its square of the most.
NARROWEST = 2.0**-44  # This share of a step is near rounding.
BEYOND = 2.0**-10  # The search goes this share of a step past the ends of the run.
MOST_IN_A_STEP = 8
NUDGE = 1e-8  # A relative move of this size carries a jump far across that share.
BESIDE = 0.01  # A move of this relative size changes the height of a jump only a little.
SMOOTH = "smooth the switch over a short width, as in (1 + tanh(distance / width)) / 2"

Reading = Callable[[System, float, Vec], Vec | float]


def refuse_moving_jumps(
    discretization: Discretization, run: Trajectory, labels: Mapping[str, str] | None = None
) -> None:
    """Raise an `InputError` if a derivative of a run would miss the motion of a jump. Collective.

    `labels` holds the parameters whose derivatives are wanted, each with the name by which the user
    knows it. By default they are all of the problem's.
    """
    if labels is None:
        labels = {name: name for name in discretization.model.problem.parameters}
    for name in (k for k in labels if k in discretization.model.parameters_of_jumps):
        raise _by_parameter(
            labels[name], "a jump of the data, a point across a jump, or an end of the time"
        )

    @cache
    def beside(name: str, sign: int) -> System:
        values = discretization.model.parameter_values()[name]
        change = sign * BESIDE * parameter_direction(values, [])
        return moved(discretization, {name: values + change}).spaces().solvers(0).system

    # Those of a form are known by now.
    parameters = () if discretization.meshes else labels
    for label, read, steps in _readings(run):
        for path, share, is_inside in _jumps(run, read, steps):
            (t, y), after, system = (
                path.point(share),
                path.point(share + NARROWEST),
                path.step.system,
            )
            height = path.size(read(system, *after) - read(system, t, y))
            what, sizes = f"a jump of {label} at t = {t:.6g}", abs(y) + abs(path.step.end - y)
            nudge = NUDGE * sizes * (1 + irregular(y) / 2)
            across = path.size(read(system, t, y + nudge) - read(system, t, y - nudge))
            if is_inside and across > max(height, VISIBLE) / 2:
                raise InputError(
                    f"The state decides when there is {what}, and the derivatives would miss how "
                    f"that moment moves. To get them, {SMOOTH}."
                )
            for name in parameters:
                others = (beside(name, sign) for sign in (1, -1))
                if all(
                    path.size(read(k, *after) - read(k, t, y)) < BESIDE * height for k in others
                ):
                    raise _by_parameter(name, what)


def _by_parameter(name: str, what: str) -> InputError:
    return InputError(
        f"The parameter {name!r} moves {what}, and its derivative would miss that. Leave it out of "
        f"`parameters`, or {SMOOTH}."
    )


def _readings(run: Trajectory) -> Iterator[tuple[str, Reading, list[int]]]:
    """Yield all that may jump with the state, with its label and the steps in which it counts.

    A running goal that is a form follows its own jumps in time.
    """
    system, steps = run.solvers(0).system, list(range(len(run.grid)))
    if system.structure.steady:
        return
    if system.mass.jumps is not False:
        yield "the mass", lambda system, t, y: system.mass.value(t, y), steps
    for name, term in system.physics.items():
        if term.jumps is not False:
            yield f"the physics {name!r}", partial(_physics, name), steps
    for name, goal in system.goals.items():
        if goal.running is not None and goal.running.jumps is None:
            inside = np.flatnonzero(run.grid.inside(goal.window)).tolist()
            yield f"the goal {name!r}", partial(_running, name), inside


def _physics(name: str, system: System, t: float, y: Vec) -> Vec:
    return system.physics[name].value(t, y)


def _running(name: str, system: System, t: float, y: Vec) -> float:
    return system.goals[name].parts["running"].value(t, y)


def _jumps(run: Trajectory, read: Reading, steps: list[int]) -> Iterator[tuple[_Path, float, bool]]:
    """Yield the path of each jump, the place on it, and whether that is strictly inside the run.

    A state that starts or ends on its threshold does not cross it.
    """
    sizes = np.array([_size_at(run, read, n + 1) for n in steps])
    scales, last = np.maximum(sizes, VISIBLE * sizes.max(axis=0, initial=0)), len(run.grid) - 1
    for n, scale in zip(steps, scales, strict=True):
        path = _Path(read, run.step(n), run.grid.times[n : n + 2], scale)
        yield from ((path, k, bool(n or k)) for k in islice(path.jumps(), MOST_IN_A_STEP))
        for start in [-BEYOND] * (n == 0) + [1.0] * (n == last):
            with suppress(InputError):  # The function need not be defined there.
                yield from ((path, k, False) for k in islice(path.jumps(start, BEYOND), 1))


def _size_at(run: Trajectory, read: Reading, boundary: int) -> Array:
    """Return the size of a function at a step's end, or beside it if its terms cancel there."""
    system, t, y = run.system_at(boundary), float(run.grid.times[boundary]), run.state_at(boundary)
    sizes = [_sizes(system, read(system, t, k)) for k in (y, y * (1 + BESIDE * irregular(y)))]
    return np.array(np.nan_to_num(sizes, posinf=0).max(axis=0))


class _Path:
    """A function on the straight line from a step's start to its end."""

    def __init__(self, read: Reading, step: Step, times: Array, scale: Array) -> None:
        self.step, self._read, self._times = step, read, times
        self._values: dict[float, Vec | float] = {}
        self._scale = np.maximum(scale, _sizes(step.system, self._value(0.0))).clip(1e-300)

    def point(self, share: float) -> tuple[float, Vec]:
        state = combine([(1 - share, self.step.start), (share, self.step.end)])
        return float(self._times @ [1 - share, share]), state

    def jumps(self, start: float = 0.0, width: float = 1.0) -> Iterator[float]:
        """Yield the place of each jump in an interval, by bisection.

        The fourth difference is at least as large as a jump. Without one, it falls with the width.
        """
        a, b, c, d, e = (self._value(start + k * width / 4) for k in range(5))
        if not VISIBLE < self.size(a - 4 * b + 6 * c - 4 * d + e) < np.inf:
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
