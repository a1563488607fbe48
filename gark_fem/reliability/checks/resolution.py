"""A state that the steps or the cells do not resolve, where and when it can reach the goal."""

from collections.abc import Iterator
from functools import cache

from gark_fem.discretization import ForwardRun
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import AXES, Doubt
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
                _, change, share = calibration.states[axis][goal]
            elif part.assumed and leads and given.estimate.estimator.reference:
                _, change, share = of_reference(axis)[goal]
            else:
                continue
            if share <= tuning.resolved:
                continue
            may_grow = axis == "space" and _may_grow(given.estimate.run)
            # The terms may cancel in each cell and step, as they do for a conserved quantity.
            # But a nonlinear goal may only be blind to a pattern while that is small.
            moved = max(map(abs, (part.levels.gross, *part.levels.changes)))
            is_blind = may_grow and not _is_linear(given.estimate, goal)
            if moved <= tuning.negligible * change and not is_blind:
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


def _is_linear(estimate: ErrorEstimate, goal: str) -> bool:
    goals = estimate.run.trajectory.solvers(-1).system.goals
    parts = (part for name in estimate.scales(goal) for part in goals[name].parts.values())
    return all(part.degree in (0, 1) for part in parts)


def _may_grow(run: ForwardRun) -> bool:
    """Return whether a pattern that the cells miss may grow, so that no adjoint bounds its harm.

    In one linear equation of second order, a shorter wave decays faster. In any other, a band of
    short waves may grow while all longer ones decay, as in Turing's instability.
    """
    system, model = run.trajectory.solvers(-1).system, run.discretization.model
    if not system.is_linear or system.structure.steady:
        return not system.is_linear
    return len(system.fields) > 1 or max(map(model.derivatives, system.physics)) > 2
