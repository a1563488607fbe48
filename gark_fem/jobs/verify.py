"""Checks of the derivatives and the order, on the user's own problem."""

from __future__ import annotations

from typing import Unpack

from pyadjoint import stop_annotating

from gark_fem.derivatives.verify import run_verification
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results.verification import Verification


@with_shared_arguments
def verify(
    problem: ProblemSource,
    *,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Verification:
    """Check the derivatives and the order in time on a problem.

    The checks are a Taylor test, the identity between the tangent and the adjoint, and repeated
    halving of the steps. A check that fails raises no error.

    Returns
    -------
    Verification
        The forward run with the outcome of each check.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or the run would exceed its limits.
    NumericalError
        If a solve diverges or a value is not finite. Its ``partial`` holds the last good state.

    Examples
    --------
    >>> import gark_fem
    >>> gark_fem.verify("catenary", method="sdirk2", dt=0.05).passed
    True
    """
    discretization = prepare(problem, **options)
    with (
        stop_annotating(),
        saving(out, "verify", problem, discretization, options, overwrite) as recorder,
    ):
        return recorder.finish(run_verification(discretization))
