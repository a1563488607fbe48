"""Jumps that move with a parameter or the state, whose motion no discrete derivative follows.

Between two quadrature points or stages, such a jump moves without any effect on the run. So its
share of the derivative would silently be zero.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial

import numpy as np

from gark_fem.derivatives.variations import moved, parameter_direction
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError
from gark_fem.stepping import Array, Step, System, Trajectory, Vec, combine, field_sizes, irregular

VISIBLE = 1e-4  # A jump counts if it exceeds this share of the function's largest value.
HALVINGS = 44  # What is left of a step after so many is near rounding.
NUDGE = 1e-8  # A relative move of this size carries a jump far across what is left.
BESIDE = 0.01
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
        raise _by_parameter(labels[name], "a jump of the data, or an end of the time")

    @cache
    def nudged(name: str, sign: int) -> System:
        values = discretization.model.parameter_values()[name]
        change = sign * NUDGE * parameter_direction(values, [])
        return moved(discretization, {name: values + change}).spaces().solvers(0).system

    # Those of a form are known by now.
    parameters = () if discretization.meshes else labels
    for label, read, steps in _readings(run):
        for jump in _jumps(run, read, steps):
            (t, y), system = jump.point(jump.share), jump.step.system
            what, sizes = f"a jump of {label} at t = {t:.6g}", abs(y) + abs(jump.step.end - y)
            nudge = NUDGE * sizes * (1 + irregular(y) / 2)
            if jump.lies_between(read(system, t, y + nudge), read(system, t, y - nudge)):
                raise InputError(
                    f"The state decides when there is {what}, and the derivatives would miss how "
                    f"that moment moves. To get them, {SMOOTH}."
                )
            for name in parameters:
                if jump.lies_between(read(nudged(name, 1), t, y), read(nudged(name, -1), t, y)):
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


def _jumps(run: Trajectory, read: Reading, steps: list[int]) -> Iterator[_Search]:
    """Yield the jump in each step that has one. A state that starts on its threshold has none."""
    scale = np.zeros(1)
    for n in steps:
        # At a state beside the run, the terms of a constraint or a balance do not cancel.
        system, t, y = run.system_at(n + 1), float(run.grid.times[n + 1]), run.state_at(n + 1)
        for state in (y, y * (1 + BESIDE * irregular(y))):
            scale = np.maximum(
                scale, np.nan_to_num(_sizes(system, read(system, t, state)), posinf=0)
            )
    for n in steps:
        search = _Search(read, run.step(n), run.grid.times[n : n + 2], scale)
        if search.finds_jump() and (n or search.share):
            yield search


class _Search:
    """A bisection for a jump of a function, on the straight path from a step's start to its end.

    The second difference over an interval is about as large as a jump in it. Without a jump, it
    falls as the interval shrinks.
    """

    def __init__(self, read: Reading, step: Step, times: Array, scale: Array) -> None:
        self.step, self._read, self._times = step, read, times
        self.share, self._height = 0.0, 0.0
        self._values: dict[float, Vec | float] = {}
        self._scale = np.maximum(scale, _sizes(step.system, self._value(0.0))).clip(1e-300)

    def point(self, share: float) -> tuple[float, Vec]:
        state = combine([(1 - share, self.step.start), (share, self.step.end)])
        return float(self._times @ [1 - share, share]), state

    def finds_jump(self) -> bool:
        for width in 0.5 ** np.arange(1, HALVINGS + 1):
            halves = self.share, self.share + width
            self._height, self.share = max((self._bend(start, width), start) for start in halves)
            if not VISIBLE < self._height < np.inf:
                return False
        return True

    def lies_between(self, one: Vec | float, other: Vec | float) -> bool:
        """Return whether two values near the jump that was found belong to its two sides."""
        return self._size(one - other) > self._height / 2

    def _bend(self, start: float, width: float) -> float:
        first, middle, last = (self._value(start + k * width) for k in (0, 1 / 2, 1))
        return self._size(first - 2 * middle + last)

    def _value(self, share: float) -> Vec | float:
        if share not in self._values:
            self._values[share] = self._read(self.step.system, *self.point(share))
        return self._values[share]

    def _size(self, change: Vec | float) -> float:
        return float((_sizes(self.step.system, change) / self._scale).max())


def _sizes(system: System, value: Vec | float) -> Array:
    return np.array([abs(value)]) if isinstance(value, float) else field_sizes(system, [value])
