"""The jobs that run forward only."""

from __future__ import annotations

from numbers import Integral
from typing import Unpack

from pyadjoint import stop_annotating

from gark_fem.derivatives.sources import taped_source
from gark_fem.derivatives.taping import SolveBlock
from gark_fem.discretization import ForwardRun
from gark_fem.errors import InputError, NumericalError
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import AnyProblem, ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.running import running
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results import Solution
from gark_fem.results.conversion import solution_of
from gark_fem.results.descent import Descent, WindowHistory
from gark_fem.stepping import DESCENT, Descending, check_method


@with_shared_arguments
@running()
def solve(
    problem: ProblemSource,
    *,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Integrate a problem and evaluate its goals.

    With pyadjoint's annotation on, a problem on a mesh goes on the tape as one block, whose
    outputs are the result's goals and its state.

    Returns
    -------
    Solution
        The goals and the final state.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or the run would exceed its limits.
    NumericalError
        If a solve diverges or a value is not finite. Its ``partial`` holds the last good state.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.solve("catenary", method="radau5", dt=0.05)
    >>> result.steps, round(result.goal, 4)
    (40, 3.3559)
    """
    discretization = prepare(problem, **options)
    source = taped_source(discretization)
    with (
        stop_annotating(),
        saving(out, "solve", problem, discretization, options, overwrite) as recorder,
    ):
        if source is None:
            return recorder.finish(
                solution_of(ForwardRun(discretization, keep_stages=False).record())
            )
        block = SolveBlock(discretization, source)
        solution = recorder.finish(block.solution(remade=not isinstance(problem, AnyProblem)))
    return block.record(solution)


@with_shared_arguments
@running()
def descend(
    problem: ProblemSource, *, window: int | None = None, **options: Unpack[Options]
) -> Descent:
    """Solve many steps at once, by minimising the error functional ½ ∫ ‖y' − F(y)‖².

    With ``local_tol``, a descent on one step after another first chooses the steps.

    Parameters
    ----------
    window : int, optional
        The number of steps to solve together. The default is all of them.

    Returns
    -------
    Descent
        The goals, the final state, and the history of the functional.

    Raises
    ------
    InputError
        If the problem or an argument is wrong.
    NumericalError
        If the descent does not converge.

    Examples
    --------
    >>> import gark_fem
    >>> gark_fem.descend("catenary", method="bdf2", dt=1 / 16).functional < 1e-20
    True
    """
    if window is not None and not (isinstance(window, Integral) and window > 0):
        raise InputError(f"window must be a number of steps, 1 or more, not {window!r}.")
    options["solver_parameters"] = {
        **(options.get("solver_parameters") or {}),
        "snes_type": DESCENT,
    }
    discretization = prepare(problem, **options)
    if discretization.model.problem.named_events:
        raise InputError(
            "A descent solves many steps at once, so it cannot have events or `until`."
        )
    integrator, grid = discretization.integrator, discretization.grid
    with stop_annotating():
        spaces = discretization.spaces()
        check_method(spaces.solvers(0).system, integrator, grid)
        run = Descending(spaces, integrator, grid, window or len(grid))
        run.run("descent")
        state = spaces.function(len(run.ends) - 1, run.ends[-1])
    for why in filter(None, map(run.why_missing, run.goals)):
        raise NumericalError(why)
    return Descent(run.goals, state, grid, [WindowHistory(*item) for item in run.histories.items()])
