"""The jobs that refine to a tolerance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from gark_fem.jobs.cycles import Destination, Estimation, Request, run_cycles
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options
from gark_fem.jobs.running import running
from gark_fem.jobs.saving import Folder
from gark_fem.jobs.strategy import Rule
from gark_fem.results import Adaptation


@with_shared_arguments
@running()
def converge(
    problem: ProblemSource,
    tol: float | None = None,
    *,
    rtol: float | None = None,
    refine: str | Sequence[str] | None = None,
    strategy: str | Rule = "tolerance",
    slabs: int | str = 1,
    max_cycles: int = 20,
    max_dofs: float | None = None,
    max_seconds: float | None = None,
    resume: bool = False,
    estimator: str = "secant",
    enrich: str | None = None,
    calibrate: bool | None = None,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Adaptation:
    """Find each goal to a tolerance, by whatever is predicted to be cheapest.

    Each cycle chooses among finer or stretched cells, shorter steps, a higher degree and another
    method. A run has converged when every estimate is trusted, and its error bar is no wider than
    ``max(tol, rtol * abs(goal))``. The promise is for ``corrected_goal``: ``goal`` and ``state``
    may be far less accurate. For a run that is itself accurate, use `adapt`.

    Parameters
    ----------
    refine : str or sequence of str, default "cells,steps,degree,method,shape"
        What may change, from "cells", "steps", "degree", "method" and "shape", which remeshes
        triangles into stretched ones. A method that you name is kept. Only the default strategy
        takes the last three.

    Returns
    -------
    Adaptation
        The last cycle, with all cycles. Its ``changes`` say which degree and method were chosen,
        and why. If a limit stopped the run, ``converged`` is false and ``outlook`` says what the
        tolerance would probably take.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or the first cycle would exceed the limits.
    NumericalError
        If the first cycle fails even with shorter steps. A later failure ends the run unconverged.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.converge("catenary", tol=1e-6)
    >>> result.converged, round(result.corrected_goal, 4)
    (True, 3.3559)
    """
    request = Request(tol, rtol, refine, strategy, slabs, max_cycles, max_dofs, max_seconds)
    estimation = Estimation(estimator, enrich, calibrate)
    return run_cycles(
        "converge", problem, request, estimation, Destination(out, overwrite, resume), options
    )


@with_shared_arguments
@running()
def adapt(
    problem: ProblemSource,
    tol: float | None = None,
    *,
    rtol: float | None = None,
    refine: str | Sequence[str] | None = None,
    strategy: str | Rule = "tolerance",
    slabs: int | str = 1,
    max_cycles: int = 20,
    max_dofs: float | None = None,
    max_seconds: float | None = None,
    resume: bool = False,
    estimator: str = "secant",
    enrich: str | None = None,
    calibrate: bool | None = None,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Adaptation:
    """Refine in space and time until the error of each goal is within a tolerance.

    A run has converged when every estimate is trusted, and its time error, its space error and its
    error bar add up to no more than ``max(tol, rtol * abs(goal))``.

    Parameters
    ----------
    refine : str or sequence of str, default "cells,steps"
        What may change, from "cells", "steps", "degree", "method" and "shape", which remeshes
        triangles into stretched ones. A method that you name is kept. Only the default strategy
        takes the last three.

    Returns
    -------
    Adaptation
        The last cycle, with all cycles. If a limit stopped the run, ``converged`` is false and
        ``outlook`` says what the tolerance would probably take.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or the first cycle would exceed the limits.
    NumericalError
        If the first cycle fails even with shorter steps. A later failure ends the run unconverged.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.adapt("catenary", tol=1e-3)
    >>> result.converged, abs(result.goal - 3.3559) < 1e-3
    (True, True)
    """
    request = Request(tol, rtol, refine, strategy, slabs, max_cycles, max_dofs, max_seconds)
    estimation = Estimation(estimator, enrich, calibrate)
    return run_cycles(
        "adapt", problem, request, estimation, Destination(out, overwrite, resume), options
    )
