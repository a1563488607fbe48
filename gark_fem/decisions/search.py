"""The search for parameters, as a stage of each adaptive cycle.

On the cycle's discretization, SciPy finds the point p at which an objective is least. An error δg
in its gradient moves that point by −H⁻¹δg, so each parameter becomes a goal, and the error model
takes over.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gark_fem.adaptivity.decision import Decision
from gark_fem.adaptivity.state import Cycle, Posed, State
from gark_fem.decisions.objective import Objective
from gark_fem.decisions.quadratic import Quadratic
from gark_fem.decisions.remainder import NotQuadratic, RemainderCheck, Stranded
from gark_fem.discretization import Discretization
from gark_fem.progress import doing
from gark_fem.reliability.assessment import Assessment
from gark_fem.stepping import Array

ROUNDS = 4  # The search starts so often at most, each time with the scales of where it has ended.


class Search:
    """The search for a local minimum of an objective, in one cycle after another."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.box = objective, objective.box

    def __call__(self, upcoming: Discretization, state: State) -> Posed:
        """Search on a discretization, and return it with the parameters as its goals.

        Corrected parameters that are trusted, and whose bars are below their corrections, are a
        better point than any that a search finds.
        """
        with doing("searching for the parameters"):
            if is_known := bool(state.cycles) and self._has_gained(state.last):
                model = self._on_bounds(upcoming, self._start(state))
            else:
                model = self._stationary(upcoming, self._start(state))
            obstacle = "" if is_known and not model.flat.any() else self._obstacle(upcoming, model)
        posed = upcoming.posed(self.box.named(model.point), self.objective.as_goals(model))
        posed.model.verify()
        check = RemainderCheck(self.objective, model, obstacle, state)
        return Posed(
            posed,
            self.objective.policy_with(self.objective.tolerances(model)),
            [check],
            partial(self._concluded, check),
        )

    def _has_gained(self, cycle: Cycle) -> bool:
        budgets = [cycle.budgets[name] for name in self.box.names]
        return cycle.trusted and any(k.error_bar < abs(k.extrapolated) for k in budgets)

    def _start(self, state: State) -> Array:
        """Return the last cycle's parameters.

        If its search was stranded, they are those of the last sound cycle, or else the user's.
        """
        is_stranded = bool(state.cycles) and state.last.has_doubt(Stranded)
        for cycle in state.cycles[::-1]:
            budgets = [cycle.budgets[name] for name in self.box.names]
            if not (is_stranded and cycle.has_doubt(NotQuadratic, Stranded)):
                moves = [budget.extrapolated * budget.trusted for budget in budgets]
                return self.box.clipped(np.add([cycle.goals[k] for k in self.box.names], moves))
        return self.box.start

    def _on_bounds(self, given: Discretization, point: Array) -> Quadratic:
        model = self.objective.quadratic(given, point)
        is_moved = not np.array_equal(model.on_bounds, model.point)
        return self.objective.quadratic(given, model.on_bounds) if is_moved else model

    def _stationary(self, given: Discretization, point: Array) -> Quadratic:
        for _ in range(ROUNDS):
            model = self._on_bounds(given, self.objective.minimized(given, point))
            if model.is_stationary and model.downhill is None:
                break
            point = model.point
            if model.downhill is not None:  # A saddle stops any search that starts on it.
                point = point + self.box.inward(point, model.downhill / 10)
        return model

    def _obstacle(self, given: Discretization, model: Quadratic) -> str:
        """Return why the point at which a search has ended is not to be trusted, if it is not.

        Parameters that were flat from the start are so in the problem itself, and spoil no others.
        """
        where, flat = self.box.describe(model.point), model.flat
        if flat.any() and (flat != self.objective.quadratic(given, self.box.start).flat).any():
            return f"The search has gone to {where}. {self.objective.flatness_of(model)}"
        return (
            f"The search has stopped at {where}, where the slope is not zero. The best point may "
            "lie at a kink, at infinity, or beside values for which the solve fails. Give bounds, "
            "or another first value."
        ) * (not model.is_stationary)

    def _concluded(self, check: RemainderCheck, cycle: Assessment) -> tuple[Assessment, Decision]:
        """Return the cycle, in which a doubt on the objective is one on every parameter."""
        others = [each for name, each in cycle.budgets.items() if name not in self.box.names]
        inherited = tuple(doubt for budget in others for doubt in budget.verdict.doubts)
        budgets = dict(cycle.budgets)
        for name in self.box.names:
            verdict = replace(old := budgets[name].verdict, doubts=old.doubts or inherited)
            budgets[name] = replace(budgets[name], verdict=verdict)
        decision, warnings = self.objective.decision(check.model, check.best, cycle)
        return replace(cycle, budgets=budgets, warnings=[*cycle.warnings, *warnings]), decision
