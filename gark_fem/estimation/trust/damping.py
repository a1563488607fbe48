"""Steps so long that the method damps away a motion that the equations keep.

Shorter steps then damp it too, so the goal seems to converge, and to the wrong value.
"""

from __future__ import annotations

from math import log

from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec, multiply, with_rows

WIPED_OUT = 3.0  # a factor of e⁻³ over the whole run


def damping_doubts(run: Trajectory) -> list[str]:
    """Compare the first step's loss of ‖y‖ with the rate σ = y · F(y) / y · M y at its ends."""
    step = run.step(0)
    system, states = step.system, (step.values[0], step.end)
    if system.moving_boundary or system.algebraic is not None:
        return []
    before, after = squares = [y.dot(multiply(system.metric, y)) for y in states]
    if not 0 < after < before:
        return []
    ends = zip(run.grid.times[:2].tolist(), states, squares, strict=True)
    physical = -step.h * min(0.0, *(_power(system, t, y) / square for t, y, square in ends))
    numerical = log(before / after) / 2 - physical
    share = max(step.h / (run.grid.times[-1] - run.grid.times[0]), 1 / len(run.grid))
    if not numerical > max(physical, WIPED_OUT * share):
        return []
    return [
        f"The first step leaves {(after / before) ** 0.5:.0%} of the state, far less than the "
        "equations do, so the steps are too long for an oscillation. Use a smaller dt."
    ]


def _power(system: System, t: float, y: Vec) -> float:
    free = with_rows(y, system.fixed)
    return float(sum(free.dot(term.value(t, y)) for term in system.physics.values()))
