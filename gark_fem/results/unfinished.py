"""The result of an adaptive run whose time was up before its first cycle had ended."""

from math import inf, nan

import numpy as np

from gark_fem.discretization import Discretization, Readout, RunRecord
from gark_fem.estimation.budget import sources
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.reliability.assessment import Assessment
from gark_fem.reliability.doubts import Doubt
from gark_fem.reliability.verdict import Budget, Verdict
from gark_fem.results.conversion import estimate_of
from gark_fem.results.types import Estimate


def without_estimate(
    first: Discretization, forward: RunRecord | None, choice: EstimatorChoice
) -> Estimate:
    """Return a forward run with an endless error bar. If there is none, the goals are NaN."""
    problem, missing = first.model.problem, "The time was up before the error was estimated."
    if forward is None:
        goals, missing = (
            dict.fromkeys(problem.named_goals, nan),
            "The time was up before the first run had ended.",
        )
        forward = RunRecord(
            first, goals, np.empty(0), first.dofs, first.model.warnings, {}, Readout()
        )
    unknown = np.full(len(forward.discretization.grid), nan)
    by_step = dict.fromkeys(sources(list(problem.physics), curved=False), unknown)
    budget = Budget(by_step, {}, (), (), nan, Verdict(0.0, 0.0, inf, (Doubt(missing),)))
    budgets = dict.fromkeys(forward.goals, budget)
    return estimate_of(
        Assessment(**vars(forward), budgets=budgets, reference_goals=None, choice=choice)
    )
