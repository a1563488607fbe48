"""Whether the tolerance is met or out of reach, and what to tell a user who did not get there."""

from collections.abc import Mapping

import numpy as np

from gark_fem.adaptivity.degrees import degree_options
from gark_fem.adaptivity.divergence import unbounded_growth
from gark_fem.adaptivity.events import Event, Stop
from gark_fem.adaptivity.methods import method_options
from gark_fem.adaptivity.refiners.tolerance import forecast
from gark_fem.adaptivity.resources import likely_seconds
from gark_fem.adaptivity.state import State
from gark_fem.reliability.checks.convergence import NotConverging
from gark_fem.reliability.checks.crossings import NoAnswer
from gark_fem.reliability.policy import Policy
from gark_fem.reliability.verdict import Verdict
from gark_fem.text import rounded


def reason_to_stop(state: State) -> Stop | None:
    """Return a stop if every goal has converged, or if no refinement can make one converge."""
    allowed, tuning = state.allowed, state.policy.tuning
    verdicts = {name: budget.verdict for name, budget in state.last.budgets.items()}
    bounds = {
        name: state.policy.bound(v.time, v.space, v.error_bar) for name, v in verdicts.items()
    }
    if state.last.trusted and all(bounds[name] <= allowed[name] for name in bounds):
        return Stop(Event.CONVERGED)
    final = {name: _without_answer(verdict) for name, verdict in verdicts.items()}
    if all(final[k] or (not verdicts[k].doubts and bounds[k] <= allowed[k]) for k in bounds):
        return Stop(Event.NO_LIMIT, (" ".join(dict.fromkeys(filter(None, final.values()))),))
    for why in state.last.discretization.model.goals_without_limit.values():
        return Stop(Event.NO_LIMIT, (why,))
    for name in allowed:
        if growth := unbounded_growth(state, name):
            return Stop(Event.NO_LIMIT, (growth.message(name),))
    least = {
        name: abs(state.last.goals[name] + verdict.extrapolated) - verdict.error_bar
        for name, verdict in verdicts.items()
    }
    if stop := below_rounding(state.last_policy, least):
        return stop
    for name in allowed:
        recent = [
            (cycle.goals[name], cycle.budgets[name])
            for cycle in state.cycles[-tuning.telling_cycles :]
        ]
        looks_zero = all(
            abs(goal + budget.extrapolated) <= budget.error_bar for goal, budget in recent
        )
        floors = [budget.verdict.floor for _, budget in recent[-2:]]
        stuck = len(floors) == 2 and floors[1] > tuning.slowest_ratio * floors[0]
        stuck = stuck and min(floors) > tuning.noise_share * allowed[name]
        # A bar that is merely wide shows nothing. It must have closed in on zero.
        largest = max(abs(cycle.goals[name]) for cycle in state.cycles)
        has_closed_in = recent[-1][1].error_bar <= tuning.negligible**2 * largest
        has_closed_in &= all(budget.trusted for _, budget in recent)
        is_shown = stuck or (has_closed_in and len(recent) == tuning.telling_cycles)
        if (
            state.policy.tol is None
            and name not in state.last_policy.own
            and looks_zero
            and is_shown
        ):
            return Stop(Event.ZERO_GOAL, (name,))
        if stuck:
            return Stop(Event.NOISE_FLOOR, (name, floors[1]))
    return _not_allowed(state)


def _without_answer(verdict: Verdict) -> str:
    """Return why a goal has no answer, if that is certain.

    Such a goal need not converge in time. In space it must, or finer cells may bring an answer.
    """
    doubts = [
        k for k in verdict.doubts if not (isinstance(k, NotConverging) and k.remedy == "time")
    ]
    return " ".join(doubts) * all(isinstance(doubt, NoAnswer) for doubt in doubts)


def below_rounding(policy: Policy, sizes: Mapping[str, float]) -> Stop | None:
    """Return a stop if even a single step would round a goal of some size past its tolerance."""
    for name, size in sizes.items():
        if (rounding := policy.tuning.rounding * size) > policy.allowed(name, size, 0.0):
            return Stop(Event.NOISE_FLOOR, (name, rounding))
    return None


def _not_allowed(state: State) -> Stop | None:
    """Return a stop if all the error that is left lies where nothing may be refined."""
    if {"cells", "steps"} <= state.freedoms:
        return None
    bound, shares = state.policy.bound, []
    for name, budget in state.last.budgets.items():
        verdict, allowed = budget.verdict, state.allowed[name]
        shares.append(
            [
                bound(verdict.time, 0, verdict.time_bar) / allowed,
                bound(0, verdict.space, verdict.space_bar) / allowed,
            ]
        )
    in_time, in_space = np.max(shares, axis=0) > 1
    in_time_free = "steps" in state.freedoms or len(list(method_options(state))) > 1
    in_space_free = "cells" in state.freedoms or len(list(degree_options(state))) > 1
    if (in_time and in_time_free) or (in_space and in_space_free) or not (in_time or in_space):
        return None
    return Stop(Event.NOT_ALLOWED, ("time", "steps") if in_time else ("space", "cells"))


def outlook(state: State, stop: Stop) -> str:
    """Return why the run stopped and, if more work would help, what the tolerance would take."""
    futile = Event.ZERO_GOAL, Event.NOISE_FLOOR, Event.NOT_ALLOWED, Event.NO_LIMIT
    if stop.event in (Event.CONVERGED, *futile) or not state.cycles:
        return str(stop)
    if not state.last.trusted:
        return f"{stop} The last estimate is not trusted, so what the tolerance takes is not known."
    dofs, steps = forecast(state, frugal=stop.event is Event.DOF_LIMIT)
    size = f"{rounded(round(steps))} steps"
    if state.last.discretization.model.structure.steady:
        size = f"{rounded(dofs)} dofs"
    elif state.last.discretization.meshes:
        size = f"{rounded(dofs)} dofs and {size}"
    seconds = rounded(likely_seconds(state, dofs, steps))
    return f"{stop} The tolerance would probably take {size}, and {seconds} s for that cycle."
