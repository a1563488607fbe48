"""Goals that are functions of other goals, for problems with a mesh and without."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from gark_fem.differences import Array, derivative, typical_sizes
from gark_fem.errors import InputError

Simple = TypeVar("Simple")
"""A `Goal` or an `OdeGoal`."""

GAUSS = np.polynomial.legendre.leggauss(8)
ROUNDING = 1e-14


class CombinedGoal(Generic[Simple]):
    """A smooth function of other goals, such as a ratio.

    Its budget is the mean-value combination of theirs, from one adjoint sweep. So errors that
    cancel in the function are not refined for.

    Parameters
    ----------
    function : function
        Plain Python that takes the values of the goals by name, and returns a number.
    **goals : Goal, OdeGoal, CombinedGoal or Sensitivity
        The goals, under the names of the function's arguments.

    Examples
    --------
    >>> from firedrake import *
    >>> from gark_fem import CombinedGoal, Goal
    >>> u = Function(FunctionSpace(UnitIntervalMesh(8), "CG", 1))
    >>> mean = CombinedGoal(lambda a, b: a / b, a=Goal(final=u * u * dx), b=Goal(final=u * dx))
    """

    def __init__(self, function: Callable[..., float], /, **goals: AnyGoal[Simple]) -> None:
        if not callable(function) or not goals:
            raise InputError(
                "A CombinedGoal takes a function and then its goals by name, as in "
                "CombinedGoal(lambda a, b: a / b, a=Goal(...), b=Goal(...))."
            )
        try:
            inspect.signature(function).bind(**goals)
        except TypeError as error:
            raise InputError(
                f"The function of a CombinedGoal must take the names of its goals: {error}."
            ) from None
        except ValueError:  # Compiled functions may have no signature.
            pass
        self.function = function
        self.goals: Mapping[str, AnyGoal[Simple]] = goals


@dataclass(frozen=True, eq=False)
class Sensitivity(Generic[Simple]):
    """The derivative of a goal by a parameter. It is a goal like any other, with its own budget.

    The run then has the further fields p ∂u/∂p, which its `state` shows after the problem's own.

    Parameters
    ----------
    goal : Goal, OdeGoal or CombinedGoal
        What is differentiated. That of a curve is a curve.
    parameter : str
        The name of a single number in the problem's `parameters`.

    Examples
    --------
    >>> import gark_fem
    >>> problem = gark_fem.OdeProblem(
    ...     physics={"decay": lambda t, y, k: -k * y},
    ...     initial=[1.0],
    ...     parameters={"k": 1.0},
    ...     goal=gark_fem.Sensitivity(gark_fem.OdeGoal(final=lambda t, y: y[0]), "k"),
    ...     t_span=(0.0, 1.0),
    ...     dt=0.1,
    ... )
    >>> round(gark_fem.converge(problem, tol=1e-6).corrected_goal, 5)
    -0.36788
    """

    goal: AnyGoal[Simple]
    parameter: str

    def __post_init__(self) -> None:
        if not isinstance(self.parameter, str):
            raise InputError(
                'A Sensitivity takes the name of a parameter, as in Sensitivity(goal, "k"), not a '
                f"{type(self.parameter).__name__}."
            )


AnyGoal: TypeAlias = Simple | CombinedGoal[Simple] | Sensitivity[Simple]


def by_name(
    given: AnyGoal[Simple] | Mapping[str, AnyGoal[Simple]],
) -> Mapping[str, AnyGoal[Simple]]:
    """Return a problem's goals by their names. A lone goal is called "goal"."""
    return given if isinstance(given, Mapping) else {"goal": given}


def simple_goals(goals: Mapping[str, AnyGoal[Simple]]) -> dict[str, Simple]:
    """Return the simple goals that the given ones are made of.

    The part a of the combined goal g has the name "g.a".
    """
    pairs = [pair for name, goal in goals.items() for pair in _parts(name, goal)]
    if len(dict(pairs)) < len(pairs):
        raise InputError(
            "A goal has the name of a part of a CombinedGoal. Give it one without a dot."
        )
    return dict(pairs)


def _parts(name: str, goal: AnyGoal[Simple]) -> Iterator[tuple[str, Simple]]:
    if isinstance(goal, Sensitivity):
        derivative_of: Sensitivity[Simple] = goal
        yield from _parts(name, derivative_of.goal)
    elif isinstance(goal, CombinedGoal):
        combined: CombinedGoal[Simple] = goal
        for argument, part in combined.goals.items():
            yield from _parts(f"{name}.{argument}", part)
    else:
        yield name, goal


def with_simple_goals(
    goals: Mapping[str, AnyGoal[Simple]],
    change: Callable[[str, Simple], Simple],
    prefix: str = "",
) -> dict[str, AnyGoal[Simple]]:
    """Return the goals with each simple one replaced by `change(name, goal)`."""
    changed: dict[str, AnyGoal[Simple]] = {}
    for name, goal in goals.items():
        if isinstance(goal, CombinedGoal):
            combined: CombinedGoal[Simple] = goal
            parts = with_simple_goals(combined.goals, change, f"{prefix}{name}.")
            changed[name] = CombinedGoal(combined.function, **parts)
        elif isinstance(goal, Sensitivity):
            derivative_of: Sensitivity[Simple] = goal
            inner = with_simple_goals({name: derivative_of.goal}, change, prefix)[name]
            changed[name] = Sensitivity(inner, goal.parameter)
        else:
            changed[name] = change(prefix + name, goal)
    return changed


@dataclass(frozen=True)
class Formula:
    """One of the user's goals as a function of the values of simple ones."""

    name: str
    goal: object = None

    @property
    def parts(self) -> list[str]:
        """The names of the simple goals that this one is made of."""
        return [name for name, _ in _parts(self.name, self.goal)]

    def value(self, values: Mapping[str, float]) -> float:
        """Return the goal for the values of its parts, or NaN outside the function's domain."""
        return float(self._evaluate(np.array([values[name] for name in self.parts])))

    def weights(
        self, values: Mapping[str, float], towards: Mapping[str, float] | None = None
    ) -> dict[str, float]:
        """Return the derivative of the goal by each part, at the given values of the parts.

        With `towards`, return its mean along the straight line from `values` to there. The changes
        of the parts, weighted with these means, add up exactly to the change of the goal.
        """
        if not isinstance(self.goal, CombinedGoal):
            return {self.name: 1.0}
        start, end = (
            np.array([k[name] for name in self.parts]) for k in (values, towards or values)
        )
        change = end - start
        nodes, shares = GAUSS if towards else (np.zeros(1), np.full(1, 2.0))
        points = start + np.outer((1 + nodes) / 2, change)
        means = shares / 2 @ [derivative(self._evaluate, x, typical_sizes(x)) for x in points]
        missed = self._evaluate(end) - self._evaluate(start) - means @ change
        if abs(missed) > ROUNDING * (abs(self._evaluate(start)) + abs(means) @ abs(start)):
            sizes = abs(means) + (not means.any())
            means += missed * sizes * np.sign(change) / (sizes @ abs(change))
        return dict(zip(self.parts, means.tolist(), strict=True))

    def _evaluate(self, values: Array) -> Array:
        def of(goal: object) -> object:
            if not isinstance(goal, CombinedGoal):
                return next(remaining)
            return goal.function(**{name: of(part) for name, part in goal.goals.items()})

        remaining = iter(values)
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(of(self.goal))
            return result.astype(values.dtype, casting="same_kind").reshape(())
        except Exception as error:
            if isinstance(error, ArithmeticError) or "math domain" in str(error):
                return np.array(np.nan)
            raise InputError(
                f"The function of the goal {self.name!r} must return one real number, but failed "
                f"({type(error).__name__}: {error})."
            ) from error


def formulas(goals: Mapping[str, object]) -> dict[str, Formula]:
    return {name: Formula(name, goal) for name, goal in goals.items()}
