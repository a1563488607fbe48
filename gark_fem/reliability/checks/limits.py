"""Goals that no mesh can approach."""

from collections.abc import Iterator

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt


class NoLimit(Doubt):
    """The goal reads the state at a point source, or depends on which side of a facet is "+"."""


def check(given: CheckInput) -> Iterator[Finding]:
    for goal, why in given.estimate.run.discretization.model.goals_without_limit.items():
        yield Finding(goal, NoLimit(why))
