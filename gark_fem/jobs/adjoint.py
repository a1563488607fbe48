"""The adjoint through time."""

from __future__ import annotations

from typing import Unpack

from gark_fem.derivatives.adjoint import run_adjoint
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.results.adjoint import AdjointPath


@with_shared_arguments
def adjoint(
    problem: ProblemSource, *, goal: str | None = None, **options: Unpack[Options]
) -> AdjointPath:
    """Return the state, the adjoint and the weak adjoint of one goal at every step.

    Parameters
    ----------
    goal : str, optional
        The name of the goal. The default is the first.

    Returns
    -------
    AdjointPath
        The forward run with these series.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or ``like`` has several slabs.
    NumericalError
        If a solve diverges or a value is not finite.

    Examples
    --------
    >>> import gark_fem
    >>> path = gark_fem.adjoint("catenary", dt=0.1)
    >>> path.states.shape, path.adjoints[-1].tolist()
    ((21, 2), [1.0, 0.0])
    """
    return run_adjoint(prepare(problem, **options), goal)
