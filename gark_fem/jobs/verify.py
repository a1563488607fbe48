"""Checks of the derivatives and the order, on the user's own problem."""

from __future__ import annotations

from typing import Unpack

from pyadjoint import stop_annotating

from gark_fem.derivatives.verify import run_verification
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results.verification import Verification


def verify(
    problem: ProblemSource,
    *,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Verification:
    """The Taylor test, the tangent-adjoint identity and the observed order in time."""
    discretization = prepare(problem, **options)
    with (
        stop_annotating(),
        saving(out, "verify", problem, discretization, options, overwrite) as recorder,
    ):
        return recorder.finish(run_verification(discretization))
