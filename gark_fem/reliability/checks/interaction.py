"""Errors in time and in space that mask each other, so that neither shows when refined alone.

If the steps and the cells both smear a front, each axis converges regularly to the other's smear.
"""

from collections.abc import Iterator

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.convergence import NotConverging
from gark_fem.reliability.doubts import AXES


def check(given: CheckInput) -> Iterator[Finding]:
    """Refine both axes at once if the reference shows that their errors do not simply add up."""
    for goal, error in given.errors.items():
        time, space = error.time.levels, error.space.levels
        if not (time.changes and space.changes and space.changes[0] and time.gross):
            continue
        first = time.net + space.net - time.changes[0] - space.changes[0]
        likely = abs(first) * max(abs(sum(space.changes) / space.changes[0]), 1.0)
        smaller = min(abs(error.time.value), abs(error.space.value))
        minor = given.tuning.minor * max(smaller, error.bar, given.tolerances[goal])
        if likely <= minor or not given.calibration.interactions:
            continue
        growth = float(given.calibration.interactions[goal][error.entry]) - first
        message = (
            "The errors in time and in space mask each other: refining both at once changed the "
            f"goal by {growth:.2g} more than refining each alone."
        )
        matters = abs(growth) > max(given.significant(goal), error.bar)
        yield Finding(goal, correction=growth, time_bar=abs(growth) / 2, space_bar=abs(growth) / 2)
        yield from (
            Finding(goal, NotConverging(f"{message} Refine in {axis}.", axis))
            for axis in AXES
            if matters
        )
