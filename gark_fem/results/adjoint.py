"""The result of `adjoint`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gark_fem.results.types import Solution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdjointPath(Solution):
    """A forward run with one goal's adjoint at every step boundary, `grid.times`.

    Each series is a list of Functions, or for a plain ODE an array with a row for each time.
    """

    states: Any
    adjoints: Any
    """λ: the goal changes by λ · M δy if the solution is moved by δy at that time."""
    weak: Any
    """Λ, the integral of the adjoint from the start. A source δF changes the goal by ∫ δF · dΛ."""
    discrete: Any
    """The slope of Λ on each step, one fewer than the times. In the algebraic fields it holds
    the constraints' multipliers. With BDF it oscillates wherever the step or the order changes.
    """
