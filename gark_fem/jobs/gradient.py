"""The forward run and its discrete adjoint."""

from __future__ import annotations

from typing import Unpack

from gark_fem.derivatives.gradient import run_gradient
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results import Gradient


def gradient(
    problem: ProblemSource,
    *,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Gradient:
    """The exact derivatives of the computed goals, by the initial state and the parameters."""
    discretization = prepare(problem, **options)
    with saving(out, "gradient", problem, discretization, options, overwrite) as recorder:
        return recorder.finish(run_gradient(discretization))
