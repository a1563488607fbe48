"""From an estimate's indicators to each goal's budget with its verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log2

from gark_fem.discretization import RunRecord
from gark_fem.estimation.estimate import ErrorEstimate, EstimatorChoice
from gark_fem.reliability.calibration import space_changes, time_changes
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.registry import CHECKS
from gark_fem.reliability.extrapolation import Extrapolation, extrapolate
from gark_fem.reliability.noise import measure_noise
from gark_fem.reliability.policy import Policy
from gark_fem.reliability.verdict import Budget, Verdict


@dataclass(frozen=True, eq=False)
class Assessment(RunRecord):
    """A forward run with the budget of each goal."""

    budgets: Mapping[str, Budget]
    reference_goals: Mapping[str, float] | None
    choice: EstimatorChoice

    @property
    def trusted(self) -> bool:
        return all(budget.trusted for budget in self.budgets.values())


def assess(
    estimate: ErrorEstimate, policy: Policy, earlier: Sequence[Assessment] = ()
) -> Assessment:
    """Extrapolate each goal's error, make the checks, and return the verdicts. Collective.

    `earlier` holds the earlier cycles of an adaptive run, which show rates of convergence too.
    """
    run, tuning = estimate.run, policy.tuning
    history = {
        name: [(cycle.goals[name], cycle.budgets[name]) for cycle in earlier]
        for name in estimate.indicators
    }
    with run.phase("calibration"):
        noise = measure_noise(estimate, tuning)
        errors = extrapolate(estimate, noise, history, {}, {}, tuning)
        tolerances = policy.tolerances(errors)
        effort = policy.effort(estimate, errors, earlier[-1].trusted if earlier else None)
        in_time = time_changes(run.trajectory) if effort.third_level_in_time else {}
        in_space = space_changes(estimate, tuning) if effort.third_level_in_space else {}
        errors = extrapolate(estimate, noise, history, in_time, in_space, tuning)
        given = CheckInput(estimate, errors, tolerances, effort.sample_data, tuning)
        findings = [finding for check in CHECKS for finding in check(given)]
    limits = run.stiffness.limits(run.discretization.grid)
    budgets = {
        name: Budget(
            **vars(estimate.indicators[name]),
            verdict=_verdict(error, [f for f in findings if f.goal in (name, None)], limits),
        )
        for name, error in errors.items()
    }
    return Assessment(
        **vars(run.record()),
        budgets=budgets,
        reference_goals=estimate.estimator.reference_goals,
        choice=estimate.choice,
    )


def _verdict(
    error: Extrapolation, findings: Sequence[Finding], stable_steps: Sequence[Sequence[float]]
) -> Verdict:
    doubts = tuple(finding.doubt for finding in findings if finding.doubt is not None)
    time_ratio = error.time.remainder.ratio
    return Verdict(
        extrapolated=error.value + sum(finding.correction for finding in findings),
        time=error.time.value,
        error_bar=error.bar + sum(finding.time_bar + finding.space_bar for finding in findings),
        time_bar=error.time.bar + sum(finding.time_bar for finding in findings),
        floor=error.floor,
        doubts=doubts,
        unsettled=tuple(sorted({doubt.remedy for doubt in doubts if doubt.remedy})),
        time_order=None if time_ratio is None else -log2(time_ratio),
        space_ratio=error.space.remainder.ratio,
        calibrated=error.time.changes is not None and error.space.changes is not None,
        unseen_steps=[step for finding in findings for step in finding.steps],
        unseen_cells=[cell for finding in findings for cell in finding.cells],
        stable_steps=stable_steps,
    )
