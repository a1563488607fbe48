"""Levels of one kind that agree with each other, but not with a refinement of the other kind.

Halving hardly changes elements that are too stiff for the problem. And two degrees may agree by
luck, if a few cells hold all of the error.
"""

from collections.abc import Iterator

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.convergence import NotConverging
from gark_fem.reliability.doubts import Doubt
from gark_fem.reliability.richardson import geometric_sum, slit_ratio


class Locking(Doubt):
    """A higher degree changes the goal by much more than halved cells have predicted."""


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar so that it holds the goal of the other refinement, and the error left in it.

    A goal that still moves beyond a third level may converge at the slowest rate.
    """
    for goal, changes in given.calibration.by_other_refinement.items():
        error = given.errors[goal]
        for each in error.entries or [error]:
            miss = abs(float(changes[each.entry]) - each.space.value)
            ratio = given.tuning.slowest_ratio if each.space.levels.changes else slit_ratio(None)
            harm = miss * (1 + geometric_sum(ratio)) - each.space.bar - each.floor
            is_refuted = miss > max(each.bar, given.tuning.minor * given.tolerances[goal])
            doubt = _doubt(given, miss) if is_refuted or harm > given.significant(goal) else None
            if harm > 0:
                yield Finding(goal, doubt, space_bar=harm, entry=each.entry)


def _doubt(given: CheckInput, miss: float) -> Doubt:
    if given.estimate.choice.enrich == "p":
        message = f"Halved cells give a goal that is {miss:.2g} from what higher degrees predict."
        return NotConverging(f"{message} Use a finer mesh.", "space")
    message = (
        f"One degree more gives a goal that is {miss:.2g} from what halved cells predict. "
        "The cells are too large, or the elements lock, as they do on flat cells, across a "
        "strong anisotropy or in a nearly incompressible solid. Use a higher degree."
    )
    return Locking(message, "space")
