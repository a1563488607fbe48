"""Results from what the runs and the loop compute, and the loop's cycles from saved results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from firedrake import Function

from gark_fem.adaptivity.events import Event
from gark_fem.adaptivity.state import Cycle
from gark_fem.discretization import Discretization, RunRecord
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.fem.functions import degrees_of
from gark_fem.methods import get_method
from gark_fem.reliability.assessment import Assessment
from gark_fem.reliability.consistency import claim_of, in_retrospect
from gark_fem.reliability.verdict import Budget
from gark_fem.results.types import Estimate, Solution


def solution_of(run: RunRecord) -> Solution:
    """Return the result of a forward run."""
    discretization = run.discretization
    return Solution(
        goals=run.goals,
        state=run.state,
        meshes=discretization.model.curved(discretization.meshes, discretization.degrees),
        grid=discretization.grid,
        method=discretization.method.name,
        fields=list(discretization.model.problem.fields or ()),
        dofs=run.dofs,
        cells=discretization.cells,
        warnings=list(dict.fromkeys(run.warnings)),
        seconds=run.seconds,
        changes=discretization.changes,
        peak_times=run.peak_times,
    )


def estimate_of(assessment: Assessment, events: tuple[Event, ...] = ()) -> Estimate:
    """Return the result of an assessment. Each event is also given to the user as a warning."""
    warnings = [*assessment.warnings, *(event.value for event in events)]
    return Estimate(
        **vars(solution_of(replace(assessment, warnings=warnings))),
        estimator=assessment.choice.estimator,
        enrich=assessment.choice.enrich,
        errors=assessment.budgets,
        reference_goals=assessment.reference_goals,
        events=events,
    )


def reviewed(cycles: Sequence[Estimate]) -> list[Estimate]:
    """Return the cycles, with a doubt on each that a later one refutes."""

    def budget_of(k: int, goal: str) -> Budget:
        later = [claim_of(c.goals[goal], c.errors[goal].verdict) for c in cycles[k + 1 :]]
        budget = cycles[k].errors[goal]
        return replace(budget, verdict=in_retrospect(cycles[k].goals[goal], budget.verdict, later))

    return [
        replace(cycle, errors={goal: budget_of(k, goal) for goal in cycle.errors})
        for k, cycle in enumerate(cycles)
    ]


def resumed_cycle(saved: Estimate, first: Discretization) -> Cycle:
    """Return the cycle that was saved, in a run that began with the discretization `first`.

    A saved run holds no code, so it knows its method by name. A refiner only changes to methods
    that `get_method` can build.
    """
    discretization = replace(
        first,
        meshes=first.model.flat(saved.meshes),
        degrees=degrees_of(saved.state.function_space())
        if isinstance(saved.state, Function)
        else (),
        method=first.method if saved.method == first.method.name else get_method(saved.method),
        grid=saved.grid,
        changes=tuple(saved.changes),
    )
    return Cycle(
        discretization,
        saved.goals,
        saved.state,
        saved.dofs,
        saved.warnings,
        saved.seconds,
        saved.peak_times,
        saved.errors,
        saved.reference_goals,
        EstimatorChoice(saved.estimator, saved.enrich),
        saved.events,
    )
