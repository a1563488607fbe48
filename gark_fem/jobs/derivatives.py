"""The jobs that differentiate a forward run."""

from __future__ import annotations

from typing import Unpack

from pyadjoint import stop_annotating

from gark_fem.derivatives.adjoint import run_adjoint
from gark_fem.derivatives.gradient import run_gradient
from gark_fem.derivatives.verify import run_verification
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.running import running
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results import Gradient
from gark_fem.results.adjoint import AdjointPath
from gark_fem.results.verification import Verification


@with_shared_arguments
@running()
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


@with_shared_arguments
@running()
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


@with_shared_arguments
@running()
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
