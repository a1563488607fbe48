"""The number of micro-steps that balances the errors of a multirate method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gark_fem.adaptivity.state import Cycle, State
from gark_fem.methods import Method, MultirateMethod
from gark_fem.stepping import Array


def balanced_method(state: State) -> tuple[Method, dict[str, Array]]:
    """Return the next method, and the step errors that each goal is expected to have with it.

    With fast and slow errors F and S at the ratio m₀, a given accuracy costs in proportion to
    (c + m) √(S + F m₀²/m²), where the slow physics cost as much as c micro-steps. The new ratio m
    minimises that. Any other method stays as it is.
    """
    last, tuning = state.last, state.policy.tuning
    method, problem = last.discretization.method, last.discretization.model.problem
    if not isinstance(method, MultirateMethod):
        return method, {name: budget.steps() for name, budget in last.budgets.items()}
    fast = method.bind(list(problem.physics), problem.implicit).physics[0]
    share = _fast_share(last, fast, state.allowed)
    limited = any(budget.verdict.stable_steps for budget in last.budgets.values())
    fewest = method.ratio if limited else max(1, method.ratio // 2)
    most = max(method.ratio, min(tuning.micro_step_growth * method.ratio, tuning.most_micro_steps))
    if not _micro_steps_help(state, fast, method.ratio, share):
        most = method.ratio
    ratios = np.arange(fewest, most + 1)
    costs = (tuning.slow_cost + ratios) * np.sqrt(1 - share + share * (method.ratio / ratios) ** 2)
    ratio = int(ratios[costs.argmin()])
    change = (method.ratio / ratio) ** 2 - 1
    indicators = {
        name: budget.steps() + change * sum(budget.steps(physics) for physics in fast)
        for name, budget in last.budgets.items()
    }
    return method.with_ratio(ratio), indicators


def _fast_share(cycle: Cycle, fast: Sequence[str], allowed: Mapping[str, float]) -> float:
    """Return the fast physics' share of the time error."""
    fast_error = slow_error = 0.0
    for name, budget in cycle.budgets.items():
        steps = sum(budget.steps(physics) for physics in fast)
        fast_error += float(np.abs(steps).sum()) / allowed[name]
        slow_error += float(np.abs(budget.steps() - steps).sum()) / allowed[name]
    return fast_error / (fast_error + slow_error) if fast_error else 0.0


def _micro_steps_help(state: State, fast: Sequence[str], ratio: int, share: float) -> bool:
    """Return whether the last increase of the ratio reduced the fast physics' share.

    The error of coupling counts for the fast physics too, and micro-steps do not reduce it.
    """
    for cycle in reversed(state.cycles):
        earlier = cycle.discretization.method
        if isinstance(earlier, MultirateMethod) and earlier.ratio < ratio:
            before = _fast_share(cycle, fast, state.allowed)
            return share * (1 - before) * ratio <= before * (1 - share) * earlier.ratio
    return True
