"""The forward run and its error budget."""

from __future__ import annotations

from typing import Unpack

from gark_fem.discretization.discretization import Discretization
from gark_fem.discretization.run import ForwardRun
from gark_fem.estimation.estimate import EstimatorChoice, estimate_error
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.reliability.assessment import assess
from gark_fem.reliability.policy import Policy
from gark_fem.results import Estimate
from gark_fem.results.conversion import estimate_of


def estimate(
    problem: ProblemSource,
    *,
    estimator: str = "secant",
    enrich: str | None = None,
    calibrate: bool | None = None,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Estimate:
    """The error of each goal, split by source, physics, field, step and cell."""
    choice, policy = EstimatorChoice.checked(estimator, enrich), Policy(calibrate)
    discretization = prepare(problem, **options)
    arguments = {**options, **vars(choice), "calibrate": calibrate}
    with saving(out, "estimate", problem, discretization, arguments, overwrite) as recorder:
        return recorder.finish(run_estimate(discretization, choice, policy))


def run_estimate(
    discretization: Discretization, choice: EstimatorChoice, policy: Policy
) -> Estimate:
    """Solve, estimate and assess. The stages and matrices are freed on return."""
    run = ForwardRun(discretization, keep_stages=True, enrich=choice.enrich)
    return estimate_of(assess(estimate_error(run, choice), policy))
