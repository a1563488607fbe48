"""The result of each job. Fields are Firedrake Functions, or NumPy arrays for a plain ODE."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gark_fem.adaptivity.events import Event
from gark_fem.reliability.verdict import Budget
from gark_fem.results.summary import summary
from gark_fem.stepping.grid import TimeGrid

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A forward run."""

    goals: Mapping[str, float]
    state: Any
    """At the end time."""
    meshes: Sequence[Any]
    """One for each slab. A plain ODE has none."""
    grid: TimeGrid
    method: str
    fields: Sequence[str]
    dofs: float
    """With slabs, the mean over the steps; so too `cells`."""
    cells: float
    warnings: Sequence[str]
    seconds: Mapping[str, float]
    """Wall time by phase."""

    @property
    def goal(self) -> float:
        """The value of the first goal."""
        return next(iter(self.goals.values()))

    @property
    def steps(self) -> int:
        return len(self.grid)

    @property
    def mesh(self) -> Any:
        """The mesh of `state`."""
        return self.meshes[-1] if self.meshes else None

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": FORMAT,
            "goal": float(self.goal),
            "dofs": self.dofs,
            "cells": self.cells,
            "steps": self.steps,
            "slabs": len(self.grid.slabs),
            "method": self.method,
            "warnings": list(self.warnings),
            "seconds": dict(self.seconds),
            "goals": {name: {"goal": float(value)} for name, value in self.goals.items()},
        }

    def __str__(self) -> str:
        return "\n\n".join(map(str, summary(self.to_dict())))

    def __repr__(self) -> str:
        size = f"{self.dofs:.0f} dofs, {self.steps} steps"
        return f"<{type(self).__name__}: goal {self.goal:.10g}, {size}>"

    def _repr_html_(self) -> str:
        return "".join(block.html() for block in summary(self.to_dict()))


@dataclass(frozen=True, eq=False)
class Derivative:
    """The derivative of the goal by a field or a constant.

    For a constant, or the state of a plain ODE, both members are the same number or array.
    """

    dual: Any
    """A Cofunction: the goal changes by dual(δ). Its entries shrink with the cells."""
    l2_representative: Any
    """A Function g: the goal changes by ∫ g · δ dx. This is the one to plot or descend along."""
    l2_norm: float

    def to_dict(self) -> dict[str, Any]:
        if hasattr(self.dual, "tolist"):
            return {"value": self.dual.tolist(), "l2_norm": self.l2_norm}
        return {"l2_norm": self.l2_norm}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gradient(Solution):
    """A forward run with the derivatives of each goal."""

    by_initial: Mapping[str, Derivative]
    by_parameters: Mapping[str, Mapping[str, Derivative]]

    @property
    def initial(self) -> Derivative:
        """The first goal's derivative by the initial state."""
        return next(iter(self.by_initial.values()))

    @property
    def parameters(self) -> Mapping[str, Derivative]:
        """The first goal's derivative by each parameter."""
        return next(iter(self.by_parameters.values()))

    def to_dict(self) -> dict[str, Any]:
        result = super().to_dict()
        for name, entry in result["goals"].items():
            parameters = {k: d.to_dict() for k, d in self.by_parameters[name].items()}
            entry["gradient"] = {
                "initial": self.by_initial[name].to_dict(),
                "parameters": parameters,
            }
        return result | next(iter(result["goals"].values()))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Solution):
    """A forward run with the error budget of each goal."""

    errors: Mapping[str, Budget]
    reference_goals: Mapping[str, float] | None
    estimator: str
    enrich: str
    events: tuple[Event, ...] = ()

    @property
    def error(self) -> Budget:
        """The budget of the first goal."""
        return next(iter(self.errors.values()))

    @property
    def reference_goal(self) -> float | None:
        return None if self.reference_goals is None else next(iter(self.reference_goals.values()))

    @property
    def corrected_goal(self) -> float:
        return self.goal + self.error.extrapolated

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = super().to_dict()
        result |= {"estimator": self.estimator, "enrich": self.enrich}
        for name, entry in result["goals"].items():
            budget = self.errors[name]
            if self.reference_goals is not None:
                entry["reference_goal"] = self.reference_goals[name]
            entry |= {
                "corrected_goal": self.goals[name] + budget.extrapolated,
                "error_bar": budget.error_bar,
                "trusted": budget.trusted,
                "doubts": list(budget.verdict.doubts),
                "error": _budget_to_dict(budget),
            }
        return result | next(iter(result["goals"].values()))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Adaptation(Estimate):
    """The last cycle of an adaptive run, with all of its cycles."""

    cycles: Sequence[Estimate]
    converged: bool
    tol: float | None
    rtol: float | None
    outlook: str = ""
    """If the run did not converge: why it stopped, and what the tolerance would probably take."""

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "converged": self.converged,
            "tol": self.tol,
            "rtol": self.rtol,
            "outlook": self.outlook,
            "cycles": [cycle.to_dict() for cycle in self.cycles],
        }


def _budget_to_dict(budget: Budget) -> dict[str, Any]:
    return {
        "total": budget.total,
        "extrapolated": budget.extrapolated,
        "time": budget.time,
        "space": budget.space,
        "initial": budget.initial,
        "boundary": budget.boundary,
        "goal": budget.goal,
        "transfer": budget.transfer,
        "remainder": budget.remainder,
        "fields": {name: sum(parts.values()) for name, parts in budget.by_field.items()},
    }
