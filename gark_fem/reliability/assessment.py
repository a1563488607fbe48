"""From an estimate's indicators to each goal's budget with its verdict."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import log2

from gark_fem.discretization import RunRecord
from gark_fem.discretization.readout import locations
from gark_fem.discretization.run import SAMPLING
from gark_fem.estimation.estimate import ErrorEstimate, EstimatorChoice
from gark_fem.reliability.calibration import Calibration, enrichments
from gark_fem.reliability.checks.check import Check, CheckInput, Finding
from gark_fem.reliability.checks.registry import CHECKS
from gark_fem.reliability.consistency import with_hindsight
from gark_fem.reliability.curves import claim_on, with_verdicts
from gark_fem.reliability.doubts import AXES, Axis, Doubt
from gark_fem.reliability.effort import Effort, Errors
from gark_fem.reliability.extrapolation import Extrapolation, extrapolate
from gark_fem.reliability.hindsight import Earlier, Hindsight
from gark_fem.reliability.noise import measure_noise
from gark_fem.reliability.policy import Policy
from gark_fem.reliability.sampling.in_space import TELLING_HALVINGS, sample_in_space
from gark_fem.reliability.sampling.in_time import sample_in_time
from gark_fem.reliability.sampling.oscillation import Oscillation
from gark_fem.reliability.sampling.screening import is_resolved
from gark_fem.reliability.verdict import Budget, Verdict
from gark_fem.tuning import Tuning


@dataclass(frozen=True, eq=False)
class Assessment(RunRecord):
    """A forward run with the budget of each goal."""

    budgets: Mapping[str, Budget]
    reference_goals: Mapping[str, float] | None
    choice: EstimatorChoice
    shown: Mapping[str, Budget] = field(default_factory=dict, kw_only=True)
    """The budget of each curve's worst entry. Those in `budgets` stand for the whole curves."""

    @property
    def trusted(self) -> bool:
        return all(budget.trusted for budget in self.budgets.values())

    def has_doubt(self, *kinds: type[Doubt]) -> bool:
        return any(isinstance(k, kinds) for b in self.budgets.values() for k in b.verdict.doubts)


def assess(
    estimate: ErrorEstimate,
    policy: Policy,
    earlier: Sequence[Assessment] = (),
    checks: Sequence[Check] = (),
) -> Assessment:
    """Extrapolate each goal's error, make the checks, and return the verdicts. Collective.

    `earlier` holds the earlier cycles of an adaptive run, which show rates of convergence too.
    `checks` are made besides the usual ones.
    """
    run, tuning = estimate.run, policy.tuning
    hindsight = {name: _hindsight(estimate, earlier, name) for name in estimate.indicators}
    with run.phase("calibration"):
        noise = measure_noise(estimate, tuning)
        calibration, effort = Calibration(estimate, tuning), Effort(estimate, policy, hindsight)
        extrapolated = partial(
            extrapolate, estimate, noise, hindsight, calibration, tuning=tuning, bound=policy.bound
        )
        errors = extrapolated({})
        tolerances, thorough = policy.tolerances(errors), effort.is_thorough(errors)
        oscillations, depths = _sample(effort, errors, calibration, AXES)
        errors = extrapolated(oscillations)
        while axis := effort.next_level(errors, calibration):
            calibration.add_level(axis)
            errors = extrapolated(oscillations)
        # A further level may have narrowed the bar so much that this cycle is the last.
        if not thorough and (thorough := effort.is_thorough(errors)):
            late = _sample(effort, errors, calibration, [k for k in AXES if k not in depths])
            oscillations, depths = oscillations | late[0], depths | late[1]
            errors = extrapolated(oscillations)
        if effort.wants_coarser_level(calibration):
            calibration.add_coarser_level()
            errors = extrapolated(oscillations)
        if effort.wants_higher_degree(errors) or effort.wants_halved_cells(errors, calibration):
            calibration.add_other_refinement()
        sampled = thorough or bool(depths)
        given = CheckInput(estimate, errors, tolerances, sampled, tuning, calibration)
        findings = [finding for check in (*CHECKS, *checks) for finding in check(given)]
        skipped, is_final = effort.skipped(errors, calibration, depths), effort.is_thorough(errors)
    skipped += tuple(dict.fromkeys(each.skipped for each in findings if each.skipped))
    limits = run.stiffness.limits(run.discretization.grid)

    by_entry = defaultdict[int | None, list[Finding]](list)
    for finding in findings:
        by_entry[finding.entry].append(finding)

    def verdict_on(name: str, error: Extrapolation) -> Verdict:
        common, own = (
            [k for k in by_entry[e] if k.goal in (name, None)] for e in (None, error.entry)
        )
        common = list(map(_uncorrected, common)) if name in estimate.worst else common
        verdict = _verdict(error, common + own)
        hidden = [_hidden(estimate, error, axis) if depths.get(axis) else None for axis in AXES]
        verdict = replace(verdict, oscillations=tuple(hidden), stable_steps=limits, skipped=skipped)
        verdict = replace(verdict, rough_data=_is_rough(estimate, error, tuning))
        if is_final:  # The tests that were not made are too large for any later cycle too.
            verdict = replace(verdict, likely_bars=None)
        claims = [
            claim_on(
                k.goals[name], k.budgets[name].verdict, k.readout.curves.get(name), error.entry
            )
            for k in earlier[:-3:-1]
        ]
        minor = tuning.minor * tolerances[name]
        return with_hindsight(error.goal, verdict, claims, minor, effort.axes)

    record, budgets, shown = run.record(), {}, {}
    curves, own = dict(record.readout.curves), estimate.estimator.own_reference
    references = dict(own.goals) if own else None
    for name, error in errors.items():
        verdicts = [verdict_on(name, each) for each in error.entries or [error]]
        verdict = max(
            verdicts, key=lambda v: (len(v.doubts), policy.bound(v.time, v.space, v.error_bar))
        )
        budgets[name] = Budget(**vars(estimate.indicators[name]), verdict=verdict)
        if name in estimate.worst and own and references:
            k, indicators = estimate.worst[name]
            curves[name] = with_verdicts(curves[name], verdicts, k)
            bar = max(each.error_bar for each in verdicts)
            verdict = replace(verdicts[k], error_bar=bar, doubts=verdict.doubts)
            shown[name] = Budget(**vars(indicators), verdict=verdict)
            references[name] = float(own.outputs[name][k])
    goals = {name: error.goal for name, error in errors.items()}
    entries = {name: curve.entry for name, curve in curves.items()}
    places = locations(run.trajectory.readings, entries)
    places |= locations(own.readings, entries) if own else {}
    read = replace(record.readout, curves=curves, locations=places)
    return Assessment(
        **vars(replace(record, goals=goals, readout=read)),
        budgets=budgets,
        reference_goals=references,
        choice=estimate.choice,
        shown=shown,
    )


def _uncorrected(finding: Finding) -> Finding:
    """Return a finding on a curve with a bar in place of its correction, which suits one entry."""
    return replace(finding, correction=0.0, space_bar=finding.space_bar + abs(finding.correction))


def _hindsight(estimate: ErrorEstimate, earlier: Sequence[Assessment], goal: str) -> Hindsight:
    """Return what the earlier cycles have shown about one goal."""
    now, cycles = estimate.run.discretization, []
    for cycle in earlier[::-1]:
        then = cycle.discretization
        alike: dict[Axis, bool] = {
            "time": then.method.name == now.method.name,
            "space": (then.degrees, cycle.choice) == (now.degrees, estimate.choice),
        }
        axes = frozenset(axis for axis in AXES if alike[axis])
        cycles.append(Earlier(cycle.goals[goal], cycle.budgets[goal], axes))
    return Hindsight(cycles)


def _sample(
    effort: Effort, errors: Errors, calibration: Calibration, axes: Sequence[Axis]
) -> tuple[dict[Axis, Mapping[str, Oscillation]], dict[Axis, int]]:
    """Return the data oscillation on each sampled axis, and how many halvings each one covers."""
    estimate, tuning, scales = effort.estimate, effort.policy.tuning, effort.policy.scales(errors)
    oscillations: dict[Axis, Mapping[str, Oscillation]] = {}
    depths: dict[Axis, int] = {}
    wanted = [axis for axis in axes if effort.samples(axis, errors)]
    # Narrow data that has only just been resolved passes the screening, and is still misread.
    screened = (k for k in wanted if k == "time" or not effort.has_hidden(k, errors))
    for axis in (axis for axis in screened if is_resolved(estimate, axis, tuning)):
        oscillations[axis], depths[axis] = dict.fromkeys(errors, Oscillation()), TELLING_HALVINGS
    due, spaces = set(wanted) - set(oscillations), calibration.spaces
    if "time" in due:
        oscillations["time"] = sample_in_time(estimate, scales, tuning)
        depths["time"] = TELLING_HALVINGS
    if spaces and "space" in due and (depth := effort.sampled_halvings(errors)):
        if depth > TELLING_HALVINGS and is_resolved(estimate, "space", tuning, halvings=1):
            depth = TELLING_HALVINGS
        halvings = enrichments(spaces(1).coarse.enriched("h"))
        rough = any(past.rough for past in effort.hindsight.values())
        with estimate.run.timing(SAMPLING):
            found = sample_in_space(estimate, halvings, depth, scales, rough, tuning)
        oscillations["space"], depths["space"] = found, depth
    return oscillations, depths


def _hidden(estimate: ErrorEstimate, error: Extrapolation, axis: Axis) -> float:
    """Return the error that the data may hide on one axis.

    In time, erratic errors count only for data that jumps, since they bar methods of higher order.
    """
    part, switches = error.along(axis), estimate.run.discretization.switches_along(axis)
    counts = axis == "space" or switches or part.oscillation.rough
    return max(part.hidden, part.oscillation.erratic * counts)


def _is_rough(estimate: ErrorEstimate, error: Extrapolation, tuning: Tuning) -> bool:
    """Return whether some data jumps inside the cells.

    Sampling can find a regular trend by luck, so a large erratic error at a switch counts too.
    """
    oscillation, discretization = error.space.oscillation, estimate.run.discretization
    is_large = oscillation.erratic > tuning.significant * error.space.levels.gross
    return oscillation.rough or (is_large and discretization.switches_along("space"))


def _verdict(error: Extrapolation, findings: Sequence[Finding]) -> Verdict:
    """Return the verdict on one goal, from its extrapolated error and what the checks found."""
    doubts = tuple(finding.doubt for finding in findings if finding.doubt is not None)
    if any(finding.voids for finding in findings):
        bar = abs(error.goal) or 1.0
        return Verdict(0.0, 0.0, bar, doubts, time_bar=bar, unsettled=("time",))
    time_ratio = error.time.tail.ratio
    located = [finding for finding in findings if finding.steps or finding.cells]
    moved = error.due_to_steps * error.space.tail.bar
    return Verdict(
        extrapolated=error.value + sum(finding.correction for finding in findings),
        time=error.time.value,
        error_bar=error.bar + sum(finding.time_bar + finding.space_bar for finding in findings),
        time_bar=error.time.bar + moved + sum(finding.time_bar for finding in findings),
        floor=error.floor,
        doubts=doubts,
        unsettled=tuple(sorted({doubt.remedy for doubt in doubts if doubt.remedy})),
        time_order=None if time_ratio is None else -log2(time_ratio),
        space_ratio=error.space.tail.ratio,
        calibrated=bool(error.time.levels.changes and error.space.levels.changes),
        unseen_steps=[
            *error.time.oscillation.places,
            *(k for finding in findings for k in finding.steps),
        ],
        unseen_cells=[
            *error.space.oscillation.places,
            *(k for finding in findings for k in finding.cells),
        ],
        likely_bars=(
            error.time.likely_bar + moved + sum(finding.time_bar for finding in located),
            error.space.likely_bar - moved + sum(finding.space_bar for finding in located),
        ),
    )
