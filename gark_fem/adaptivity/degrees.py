"""The degrees that the next cycle may take, and the enrichment that suits them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gark_fem.adaptivity.state import Cycle, State
from gark_fem.discretization import Change, Discretization
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.reliability.richardson import geometric_sum, goal_ratio, slit_ratio


@dataclass(frozen=True)
class DegreeOption:
    """The degree of each field, with what is predicted for it."""

    degrees: tuple[int, ...]
    gain: float
    """The factor on the last cycle's error in space, for the same cells."""
    ratio: float
    """The factor by which halving a cell multiplies its error."""
    change: Change | None = None


def next_choice(state: State, upcoming: Discretization) -> EstimatorChoice:
    """Return the estimator and the enrichment for the upcoming cycle.

    Where the degree may rise, the reference has one degree more, since that is cheaper than halved
    cells. But only finer cells show the error of data that jumps, or of data that a higher degree
    leaves as it is. They also give the narrower bar if a higher degree has gained little twice.
    """
    if not _is_free(state, upcoming):
        return state.choice
    rough = any(k.verdict.rough_data for cycle in state.cycles for k in cycle.budgets.values())
    ratios = [_observed(cycle) for cycle in state.cycles if cycle.choice.enrich == "p"]
    singular = len(ratios) > 1 and min(ratios[-2:]) > goal_ratio(1)
    by_degree = upcoming.degree_sees_all and not (rough or singular or state.keeps_enrichment)
    return replace(state.choice, enrich="p" if by_degree else state.choice.enrich, whole=True)


def is_smooth(state: State) -> bool:
    """Return whether the last cycle has converged in space about as fast as theory allows."""
    expected = goal_ratio(
        state.last.discretization.degree if state.last.choice.enrich == "h" else 2
    )
    return (
        state.last.trusted and _observed(state.last) <= expected**state.policy.tuning.reduced_order
    )


def degree_options(state: State) -> Iterator[DegreeOption]:
    """Yield the present degrees, and then any higher ones. All fields rise alike.

    A slow ratio shows a front or a corner. That gets cells first, and then one degree at a time,
    with the small gain that its ratio predicts. Whatever is in doubt gets cells only.
    """
    last, tuning, present = state.last, state.policy.tuning, state.last.discretization
    observed, by_degree = _observed(state.last), last.choice.enrich == "p"
    yield DegreeOption(present.degrees, 1.0, max(observed, goal_ratio(present.degree)))
    doubted = any("space" in budget.verdict.unsettled for budget in last.budgets.values())
    smooth, refined = is_smooth(state), present.cells > state.cycles[0].discretization.cells
    cells_first = "cells" in state.freedoms and (doubted or not (smooth or refined))
    if cells_first or not _is_free(state, present):
        return
    ratio = observed or goal_ratio(1)
    if smooth and not by_degree:
        # One degree more gains about as much as two halvings, and then theory's rate holds.
        ratio, observed = max(ratio**2, tuning.luck), 0.0
    room = tuning.highest_degree[present.dimension - 1] - max(present.degrees)
    # Incompatible data leaves a layer that coarse cells hide, so their ratio promises too much.
    jump = tuning.degree_jump if smooth and not present.model.traits.incompatible else 1
    for rise in range(1, min(room, jump) + 1):
        degree, gain = present.degree + rise, ratio**rise
        if by_degree and state.policy.promise != "goal":
            new, old = (geometric_sum(slit_ratio(k + 1)) for k in (degree, present.degree))
            gain *= new / old
        degrees = tuple(each + rise for each in present.degrees)
        change = _change(state, degrees, ratio)
        yield DegreeOption(degrees, gain, max(observed, goal_ratio(degree)), change)


def _is_free(state: State, discretization: Discretization) -> bool:
    """Return whether the user and the problem both allow a higher degree."""
    return "degree" in state.freedoms and not discretization.model.obstacle_to_higher_degree


def _observed(cycle: Cycle) -> float:
    """Return the slowest ratio of convergence in space that a cycle knows of, or zero."""
    return max(budget.verdict.space_ratio or 0.0 for budget in cycle.budgets.values())


def _change(state: State, degrees: tuple[int, ...], ratio: float) -> Change:
    present = state.last.discretization
    old, new, written = (
        ", ".join(map(str, k)) for k in (present.degrees, degrees, present.model.degrees)
    )
    penalty = " Scale any interior penalty with its square." * present.model.has_penalty
    return Change(
        "degree",
        what=f"The degree went from {old} to {new} after cycle {len(state.cycles)}.",
        why=f"Each degree more was predicted to leave {ratio:.0%} of the error in space, at less "
        "cost than finer cells.",
        how=f"In make_problem, write the degree {new} in place of {written}, also for interpolated "
        f"data.{penalty}",
    )
