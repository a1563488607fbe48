"""The result of `adjoint`."""

from __future__ import annotations

from dataclasses import dataclass

from firedrake import Function

from gark_fem.results.types import Solution
from gark_fem.stepping import Array

Series = list[Function] | Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdjointPath(Solution):
    """A `Solution` with one goal's adjoint at each of ``grid.times``, as `adjoint` returns it.

    Each series is a list of Functions, or for an ODE an array with a row for each time.

    Attributes
    ----------
    states : series
        The state y.
    adjoints : series
        λ. The goal changes by λ · M δy if the solution is moved by δy at that time.
    weak : series
        Λ, the integral of the adjoint from the start. A source δF changes the goal by ∫ δF · dΛ.
    discrete : series
        The slope of Λ on each step, so one fewer than the times. In the algebraic fields it holds
        the constraints' multipliers. With BDF it oscillates wherever the step or the order changes.

    Examples
    --------
    >>> import gark_fem
    >>> path = gark_fem.adjoint("catenary", dt=0.1)
    >>> len(path.weak), len(path.discrete)
    (21, 20)
    """

    states: Series
    adjoints: Series
    weak: Series
    discrete: Series
