"""The results of runs. Fields are Firedrake Functions, or NumPy arrays for a plain ODE."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import cycle

from firedrake import Function, MeshGeometry

from gark_fem.adaptivity.decision import Decision
from gark_fem.adaptivity.events import Event
from gark_fem.discretization import Change, Course, GoalCurve
from gark_fem.fem.functions import Field
from gark_fem.methods.registry import STEADY
from gark_fem.questions import UNTIL, number_of
from gark_fem.reliability.policy import Promise
from gark_fem.reliability.verdict import Budget
from gark_fem.results.spots import Spot
from gark_fem.results.summary import summary
from gark_fem.stepping import TimeGrid
from gark_fem.text import Block, Json, number

FORMAT = 1
PROMISES: dict[str, Promise] = {
    "adapt": "goal",
    **dict.fromkeys(("converge", "fit", "optimize"), "corrected_goal"),
}
"""The jobs that run in cycles, and the number that the tolerance of each is for."""
RESUMABLE = (*PROMISES, "study", "sweep")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A forward run, as `solve` returns it. Printing it gives a summary.

    Attributes
    ----------
    goal : float
        The value of the first goal.
    goals : dict of str to float
        The value of each goal. It is NaN if the run does not hold it, and a warning says why.
    peak_time : float or None
        When the first goal with a `peak` reaches it.
    peak_times : dict of str to float
        The same for each such goal. The part a of the combined goal g has the name "g.a".
    curves : dict of str to GoalCurve
        The entries of each goal that is read at several times or points.
    locations : dict of str to tuple
        The place of each `Maximum`, by the name of its goal. For a curve, it is that of `entry`.
    spots : dict
        When and where each simple goal is read, which is what the pictures of a report show.
    readings : dict
        The course of each reading over the run, with its ``times`` and ``values``.
    end_time : float
        When the run has ended, which `until` may bring forward.
    event_times, event_numbers : list
        When each event has happened, in order, and its place in the problem's `events`.
    state : Function or array
        The state at the end time.
    mesh : mesh or None
        The mesh of `state`.
    meshes : sequence of mesh
        One for each slab. An ODE has none.
    grid : TimeGrid
        Its ``times`` are the step boundaries, and its ``cuts`` the times between slabs.
    steps : int
        The number of steps.
    method : str
        The name of the time integrator.
    steady : bool
        Whether the problem is steady. Its grid is then one step, from 0 to 1, with no error.
    fields : sequence of str
        The names of the fields.
    degrees : dict of str to int
        The degree of each field. An ODE has none.
    changes : sequence
        Each degree or method that was chosen for you, with ``what``, ``why`` and ``how``.
    dofs, cells : float
        The numbers of unknowns and of cells. With slabs they are means over the steps.
    warnings : sequence of str
        What was allowed, but may not have been meant.
    seconds : dict of str to float
        The wall time of each phase.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.solve("catenary", dt=0.5)
    >>> result.grid.times.tolist(), result.to_dict()["dofs"]
    ([0.0, 0.5, 1.0, 1.5, 2.0], 2)
    """

    goals: Mapping[str, float]
    state: Field
    meshes: Sequence[MeshGeometry]
    grid: TimeGrid
    method: str
    fields: Sequence[str]
    dofs: float
    cells: float
    warnings: Sequence[str]
    seconds: Mapping[str, float]
    changes: Sequence[Change] = ()
    peak_times: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, GoalCurve] = field(default_factory=dict)
    locations: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    readings: Mapping[str, Course] = field(default_factory=dict)
    spots: Mapping[str, Spot] = field(default_factory=dict)

    @property
    def degrees(self) -> dict[str, int]:
        """The degree of each field. The components of a vector space share theirs."""
        if not isinstance(self.state, Function):
            return {}
        parts = self.state.subfunctions
        return dict(zip(self.fields, cycle(part.ufl_element().degree() for part in parts)))

    @property
    def goal(self) -> float:
        """The value of the first goal."""
        return next(iter(self.goals.values()))

    @property
    def peak_time(self) -> float | None:
        """The time of the first peak, if any goal has one."""
        return next(iter(self.peak_times.values()), None)

    @property
    def end_time(self) -> float:
        return float(self.grid.times[-1])

    @property
    def event_times(self) -> list[float]:
        return [time for time, name in self.grid.events if name != UNTIL]

    @property
    def event_numbers(self) -> list[int]:
        return [number_of(name) for _, name in self.grid.events if name != UNTIL]

    @property
    def steps(self) -> int:
        return len(self.grid)

    @property
    def steady(self) -> bool:
        return self.method == STEADY.name

    @property
    def mesh(self) -> MeshGeometry | None:
        """The mesh of `state`."""
        return self.meshes[-1] if self.meshes else None

    def to_dict(self) -> Json:
        """Return the JSON object that `--json` prints."""
        return {
            "format": FORMAT,
            "goal": number(self.goal),
            "peak_time": self.peak_time,
            "peak_times": dict(self.peak_times),
            "curves": {name: curve.to_dict() for name, curve in self.curves.items()},
            "locations": {name: list(place) for name, place in self.locations.items()},
            "end_time": self.end_time,
            "ended_early": self.grid.whole is not None,
            "event_times": self.event_times,
            "event_numbers": self.event_numbers,
            "dofs": self.dofs,
            "cells": self.cells,
            "steps": self.steps,
            "slabs": len(self.grid.slabs),
            "method": self.method,
            "steady": self.steady,
            "degrees": self.degrees,
            "changes": [asdict(change) for change in self.changes],
            "warnings": list(self.warnings),
            "seconds": dict(self.seconds),
            "goals": {name: {"goal": number(value)} for name, value in self.goals.items()},
        }

    def blocks(self) -> Iterator[Block]:
        """Yield the tables and the notes of the summary."""
        return summary(self.to_dict())

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.blocks()))

    def __repr__(self) -> str:
        size = f"{self.dofs:.0f} dofs, {self.steps} steps"
        return f"<{type(self).__name__}: goal {self.goal:.10g}, {size}>"

    def _repr_html_(self) -> str:
        return "".join(block.html() for block in self.blocks())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Solution):
    """A `Solution` with the error budget of each goal, as `estimate` returns it.

    Attributes
    ----------
    error : Budget
        The budget of the first goal.
    corrected_goal : float
        The first goal plus its extrapolated error. It is uncertain by ``error.error_bar``.
    reference_goal : float or None
        The first goal in the reference run, if the estimator has one.
    errors, reference_goals : dict
        The same for each goal, by its name.
    estimator, enrich : str
        How the estimate was made.
    events : tuple
        In a cycle of `adapt`, what happened on the way to it. Each event is also a warning.
    steering : dict
        What the adaptive loop has in place of a curve, or of a goal without a value.
    decision : object or None
        In a cycle of `fit` or `optimize`, what the search adds to the budgets.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.estimate("catenary")
    >>> abs(result.goal + result.error.total - result.reference_goal) < 1e-9
    True
    """

    errors: Mapping[str, Budget]
    reference_goals: Mapping[str, float] | None
    estimator: str
    enrich: str
    events: tuple[Event, ...] = ()
    steering: Mapping[str, tuple[float, Budget]] = field(default_factory=dict)
    decision: Decision | None = None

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

    def to_dict(self) -> Json:
        result = super().to_dict()
        result |= {"estimator": self.estimator, "enrich": self.enrich}
        for name, entry in result["goals"].items():
            budget = self.errors[name]
            if self.reference_goals is not None:
                entry["reference_goal"] = self.reference_goals[name]
            entry |= {
                "corrected_goal": number(self.goals[name] + budget.extrapolated),
                "error_bar": number(budget.error_bar),
                "trusted": budget.trusted,
                "doubts": list(budget.verdict.doubts),
                "skipped_checks": list(budget.verdict.skipped),
                "error": _budget_to_dict(budget) if budget.frames else None,
            }
        return result | next(iter(result["goals"].values()))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Adaptation(Estimate):
    """The `Estimate` of the last cycle with all of the cycles, from `adapt` or `converge`.

    Attributes
    ----------
    converged : bool
        Whether every goal is trusted and within its tolerance.
    promise : {"goal", "corrected_goal"}
        The number that the tolerance is for: the first in `adapt`, the second in `converge`.
    cycles : sequence of Estimate
        All cycles, in order. If ``max_seconds`` has stopped the first, there are none. The error
        bar is then infinite, and ``goal`` is NaN unless the forward run has ended.
    tol, rtol : float or None
        The tolerances that were asked for.
    outlook : str
        If the run did not converge: why it stopped, and what the tolerance would probably take.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.adapt("catenary", tol=1e-6, max_cycles=1)
    >>> result.converged, result.outlook[:36]
    (False, 'The limit of 1 cycle(s) was reached.')
    """

    cycles: Sequence[Estimate]
    converged: bool
    tol: float | None
    rtol: float | None
    outlook: str = ""
    promise: Promise = "goal"

    def to_dict(self) -> Json:
        return super().to_dict() | {
            "converged": self.converged,
            "promise": self.promise,
            "tol": self.tol,
            "rtol": self.rtol,
            "outlook": self.outlook,
            "cycles": [each.to_dict() for each in self.cycles],
        }


def _budget_to_dict(budget: Budget) -> Json:
    return {
        "total": budget.total,
        "extrapolated": budget.extrapolated,
        "time": budget.time,
        "space": budget.space,
        "initial": budget.initial,
        "boundary": budget.boundary,
        "goal": budget.goal,
        "transfer": budget.transfer,
        "geometry": budget.geometry,
        "mass": budget.mass,
        "remainder": budget.remainder,
        "fields": {name: sum(parts.values()) for name, parts in budget.by_field.items()},
        "domains": {name: sum(parts.values()) for name, parts in budget.by_domain.items()},
        "regions": {name: sum(parts.values()) for name, parts in budget.by_region.items()},
    }
