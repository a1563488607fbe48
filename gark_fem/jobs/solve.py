"""The forward run."""

from __future__ import annotations

from typing import Unpack

from pyadjoint import stop_annotating

from gark_fem.derivatives.taping import SolveBlock, taped_source
from gark_fem.discretization.run import ForwardRun
from gark_fem.fem.problem.definition import Problem
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results import Solution
from gark_fem.results.conversion import solution_of


@with_shared_arguments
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
        solution = recorder.finish(block.solution(remade=not isinstance(problem, Problem)))
    return block.record(solution)
