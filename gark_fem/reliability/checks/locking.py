"""Elements that are too stiff for the problem, so that halving them hardly changes the goal."""

from collections.abc import Iterator

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt
from gark_fem.reliability.richardson import geometric_sum, slit_ratio


class Locking(Doubt):
    """A higher degree changes the goal by much more than halved cells have predicted."""


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar so that it holds the goal of a higher degree, and the error left in that."""
    for goal, changes in given.calibration.by_degree.items():
        error = given.errors[goal]
        for each in error.entries or [error]:
            miss = abs(float(changes[each.entry]) - each.space.value)
            harm = miss * (1 + geometric_sum(slit_ratio(None))) - each.space.bar - each.floor
            message = (
                f"One degree more gives a goal that is {miss:.2g} from what halved cells predict. "
                "The cells are too large, or the elements lock, as they do on flat cells, across a "
                "strong anisotropy or in a nearly incompressible solid. Use a higher degree."
            )
            doubt = Locking(message, "space") if harm > given.significant(goal) else None
            if harm > 0:
                yield Finding(goal, doubt, space_bar=harm, entry=each.entry)
