"""The forward run and its discrete adjoint."""

from __future__ import annotations

from typing import Unpack

from gark_fem.derivatives.gradient import run_gradient
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results import Gradient


@with_shared_arguments
def gradient(
    problem: ProblemSource,
    *,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Gradient:
    """Differentiate each computed goal by the initial state and by the problem's parameters.

    The derivatives are those of the discrete run, and are exact on its mesh and steps.

    Returns
    -------
    Gradient
        The forward run with its derivatives.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or the run would exceed its limits.
    NumericalError
        If a solve diverges or a value is not finite. Its ``partial`` holds the last good state.

    Examples
    --------
    >>> import gark_fem
    >>> problem = gark_fem.OdeProblem(
    ...     physics={"decay": lambda t, y, rate: -rate * y},
    ...     parameters={"rate": 1.0},
    ...     initial=[1.0],
    ...     goal=gark_fem.OdeGoal(final=lambda t, y: y[0]),
    ...     t_span=(0.0, 1.0),
    ...     dt=0.01,
    ... )
    >>> print(f"{gark_fem.gradient(problem).parameters['rate'].dual:.3f}")
    -0.368
    """
    discretization = prepare(problem, **options)
    with saving(out, "gradient", problem, discretization, options, overwrite) as recorder:
        return recorder.finish(run_gradient(discretization))
