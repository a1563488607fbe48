"""A state that the steps or the cells do not resolve, where and when it can reach the goal."""

from collections.abc import Iterator, Sequence
from functools import cache

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import AXES, Doubt
from gark_fem.reliability.extrapolation import Component
from gark_fem.reliability.richardson import geometric_sum

WORDS = {"time": ("steps", "a smaller dt"), "space": ("cells", "a finer mesh")}


class UnresolvedState(Doubt):
    """The last refinement has changed the state by a clear share of its own variation."""


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the state may still do to each goal, if it converges at the slowest."""
    tuning, calibration = given.tuning, given.calibration
    of_reference = cache(calibration.states_of_reference)
    for goal, error in given.errors.items():
        for axis in AXES:
            part = error.along(axis)
            leads = part.levels.gross == max(error.time.levels.gross, error.space.levels.gross)
            if axis in calibration.states:
                changes, change, share = calibration.states[axis][goal]
            elif part.assumed and leads and given.estimate.estimator.reference:
                changes, change, share = of_reference(axis)[goal]
            else:
                continue
            if share <= tuning.resolved:
                continue
            may_grow = axis == "space" and _may_grow(given, part, changes)
            # The terms may cancel in each cell and step, as they do for a conserved quantity.
            cancels = part.levels.gross <= tuning.negligible * change
            if cancels and (not may_grow or _is_conserved(given, goal, change)):
                continue
            harm = max(geometric_sum(tuning.slowest_ratio) * change - part.bar, 0.0)
            message = (
                f"The {WORDS[axis][0]} do not resolve the solution: the last refinement still "
                f"changed it by {share:.0%} of its variation, where it "
                f"reaches the goal. Use {WORDS[axis][1]}."
            )
            matters = harm > given.significant(goal) or may_grow
            bars = (harm, 0.0) if axis == "time" else (0.0, harm)
            doubt = UnresolvedState(message, axis) if matters else None
            yield Finding(goal, doubt, time_bar=bars[0], space_bar=bars[1])


def _may_grow(given: CheckInput, part: Component, changes: Sequence[float]) -> bool:
    """Return whether finer cells may change the state by more than its `changes` so far suggest.

    They may if those of a steady state grow, as they do for a long time where elements lock.
    Otherwise the equations decide, unless they are linear and both the state and the cycles
    converge. Without that exception, a state whose variation is all error would stay in doubt.
    """
    system, levels = given.estimate.run.trajectory.solvers(-1).system, part.levels
    if system.structure.steady and levels.degree is None and changes[-1] > changes[0]:
        return True
    slowest = given.tuning.slowest_ratio
    converges = (levels.earlier_ratio or 1.0) < slowest and changes[-1] < slowest * changes[0]
    return not (system.is_linear and converges) and given.calibration.may_grow


def _is_conserved(given: CheckInput, goal: str, change: float) -> bool:
    """Return whether a goal ignores a change of the state, however far that may still grow."""
    error, goals = given.errors[goal], given.estimate.run.trajectory.solvers(-1).system.goals
    parts = (part for name in given.estimate.scales(goal) for part in goals[name].parts.values())
    moved = max(map(abs, (*error.space.levels.changes, error.noise.rounding)))
    return moved <= given.tuning.negligible * change and all(k.degree in (0, 1) for k in parts)
