"""The error indicators of a forward run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import NamedTuple

from gark_fem.discretization import ForwardRun
from gark_fem.errors import InputError, LimitError, NumericalError, unknown
from gark_fem.estimation.adjoints import AdjointHistory
from gark_fem.estimation.budget import Indicators, Source
from gark_fem.estimation.entries import all_together, moves_of, worst_alone
from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.estimation.estimators.registry import ESTIMATORS
from gark_fem.estimation.sweep import backward_sweep
from gark_fem.fem.groups import groups_of, regions_of
from gark_fem.stepping import Array, LinearGoal, Trajectory

ENRICHMENTS = ("h", "p")


@dataclass(frozen=True)
class EstimatorChoice:
    """The names of an estimator and of the enrichment that it uses."""

    estimator: str
    enrich: str
    whole: bool = field(default=False, compare=False)
    """Whether a higher degree is that of the whole problem, with its data and its penalties."""

    @classmethod
    def checked(cls, estimator: str, enrich: str | None) -> EstimatorChoice:
        """Return the choice that a user's arguments make. None is the estimator's default."""
        if estimator not in ESTIMATORS:
            raise unknown("estimator", estimator, ESTIMATORS)
        if enrich is not None and enrich not in ENRICHMENTS:
            raise unknown("enrichment", enrich, ENRICHMENTS)
        return cls(estimator, enrich or ESTIMATORS[estimator].default_enrichment)


class WorstEntry(NamedTuple):
    """The entry of a curve that the reference moves most, with its indicators."""

    entry: int
    indicators: Indicators


@dataclass(frozen=True)
class ErrorEstimate:
    """Each goal's indicators and adjoint, with the run and the estimator that they came from."""

    run: ForwardRun
    choice: EstimatorChoice
    estimator: Estimator
    indicators: Mapping[str, Indicators]
    adjoints: Mapping[str, AdjointHistory]
    gains: Mapping[str, Mapping[str, float]]
    worst: Mapping[str, WorstEntry]
    """For a curve, `indicators` belong to a weighted sum of its entries, and these to one."""
    second_order: Mapping[str, float]
    """What the motion of the events adds to each goal's change beyond the first order."""

    def scales(self, goal: str) -> Mapping[str, float]:
        """Return how much one of the user's goals changes with each simple goal's parts."""
        return self.gains[goal]


def estimate_error(run: ForwardRun, choice: EstimatorChoice) -> ErrorEstimate:
    """Compare a run that kept its stages with better values, and weight the residuals."""
    trajectory, kind = run.trajectory, ESTIMATORS[choice.estimator]
    _require_reference(trajectory, kind)
    with run.phase("reference"):
        enriched = run.spaces.enriched(choice.enrich, choice.whole)
        try:
            estimator = kind(trajectory, enriched, run.allowance)
        except LimitError:
            raise
        except NumericalError as error:
            error.args = (f"The run went through, but its finer reference did not. {error}",)
            raise
    curves = list(filter(trajectory.readings.is_curve, trajectory.goals))
    picks = {name: worst_alone(estimator, name) for name in curves}
    sums = {k: all_together(estimator, k) if k in curves else None for k in trajectory.goals}
    with run.phase("adjoint"):
        found = backward_sweep(run, estimator, [*picks.items(), *sums.items()])
        picked = dict(zip(picks, found, strict=False))
        swept = dict(zip(sums, found[len(picks) :], strict=True))
        closed = {k: _closed(estimator, k, sums[k], each.indicators) for k, each in swept.items()}
        indicators = estimator.completed(closed)
    run.warnings += sorted((enriched or run.spaces).solvers(0).warnings)
    if not all(isfinite(each.total + each.remainder) for each in indicators.values()):
        raise NumericalError(
            "The error estimate is not finite. Check that the physics and the goal have "
            "derivatives near the computed states: a root or a power has none at zero."
        )

    def split(each: Indicators) -> Indicators:
        return replace(each, by_region=_by_region(run, each))

    def worst(name: str) -> WorstEntry:
        own = _closed(estimator, name, picks[name], picked[name].indicators)
        return WorstEntry(int(picks[name].argmax()), split(own))

    return ErrorEstimate(
        run,
        choice,
        estimator,
        indicators={name: split(each) for name, each in indicators.items()},
        adjoints={name: each.adjoints for name, each in swept.items()},
        gains={k: {**LinearGoal(trajectory, k).gains, **each.guards} for k, each in swept.items()},
        worst={name: worst(name) for name in curves},
        second_order={k: closed[k].total - each.indicators.total for k, each in swept.items()},
    )


def _require_reference(run: Trajectory, kind: type[Estimator]) -> None:
    """Refuse an estimator without a reference run for what only such a run can check."""
    kinds = {question.kind for question in run.readings.questions.values()}
    is_plain = kinds <= {"peak", "value"} and not any(map(run.readings.is_curve, run.goals))
    if not (is_plain or kind.mean_jacobians):
        raise InputError("Curves, times and events need the estimator `secant`, the default.")


def _closed(
    estimator: Estimator, name: str, entries: Array | None, found: Indicators
) -> Indicators:
    """Return indicators that add up to the change of a goal although its events have moved.

    The sweep has weighted the guards with the run's own slopes. The rest is of second order.
    """
    if estimator.own_reference is estimator.reference:
        return found
    moves = moves_of(estimator, name)
    return found.with_total(float(moves[0] if entries is None else entries @ moves))


def _by_region(run: ForwardRun, indicators: Indicators) -> dict[str, dict[Source, float]]:
    """Return the errors of the cells, summed over each region. Collective."""
    given, entries = run.discretization, []
    for slab, mesh in enumerate(given.meshes):
        by_cell = indicators.by_cell(slab)
        for name, cells in regions_of(mesh, groups_of(given.model.meshes[0])).items():
            entries += [(name, by, float(errors[cells].sum())) for by, errors in by_cell.items()]
    sums: dict[str, dict[Source, float]] = {}
    for name, source, error in given.comm.allreduce(entries):
        parts = sums.setdefault(name, {})
        parts[source] = parts.get(source, 0.0) + error
    return dict(sorted(sums.items()))
