"""A state that the steps or the cells do not resolve, where and when it can reach the goal."""

from collections.abc import Iterator
from functools import cache

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import AXES, Doubt
from gark_fem.reliability.richardson import geometric_sum
from gark_fem.stepping import System

WORDS = {"time": ("steps", "a smaller dt"), "space": ("cells", "a finer mesh")}


class UnresolvedState(Doubt):
    """The last refinement has changed the state by a clear share of its own variation."""


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the state may still do to each goal, if it converges at the slowest."""
    tuning, calibration, run = given.tuning, given.calibration, given.estimate.run.trajectory
    of_reference = cache(calibration.states_of_reference)
    system = run.solvers(-1).system
    for goal, error in given.errors.items():
        for axis in AXES:
            part = error.along(axis)
            leads = part.levels.gross == max(error.time.levels.gross, error.space.levels.gross)
            if axis in calibration.states:
                _, change, share = calibration.states[axis][goal]
            elif part.assumed and leads and given.estimate.estimator.reference:
                _, change, share = of_reference(axis)[goal]
            else:
                continue
            # The terms may cancel in each cell and step, as they do for a conserved quantity.
            moved = max(map(abs, (part.levels.gross, *part.levels.changes)))
            cancels = moved <= tuning.negligible * change
            may_grow = axis == "space" and _may_grow(system)
            if may_grow:
                parts = (system.goals[name].parts for name in given.estimate.scales(goal))
                cancels &= all(k.degree in (0, 1) for each in parts for k in each.values())
            if share <= tuning.resolved or cancels:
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


def _may_grow(system: System) -> bool:
    """Return whether a pattern that the cells miss may grow, so that no adjoint bounds its harm.

    In one linear equation of second order, a shorter wave decays faster. In several, a band of
    short waves may grow while all longer ones decay, as in Turing's instability.
    """
    return not system.is_linear or (len(system.fields) > 1 and not system.structure.steady)
