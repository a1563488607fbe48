"""Solver options that stop so early that they change the goal."""

from collections.abc import Iterator
from math import isinf

from gark_fem.discretization.run import BLURRED
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt


class ExactSolvesFailed(Doubt):
    """The run fails without the user's rules for stopping a solver."""


class InexactSolves(Doubt):
    """The goal changes significantly without the user's rules for stopping a solver.

    Or it is so faint that an iterative solver cannot give it.
    """


def check(given: CheckInput) -> Iterator[Finding]:
    if given.estimate.run.is_blurred:
        yield Finding(None, InexactSolves(BLURRED))
    for goal, error in given.errors.items():
        change = error.noise.solver
        if isinf(change):
            message = "The solvers do not reach tight tolerances, so their own error is not known."
            yield Finding(goal, ExactSolvesFailed(message))
        elif abs(change) > max(
            given.significant(goal), given.tuning.noise_share * given.tolerances[goal]
        ):
            message = (
                f"Inexact solves change the goal by {change:.2g}. "
                "Tighten the tolerances in `solver_parameters`."
            )
            yield Finding(goal, InexactSolves(message))
