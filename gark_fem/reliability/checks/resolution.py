"""A state that the cells do not resolve where the goal reads it.

The changes of the goal between levels are sums over the nodes, whose terms then have any sign. They
may be small, and even shrink regularly, by luck. The sum of the magnitudes has no such luck.
"""

from collections.abc import Iterator

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt
from gark_fem.reliability.richardson import geometric_sum


class UnresolvedState(Doubt):
    """The last refinement in space has changed the state by a clear share of its range."""


def check(given: CheckInput) -> Iterator[Finding]:
    tuning = given.tuning
    for goal, error in given.errors.items():
        state = error.space.changes and error.space.changes.state
        if not (state and state.last > tuning.resolved * state.range):
            continue
        if error.space.distance.gross <= tuning.negligible * state.last:
            continue  # The terms cancel in each cell, as they do for a conserved quantity.
        harm = max(geometric_sum(tuning.slowest_ratio) * state.last - error.space.bar, 0.0)
        message = (
            "The cells do not resolve the solution: the last refinement still changed it by "
            f"{state.last / (state.range or state.last):.0%} of its range where the goal reads it. "
            "Use a finer mesh."
        )
        doubt = UnresolvedState(message, "space") if harm > given.significant(goal) else None
        yield Finding(goal, doubt, space_bar=harm)
