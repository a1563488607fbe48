"""A forward run and its error budget."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gark_fem.errors import InputError, NumericalError, unknown
from gark_fem.estimation.estimators.registry import ESTIMATORS
from gark_fem.estimation.sweep import indicators
from gark_fem.results import Estimate
from gark_fem.runs.forward import Run
from gark_fem.runs.inquiry import Inquiry
from gark_fem.runs.setup import Setup

ENRICHMENTS = ("h", "p")

# What a third level may cost: its dofs by dimension, and its dofs times its steps.
CHEAP_DOFS, CHEAP_WORK = {1: 100_000, 2: 100_000, 3: 40_000}, 4e6
DECISIVE_DOFS, DECISIVE_WORK = {1: 400_000, 2: 200_000, 3: 40_000}, 1e8
STEP_OVERHEAD = 1000  # the dofs that cost as much as a step's Python


class Unstable(NumericalError):
    """A run stayed finite, but its steps are too long for an explicit physics."""

    def __init__(self, message: str, excess: float) -> None:
        super().__init__(message)
        self.excess = excess
        """By what factor the steps are too long."""


@dataclass(frozen=True)
class Estimation:
    """How to estimate."""

    estimator: str = "secant"
    enrich: Any = None
    """One of `ENRICHMENTS`. None stands for "p" with recovery, and otherwise for "h"."""
    calibrate: bool | None = None
    """Whether to measure the rates of convergence on a third level. None: if that is cheap."""

    def __post_init__(self) -> None:
        if self.estimator not in ESTIMATORS:
            raise unknown("estimator", self.estimator, ESTIMATORS)
        if self.enrich is None:
            object.__setattr__(self, "enrich", "p" if self.estimator == "recovery" else "h")
        if self.enrich not in ENRICHMENTS:
            raise unknown("enrichment", self.enrich, ENRICHMENTS)
        if not isinstance(self.calibrate, bool | None):
            raise InputError(f"calibrate must be True, False or None, not {self.calibrate!r}.")


@dataclass(frozen=True)
class Cycle:
    """The place of an estimate in an adaptive run."""

    earlier: Sequence[Estimate]
    allowed: Callable[[Estimate, str], float]
    """The error that is allowed in a goal."""
    notes: Sequence[str] = ()
    """Warnings to pass on."""


def run_estimate(setup: Setup, how: Estimation, cycle: Cycle | None = None) -> Estimate:
    """In a cycle of an adaptive run, instability raises `Unstable` and is no mere doubt."""
    run = Run(setup, keep_stages=True, enrich=how.enrich)
    trajectory, discretization = run.trajectory, run.discretization
    if cycle is not None:
        run.warnings += cycle.notes
        if run.stiffness.excess > 1:
            raise Unstable(run.stiffness.warnings[0], run.stiffness.excess)
    with run.phase("reference"):
        enriched = discretization.enriched(how.enrich)
        estimator = ESTIMATORS[how.estimator](trajectory, enriched, run.allowance)
    with run.phase("adjoint"):
        found = indicators(trajectory, estimator, discretization.function)
        if not all(np.isfinite(own.total + own.remainder) for own in found.values()):
            raise NumericalError(
                "The error estimate is not finite. Check that the physics and the goal have "
                "derivatives near the computed states: a root or a power has none at zero."
            )
        inquiry = Inquiry(run, estimator, found, how.enrich, cycle.earlier if cycle else ())

    def result() -> Estimate:
        return Estimate(
            **vars(run.solution()),
            errors=inquiry.budgets(),
            reference_goals=estimator.reference_goals,
            estimator=how.estimator,
            enrich=how.enrich,
        )

    # Recovery is chosen to avoid enriched solves, and would lose its point by calibrating.
    cheap = how.estimator != "recovery" and _fits(setup, how.enrich, CHEAP_DOFS, CHEAP_WORK)
    in_time, sample = cheap, False
    if cycle is not None:
        if inquiry.instabilities:
            raise Unstable(inquiry.instabilities[0], 2.0)
        first, earlier = result(), cycle.earlier
        allowed = {name: cycle.allowed(first, name) for name in first.goals}
        inquiry.allow(allowed)
        decisive = _may_stop(first, allowed)
        in_time = decisive or (cheap and (not earlier or _doubted(earlier[-1])))
        sample = decisive or not earlier or _hid_data(earlier[-1], allowed)
    in_space = in_time and _fits(setup, how.enrich, DECISIVE_DOFS, DECISIVE_WORK)
    if how.calibrate is not None:
        in_time = in_space = how.calibrate
    if in_time or sample:
        with run.phase("calibration"):
            inquiry.sample_data()
            inquiry.remake_functions()
            if in_time:
                inquiry.refine_in_time()
            if in_space and setup.meshes:
                inquiry.refine_in_space()
    return result()


def _fits(setup: Setup, enrich: str, most_dofs: dict[int, int], most_work: float) -> bool:
    if not setup.meshes:
        return len(setup.grid) * STEP_OVERHEAD <= most_work
    dofs = setup.model.dofs(setup.meshes, enrich, times=2)
    most = min(most_dofs[setup.meshes[0].topological_dimension], setup.limits.dofs)
    return dofs <= most and max(dofs, STEP_OVERHEAD) * len(setup.grid) <= most_work


def _may_stop(estimate: Estimate, allowed: dict[str, float]) -> bool:
    verdicts = {name: budget.verdict for name, budget in estimate.errors.items()}
    return all(abs(own.time) + abs(own.space) <= allowed[name] for name, own in verdicts.items())


def _doubted(estimate: Estimate) -> bool:
    return not all(budget.trusted for budget in estimate.errors.values())


def _hid_data(estimate: Estimate, allowed: dict[str, float]) -> bool:
    verdicts = {name: budget.verdict for name, budget in estimate.errors.items()}
    return any(
        sum(entry[1] for entry in (*own.unseen_steps, *own.unseen_cells)) > allowed[name] / 10
        for name, own in verdicts.items()
    )
