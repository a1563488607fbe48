"""The forward run and its error budget."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from pyadjoint import no_annotations

from gark_fem.adaptivity.retry import Retries
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.discretization.run import shown_goals
from gark_fem.errors import NumericalError
from gark_fem.estimation.estimate import EstimatorChoice, estimate_error
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, unverified, verified
from gark_fem.jobs.running import running
from gark_fem.jobs.saving import Folder, saving
from gark_fem.progress import announce
from gark_fem.reliability.assessment import assess
from gark_fem.reliability.policy import Policy
from gark_fem.results import Estimate
from gark_fem.results.conversion import estimate_of


@with_shared_arguments
@running()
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
    """Estimate the error of each goal, and split it by source, physics, field, step and cell.

    The parts are dual-weighted residuals. Richardson extrapolation turns their sum into the
    distance to the exact goal, with an error bar.

    Returns
    -------
    Estimate
        The forward run with each goal's budget. Look at ``error.trusted`` before you rely on it.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or the run would exceed its limits.
    NumericalError
        If a solve diverges or a value is not finite. Its ``partial`` holds the last good state.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.estimate("catenary", dt=0.01)
    >>> result.error.trusted, round(result.corrected_goal, 3)
    (True, 3.356)
    """
    choice, policy = EstimatorChoice.checked(estimator, enrich), Policy(calibrate)
    discretization = verified(unverified(problem, options, enrich or "p"), options)
    choice = affordable(discretization, choice, policy, is_named=enrich is not None)
    arguments = {**options, "estimator": estimator, "enrich": choice.enrich, "calibrate": calibrate}
    with saving(out, "estimate", problem, discretization, arguments, overwrite) as recorder:
        return recorder.finish(_with_retries(discretization, choice, policy))


def _with_retries(given: Discretization, choice: EstimatorChoice, policy: Policy) -> Estimate:
    """Return the estimate, on shorter steps if it fails and the problem has events.

    The equations need not hold beyond an event, and a stage of the estimate may get there.
    """
    retries = Retries(policy.tuning, most_dofs=0)
    while True:
        try:
            result = run_estimate(given, choice, policy)
            return replace(result, warnings=[*result.warnings, *(k.value for k in retries.events)])
        except NumericalError as error:
            if not (given.model.problem.named_events and (shorter := retries.after(given, error))):
                raise
            given = shorter


def affordable(
    given: Discretization, choice: EstimatorChoice, policy: Policy, is_named: bool
) -> EstimatorChoice:
    """Return the choice with the cheaper enrichment, unless the user has named one."""
    if not is_named and choice.enrich == "h" and _is_too_large_to_halve(given, policy):
        choice = replace(choice, enrich="p", whole=True)
    given.check_limits(choice.enrich)
    return choice


@no_annotations
def _is_too_large_to_halve(given: Discretization, policy: Policy) -> bool:
    """Return whether halved cells would make a large reference, and a higher degree does as well.

    That has no more unknowns, and the run's own space preconditions it.
    """
    most = policy.tuning.third_level_dofs[given.dimension - 1]
    if not given.dimension or given.predicted_dofs("h") <= most:
        return False
    is_rough = given.switches_along("space") or given.model.obstacle_to_higher_degree
    return given.degree_sees_all and not is_rough


def run_estimate(
    discretization: Discretization, choice: EstimatorChoice, policy: Policy
) -> Estimate:
    """Solve, estimate and assess. The stages and matrices are freed on return."""
    run = ForwardRun(discretization, keep_stages=True, enrich=choice.enrich)
    announce(shown_goals(run.record()))
    return estimate_of(assess(estimate_error(run, choice), policy))
