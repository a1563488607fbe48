"""A `Sensitivity` as an ordinary goal of the equation together with its tangent equation.

That equation is for p ∂u/∂p, which has the units of the state. `fem` and `ode` write it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gark_fem.differences import derivative, typical_sizes
from gark_fem.errors import InputError
from gark_fem.goals import AnyGoal, CombinedGoal, Sensitivity
from gark_fem.questions import LEADER, Crossing, Question, SimpleGoal

Simple = TypeVar("Simple", bound=SimpleGoal[Any])
Reading = TypeVar("Reading")
NamedGoals: TypeAlias = Mapping[str, AnyGoal[Simple]]
GoalChange: TypeAlias = Callable[[NamedGoals[Any]], NamedGoals[Any]]
"""A function that returns other goals in place of a problem's checked ones."""

ADVICE = "`gradient` gives that derivative, without an error bar."


class NoTangentError(InputError):
    """The tangent equation would miss a part of a derivative that the adjoint has."""


def parameters_asked(goals: Mapping[str, object]) -> list[str]:
    """Return the parameters by which some goals ask for derivatives, each once."""

    def names(goal: object) -> Iterator[str]:
        if isinstance(goal, Sensitivity):
            yield from (goal.parameter, *names(goal.goal))
        elif isinstance(goal, CombinedGoal):
            yield from (name for part in goal.goals.values() for name in names(part))

    return list(dict.fromkeys(name for goal in goals.values() for name in names(goal)))


def without_sensitivities(goals: NamedGoals[Simple]) -> NamedGoals[Simple]:
    """Return the goals with each derivative replaced by the goal that it is taken of."""

    def plain(goal: AnyGoal[Simple]) -> AnyGoal[Simple]:
        if isinstance(goal, CombinedGoal):
            return CombinedGoal(goal.function, **without_sensitivities(goal.goals))
        return plain(goal.goal) if isinstance(goal, Sensitivity) else goal

    return {name: plain(goal) for name, goal in goals.items()}


def scale_of(value: float) -> float:
    """Return the factor p of the tangent p ∂u/∂p, which must not be zero."""
    return value or 1.0


def expanded(
    goals: NamedGoals[Simple],
    lifted: Callable[[Reading], Reading],
    slope: Callable[[str, Reading | Crossing[Reading]], Reading],
) -> NamedGoals[Simple]:
    """Return the goals of the problem with its tangents.

    `lifted` returns a reading in that problem. `slope` returns a reading's derivative by a
    parameter, and for a crossing that of the distance from the level.
    """

    def plain(goal: AnyGoal[Simple]) -> AnyGoal[Simple]:
        if isinstance(goal, Sensitivity):
            return differentiated(goal.goal, goal.parameter)
        if isinstance(goal, CombinedGoal):
            return CombinedGoal(goal.function, **{k: plain(v) for k, v in goal.goals.items()})
        return goal.with_parts(lifted)

    def differentiated(goal: AnyGoal[Simple], by: str) -> AnyGoal[Simple]:
        if isinstance(goal, Sensitivity):
            raise NoTangentError(f"A Sensitivity of a Sensitivity is not supported. {ADVICE}")
        if not isinstance(goal, CombinedGoal):
            return _of_simple(goal, lifted, partial(slope, by))
        values = {name: plain(part) for name, part in goal.goals.items()}
        slopes = {f"d{name}/d{by}": differentiated(part, by) for name, part in goal.goals.items()}
        return CombinedGoal(partial(_chain_rule, goal.function), **values, **slopes)

    return {name: plain(goal) for name, goal in goals.items()}


def _of_simple(
    goal: Simple,
    lifted: Callable[[Reading], Reading],
    slope: Callable[[Reading | Crossing[Reading]], Reading],
) -> AnyGoal[Simple]:
    """Return a simple goal's derivative. That of a peak or a time follows the goal for its time."""
    kind = type(goal)
    if goal.peak is None and goal.time_of is None:
        return replace(goal.with_parts(slope), measured=None, sigma=None)
    moment = goal.time_of or kind(peak=goal.peak)
    asks = Question("value", follows="peak" if goal.time_of is None else "time")
    reading = moment if isinstance(moment, Crossing) else goal.parts["reading"]
    parts = {
        LEADER: kind(time_of=moment, window=goal.window).with_parts(lifted),
        "slope": kind(value=slope(reading), asks=asks),
    }
    if len(goal.parts) > 1:
        window = None if goal.running is None else goal.window
        parts["rest"] = kind(goal.final, goal.running, window).with_parts(slope)
    return CombinedGoal(lambda slope, rest=0.0, **_: slope + rest, **parts)


def _chain_rule(function: Callable[..., float], /, **given: float) -> float:
    """Return the derivative of a function, given its arguments and then their derivatives."""
    names = list(given)[: len(given) // 2]
    values, slopes = np.array(list(given.values())).astype(float, casting="safe").reshape(2, -1)

    def of(x: np.ndarray) -> np.ndarray:
        return np.asarray(function(**dict(zip(names, x, strict=True))))

    return float(derivative(of, values, typical_sizes(values)) @ slopes)
