"""The forward run."""

from __future__ import annotations

from typing import Unpack

from pyadjoint import stop_annotating

from gark_fem.derivatives.taping import SolveBlock, taped_source
from gark_fem.discretization.run import ForwardRun
from gark_fem.fem.problem.definition import Problem
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results import Solution
from gark_fem.results.conversion import solution_of


def solve(
    problem: ProblemSource,
    *,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Integrate the problem and evaluate its goals.

    With pyadjoint's annotation on, a problem on a mesh goes on the tape as one block, whose
    outputs are the result's goals and its state.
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
