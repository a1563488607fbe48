"""The forward run."""

from __future__ import annotations

from typing import Any, Unpack

from pyadjoint import stop_annotating

from gark_fem.fem.problem.definition import Problem
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.saving import Folder, saving
from gark_fem.results import Solution
from gark_fem.runs.forward import Run
from gark_fem.runs.taping import SolveBlock, taped_source


def solve(
    problem: Any, *, out: Folder = None, overwrite: bool = False, **options: Unpack[Options]
) -> Solution:
    """Integrate the problem and evaluate its goals.

    With pyadjoint's annotation on, a problem on a mesh goes on the tape as one block, whose
    outputs are the result's goals and its state.
    """
    setup = prepare(problem, **options)
    source = taped_source(setup)
    with stop_annotating(), saving(out, "solve", problem, setup, options, overwrite) as recorder:
        if source is None:
            return recorder.finish(Run(setup, keep_stages=False).solution())
        block = SolveBlock(setup, source)
        solution = recorder.finish(block.solution(remade=not isinstance(problem, Problem)))
    return block.record(solution)
