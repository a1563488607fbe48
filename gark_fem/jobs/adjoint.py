"""The adjoint through time."""

from __future__ import annotations

from typing import Unpack

from gark_fem.derivatives.adjoint import run_adjoint
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.results.adjoint import AdjointPath


def adjoint(
    problem: ProblemSource, *, goal: str | None = None, **options: Unpack[Options]
) -> AdjointPath:
    """The state, the adjoint and the weak adjoint at every step, by default of the first goal."""
    return run_adjoint(prepare(problem, **options), goal)
