"""The error indicators of a forward run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import isfinite

from gark_fem.discretization import ForwardRun
from gark_fem.errors import NumericalError, unknown
from gark_fem.estimation.adjoints import AdjointHistory
from gark_fem.estimation.budget import Indicators, Source
from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.estimation.estimators.registry import ESTIMATORS
from gark_fem.estimation.sweep import backward_sweep
from gark_fem.fem.groups import groups_of, regions_of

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


@dataclass(frozen=True)
class ErrorEstimate:
    """Each goal's indicators and adjoint, with the run and the estimator that they came from."""

    run: ForwardRun
    choice: EstimatorChoice
    estimator: Estimator
    indicators: Mapping[str, Indicators]
    adjoints: Mapping[str, AdjointHistory]

    def scales(self, goal: str) -> dict[str, float]:
        """Return the weight of each simple goal in one of the user's."""
        run = self.run.trajectory
        return run.formulas[goal].weights(run.parts)


def estimate_error(run: ForwardRun, choice: EstimatorChoice) -> ErrorEstimate:
    """Compare a run that kept its stages with better values, and weight the residuals."""
    with run.phase("reference"):
        enriched = run.spaces.enriched(choice.enrich, choice.whole)
        estimator = ESTIMATORS[choice.estimator](run.trajectory, enriched, run.allowance)
    with run.phase("adjoint"):
        indicators, adjoints = backward_sweep(run, estimator)
    run.warnings += sorted((enriched or run.spaces).solvers(0).warnings)
    if not all(isfinite(each.total + each.remainder) for each in indicators.values()):
        raise NumericalError(
            "The error estimate is not finite. Check that the physics and the goal have "
            "derivatives near the computed states: a root or a power has none at zero."
        )
    split = {k: replace(v, by_region=_by_region(run, v)) for k, v in indicators.items()}
    return ErrorEstimate(run, choice, estimator, split, adjoints)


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
