"""The error of the Functions that make_problem interpolates, which a higher degree may not see.

It is measured by two runs on halved cells: one keeps the Functions of the coarse mesh, and the
other makes them again.
"""

from collections.abc import Iterator

from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.rebuild import on_mesh
from gark_fem.fem.problem.recipes import varying_functions
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.reliability.calibration import rerun
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt


class UnseenFunctions(Doubt):
    """The problem has interpolated Functions, and their error was not measured."""


class _WithCoarseFunctions(Enriched):
    """Enriched spaces whose problem keeps the Functions that were made on the coarse mesh."""

    def _problem(self, slab: int) -> Problem:
        return on_mesh(self.coarse.problem(slab), self.layout.curved(self.mesh(slab)))


def check(given: CheckInput) -> Iterator[Finding]:
    run, enriched = given.estimate.run.trajectory, given.estimate.estimator.enriched
    if enriched is None or enriched.kind != "p":
        return
    problem = enriched.coarse.problem(0)
    fields = varying_functions(problem)
    if not fields or (enriched.whole and given.estimate.run.discretization.data_follows_degree):
        return
    kept, remade = (
        rerun(run, spaces(enriched.coarse, "h"), run.grid, given.tuning)
        if given.sample_data
        else None
        for spaces in (_WithCoarseFunctions, Enriched)
    )
    if kept and remade:
        # The mean error of interpolation is O(h^(k+1)), or O(h^(k+2)) for an even degree k.
        degree = max(min(field.ufl_element().embedded_subdegree for field in fields), 0)
        ratio = 4.0 ** -(degree // 2 + 1)
        for goal in run.goals:
            error = float(max(remade.goals[goal] - kept.goals[goal], key=abs)) / (1 - ratio)
            yield Finding(goal, correction=error, space_bar=given.tuning.two_level_bar * abs(error))
    elif not any(given.tolerances.values()):
        # An adaptive run needs no such doubt, because it samples the data before it stops.
        message = (
            "A higher degree does not see the error of interpolated Functions. "
            "Use --enrich h or --calibrate."
        )
        yield Finding(None, UnseenFunctions(message))
