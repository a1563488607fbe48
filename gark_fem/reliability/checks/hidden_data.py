"""Data that sampling has found, and that even the finest runs have missed."""

from collections.abc import Iterator

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt


class ShortData(Doubt):
    """A physics, the boundary data or a running goal varies too fast for the steps."""


class NarrowData(Doubt):
    """The initial data, a physics or a goal varies too fast for the cells."""


def check(given: CheckInput) -> Iterator[Finding]:
    times = given.estimate.run.trajectory.grid.times
    for goal, error in given.errors.items():
        if error.time.hidden > given.significant(goal):
            step = int(error.time.oscillation.places[0][0])
            middle = times[step : step + 2].mean()
            message = (
                f"Some data is shorter than the steps near t = {middle:.4g}, or a switch is, so "
                "the estimate misses it. Use shorter steps there. If it starts and ends at known "
                "times, name them in `jumps`."
            )
            yield Finding(goal, ShortData(message, "time"))
        if error.space.hidden > given.significant(goal):
            centre = ", ".join(f"{x:.3g}" for x in error.space.oscillation.places[0][2:])
            message = (
                f"Some data is narrower than the cells near ({centre}), so the estimate misses "
                "it. Use a finer mesh there."
            )
            yield Finding(goal, NarrowData(message, "space"))
