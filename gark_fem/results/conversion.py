"""Results from what the runs and the loop compute, and the loop's cycles from saved results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from firedrake import Function

from gark_fem.adaptivity.decision import Decision
from gark_fem.adaptivity.events import Event
from gark_fem.adaptivity.state import Cycle
from gark_fem.discretization import Discretization, Readout, RunRecord
from gark_fem.discretization.run import shown_goals
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.fem.functions import degrees_of
from gark_fem.methods import get_method
from gark_fem.reliability.assessment import Assessment
from gark_fem.reliability.consistency import in_retrospect
from gark_fem.reliability.curves import claim_on
from gark_fem.reliability.verdict import Budget
from gark_fem.results.spots import spots_of
from gark_fem.results.types import Estimate, Solution


def solution_of(run: RunRecord) -> Solution:
    """Return the result of a forward run."""
    discretization = run.discretization
    return Solution(
        goals=shown_goals(run),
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
        peak_times=run.readout.peak_times,
        curves=run.readout.curves,
        locations=run.readout.locations,
        readings=run.readout.readings,
        spots=spots_of(run),
    )


def estimate_of(
    assessment: Assessment, events: tuple[Event, ...] = (), decision: Decision | None = None
) -> Estimate:
    """Return the result of an assessment. Each event is also given to the user as a warning."""
    warnings = [*assessment.warnings, *(event.value for event in events)]
    stood_in = [*assessment.shown, *assessment.readout.missing]
    return Estimate(
        **vars(solution_of(replace(assessment, warnings=warnings))),
        estimator=assessment.choice.estimator,
        enrich=assessment.choice.enrich,
        errors={**assessment.budgets, **assessment.shown},
        steering={name: (assessment.goals[name], assessment.budgets[name]) for name in stood_in},
        reference_goals=assessment.reference_goals,
        events=events,
        decision=decision,
    )


def reviewed(cycles: Sequence[Estimate]) -> list[Estimate]:
    """Return the cycles, with a doubt on each that a later one refutes."""

    def budget_of(k: int, goal: str) -> Budget:
        entry = cycles[k].curves[goal].entry if goal in cycles[k].curves else 0
        later = [
            claim_on(c.goals[goal], c.errors[goal].verdict, c.curves.get(goal), entry)
            for c in cycles[k + 1 :]
        ]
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
        {**saved.goals, **{name: goal for name, (goal, _) in saved.steering.items()}},
        saved.state,
        saved.dofs,
        saved.warnings,
        saved.seconds,
        Readout(saved.peak_times, saved.curves, saved.readings, saved.locations),
        {**saved.errors, **{name: budget for name, (_, budget) in saved.steering.items()}},
        saved.reference_goals,
        EstimatorChoice(saved.estimator, saved.enrich),
        saved.events,
        saved.decision,
    )
