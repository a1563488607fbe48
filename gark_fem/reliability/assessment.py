"""From an estimate's indicators to each goal's budget with its verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import log2

from gark_fem.discretization import RunRecord
from gark_fem.estimation.estimate import ErrorEstimate, EstimatorChoice
from gark_fem.reliability.calibration import Calibration, enrichments
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.registry import CHECKS
from gark_fem.reliability.doubts import Axis
from gark_fem.reliability.extrapolation import Extrapolation, extrapolate
from gark_fem.reliability.noise import measure_noise
from gark_fem.reliability.policy import Effort, Policy
from gark_fem.reliability.sampling.in_space import sample_in_space
from gark_fem.reliability.sampling.in_time import sample_in_time
from gark_fem.reliability.sampling.oscillation import Oscillation, Scale
from gark_fem.reliability.verdict import Budget, Verdict
from gark_fem.tuning import Tuning


@dataclass(frozen=True, eq=False)
class Assessment(RunRecord):
    """A forward run with the budget of each goal."""

    budgets: Mapping[str, Budget]
    reference_goals: Mapping[str, float] | None
    choice: EstimatorChoice

    @property
    def trusted(self) -> bool:
        return all(budget.trusted for budget in self.budgets.values())

    @property
    def has_rough_data(self) -> bool:
        return any(budget.verdict.rough_data for budget in self.budgets.values())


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
        calibration = Calibration(estimate, tuning)
        extrapolated = partial(extrapolate, estimate, noise, history, calibration, tuning=tuning)
        errors = extrapolated({})
        tolerances = policy.tolerances(errors)
        rough = any(cycle.has_rough_data for cycle in earlier)
        effort = policy.effort(estimate, errors, earlier[-1].trusted if earlier else None, rough)
        oscillations = _sample(estimate, effort, calibration, policy.scales(errors), rough, tuning)
        if effort.third_level_in_time:
            calibration.third_level_in_time()
        if effort.third_level_in_space:
            calibration.third_level_in_space()
        errors = extrapolated(oscillations)
        while effort.further_levels and (axis := policy.next_level(estimate, errors, calibration)):
            calibration.add_level(axis)
            errors = extrapolated(oscillations)
        given = CheckInput(estimate, errors, tolerances, effort.sample_data, tuning)
        findings = [finding for check in CHECKS for finding in check(given)]
    limits = run.stiffness.limits(run.discretization.grid)
    skipped = effort.skipped(has_mesh=bool(run.discretization.meshes))
    budgets = {
        name: Budget(
            **vars(estimate.indicators[name]),
            verdict=_verdict(
                error, [f for f in findings if f.goal in (name, None)], limits, skipped
            ),
        )
        for name, error in errors.items()
    }
    return Assessment(
        **vars(run.record()),
        budgets=budgets,
        reference_goals=estimate.estimator.reference_goals,
        choice=estimate.choice,
    )


def _sample(
    estimate: ErrorEstimate,
    effort: Effort,
    calibration: Calibration,
    scales: Mapping[str, Scale],
    was_rough: bool,
    tuning: Tuning,
) -> dict[Axis, Mapping[str, Oscillation]]:
    found: dict[Axis, Mapping[str, Oscillation]] = {}
    if effort.sample_data:
        found["time"] = sample_in_time(estimate, scales, tuning)
    if effort.sampled_halvings and (spaces := calibration.spaces):
        halvings = spaces if spaces(1).kind == "h" else enrichments(spaces(1).coarse.enriched("h"))
        found["space"] = sample_in_space(
            estimate, halvings, effort.sampled_halvings, scales, was_rough, tuning
        )
    return found


def _verdict(
    error: Extrapolation,
    findings: Sequence[Finding],
    stable_steps: Sequence[Sequence[float]],
    skipped: Sequence[str],
) -> Verdict:
    doubts = tuple(finding.doubt for finding in findings if finding.doubt is not None)
    if any(finding.voids for finding in findings):
        bar = abs(error.goal) or 1.0
        return Verdict(
            0.0, 0.0, bar, doubts, time_bar=bar, unsettled=("time",), stable_steps=stable_steps
        )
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
        unseen_steps=error.time.oscillation.places,
        unseen_cells=error.space.oscillation.places,
        stable_steps=stable_steps,
        skipped=skipped,
        rough_data=error.space.oscillation.rough,
    )
