"""Errors in time and in space that mask each other, so that neither shows when refined alone.

If the steps and the cells both smear a front, each axis converges regularly to the other's smear.
"""

from collections.abc import Iterator
from itertools import permutations, product

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.convergence import NotConverging
from gark_fem.reliability.doubts import AXES
from gark_fem.reliability.extrapolation import Component


def check(given: CheckInput) -> Iterator[Finding]:
    run = given.estimate.run.discretization
    if run.meshes and not run.model.structure.steady:
        yield from _outgrown(given)
        yield from _smeared(given)
        yield from _masked(given)


def _outgrown(given: CheckInput) -> Iterator[Finding]:
    """Doubt a run whose further levels on one axis change the goal by more than the first did.

    Those levels may converge in the end. But they hold something that the run lacks, and so do all
    the levels of the other axis, which therefore say nothing of the error in it.
    """
    for (goal, error), (axis, other) in product(given.errors.items(), permutations(AXES)):
        growth = max(_growth(each.along(axis)) for each in error.entries or [error])
        if growth <= error.noise.rounding:
            continue
        message = (
            f"Further refinements in {axis} changed the goal by {growth:.2g} more than the first "
            f"did, so the error in {other} was measured on too coarse a run. Refine in {axis}."
        )
        doubt = NotConverging(message, axis) if growth > given.significant(goal) else None
        yield Finding(goal, doubt, time_bar=growth / 2, space_bar=growth / 2)


def _growth(part: Component) -> float:
    """Return by how much a later change exceeds the first, and the indicators' magnitudes.

    Data that jumps makes the changes erratic, so its error counts as a first change too. With only
    two changes, the check of convergence compares them.
    """
    sizes = [abs(change) for change in part.levels.changes]
    known = max(part.levels.gross, part.oscillation.erratic)
    return max(sizes) - max(sizes[0], known) if len(sizes) > 2 else 0.0


def _smeared(given: CheckInput) -> Iterator[Finding]:
    """Doubt a run whose steps lose most of the solution, since the levels in space keep them."""
    if "time" not in given.calibration.states:
        return
    for goal, (*_, share) in given.calibration.states_of_shortest_steps().items():
        error = abs(given.errors[goal].time.value)
        if share > given.tuning.missed_share and error > given.significant(goal):
            message = (
                f"Shorter steps change the solution by {share:.0%} of its variation, so the error "
                "in space was measured on another solution. Use a smaller dt."
            )
            yield Finding(goal, NotConverging(message, "time"), time_bar=error)


def _masked(given: CheckInput) -> Iterator[Finding]:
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
