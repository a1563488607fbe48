"""The backward sweep that weights an estimator's residuals with each goal's adjoint."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gark_fem.discretization import ForwardRun
from gark_fem.estimation.adjoints import AdjointHistory
from gark_fem.estimation.budget import GOAL_SPACE, GOAL_TIME, MASS, Frame, Indicators, Source
from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.estimation.estimators.reference import Defect
from gark_fem.estimation.interfaces import cross_interface
from gark_fem.estimation.localization.accumulator import IndicatorAccumulator
from gark_fem.estimation.localization.comparison import Comparison
from gark_fem.estimation.localization.geometry import difference_of
from gark_fem.estimation.localization.projection import at_time, project
from gark_fem.estimation.localization.residuals import Difference
from gark_fem.stepping import (
    AdjointStep,
    AdjointSweep,
    Allowance,
    Array,
    LinearGoal,
    Linearization,
    Moment,
    Trajectory,
    Vec,
    combine,
    mean_gradient,
)

GAUSS_COUNTS = (2, 3, 5, 8, 13, 21)  # These rules are tried in turn on non-polynomial terms.
CLOSED = 1e-10  # A step's error identity may have a gap of this share of its terms.
ROUNDING = 1e-15
WINDOW_VALUES = 500_000  # This bounds unknowns times windows, and so the memory for pictures.
FEWEST_WINDOWS, MOST_WINDOWS = 8, 64
MOST_WITHOUT_MESH = 400  # An ODE's windows hold no cells, and their ends are its curves' points.


class Swept(NamedTuple):
    """What the sweep has found for one goal."""

    indicators: Indicators
    adjoints: AdjointHistory
    guards: Mapping[str, float]
    """The weight of each guard, summed over its events without signs."""


def backward_sweep(
    forward: ForwardRun, estimator: Estimator, wanted: Sequence[tuple[str, Array | None]]
) -> list[Swept]:
    """Return the indicators and the adjoints of some goals, each with its entries' weights."""
    run, to_field = forward.trajectory, forward.spaces.function
    goals = [_GoalSweep(run, estimator, *each, forward.allowance) for each in wanted]
    samples = {steps[len(steps) // 2]: steps for steps in estimator.samples}
    windows = {steps.start: steps for steps in _windows(run, estimator.samples)}
    ends = {steps.stop for steps in windows.values()}

    def add_frames(n: int, slab: int, y: Vec, duals: Sequence[Vec]) -> None:
        t, state = float(run.grid.times[n]), to_field(slab, y)
        for goal, dual in zip(goals, duals, strict=True):
            adjoint = run.slabs.solvers(slab).solve_mass(dual, transpose=True)
            goal.accumulator.frames.append(Frame(t, slab, state, to_field(slab, adjoint)))

    for n in run.visit(range(len(run.grid))[::-1], "estimate"):
        slab, step = int(run.slab_of[n]), run.step(n)
        compared = estimator.compare(n, step) if n in samples else None
        at_starts, at_ends = [], []
        for goal in goals:
            goal.read(n + 1)
            at_end = goal.sweep.shift
            if compared is None:
                adjoint = goal.sweep.transpose(n, Linearization(step))
            else:
                adjoint = goal.add_step_errors(samples[n], *compared)
            goal.sweep.accept(adjoint)
            at_start = goal.sweep.shift
            if not step.system.structure.is_ordinary:
                at_start = at_end = adjoint.mean_adjoint
            at_starts.append(at_start)
            at_ends.append(at_end)
            goal.adjoints.add_weights(n, adjoint.weights)
            goal.adjoints.prepend(at_start, at_end)
        if n + 1 in ends:
            add_frames(n + 1, slab, step.end, at_ends)
        for goal in goals:
            if n == 0:
                goal.read(0)
                goal.add_initial_error()
            if n in windows:
                goal.close_window(slab, windows[n])
            if n > 0 and run.opens_slab(n):
                cross_interface(goal.sweep, estimator, goal.accumulator, slab)
    if not step.system.structure.steady:
        add_frames(0, 0, step.start, at_starts)
    return [Swept(k.accumulator.indicators(), k.adjoints, k.sweep.guards) for k in goals]


def _windows(run: Trajectory, samples: Sequence[range]) -> list[range]:
    """Return runs of steps that straddle no slab and split no sample.

    One of them ends where each goal is read, so that there is a picture of that moment.
    """
    size = max(start.getSize() for start in run.starts)
    most = MOST_WINDOWS if run.solvers(-1).system.dimension else MOST_WITHOUT_MESH
    count = np.clip(WINDOW_VALUES // size, FEWEST_WINDOWS, most)
    allowed = np.array([0, *(steps.stop for steps in samples)])
    times = [k.times[0] for k in run.readings.answers.values() if len(k.times) == 1]
    read = [int(abs(run.grid.times - t).argmin()) for t in times]
    read += [profile.moment.boundary for profile in run.readings.profiles.values()]
    windows = []
    for steps in run.grid.slabs:
        share = int(np.ceil(count * len(steps) / len(run.grid)))
        wanted = [*run.grid.spread(steps, share + 1), *(n for n in read if n in steps)]
        edges = np.unique(allowed[np.searchsorted(allowed, wanted)])
        windows += [range(a, b) for a, b in pairwise(edges.tolist())]
    return windows


class _GoalSweep:
    """One goal's adjoint and accumulator."""

    def __init__(
        self,
        run: Trajectory,
        estimator: Estimator,
        name: str,
        entries: Array | None,
        allowance: Allowance,
    ) -> None:
        self._run, self._estimator, self.adjoints = run, estimator, AdjointHistory(run, allowance)
        system = run.solvers(-1).system
        curved = estimator.enriched is not None and estimator.enriched.layout.geometry is not None
        self.accumulator = IndicatorAccumulator(system, len(run.grid), curved)
        linear = LinearGoal(run, name, reference=estimator.reference, entries=entries)
        self.sweep = AdjointSweep(run, linear)
        for steps, error in linear.interpolation_errors:
            self.accumulator.steps = steps
            self.accumulator.add_global(GOAL_TIME, error / len(steps))
        parts = [
            system.mass,
            *system.physics.values(),
            *(system.goals[k].running for k in linear.scales),
        ]
        self._polynomial = all(part is None or part.degree is not None for part in parts)
        self._may_jump = any(part is not None and part.jumps is None for part in parts)
        self._gauss_index = 0

    def add_step_errors(
        self, represented: range, comparison: Comparison, defect: Defect
    ) -> AdjointStep:
        """Return an adjoint step, and add its errors for each of the steps that it stands for."""
        n = comparison.n
        self.accumulator.steps, running = represented, self.sweep.goal.running(n)
        if self._estimator.mean_jacobians:
            adjoint = self._secant_step(comparison)
        else:
            adjoint = self.sweep.transpose(n, Linearization(comparison.step))
        self._add_time_error(n, defect, adjoint)
        comparison.add_space_error(self.accumulator, adjoint, running)
        return adjoint

    def add_initial_error(self) -> None:
        self.accumulator.steps = range(1)
        if difference := self._difference(Moment(0, True)):
            difference.add_initial_error(self.accumulator, self._run.starts[0], self.sweep.adjoint)

    def close_window(self, slab: int, steps: range) -> None:
        if self._estimator.enriched is not None:
            embedding = self._estimator.enriched.embedding(slab)
            like = embedding.fine_rows.layout
            self.accumulator.close_window(slab, steps, like, embedding.nodes_to_cells)

    def _add_time_error(self, n: int, defect: Defect, adjoint: AdjointStep) -> None:
        """Add the time error λ_{n+1} · M⁻¹ defect of step n, split by physics.

        With a general mass, the weight of the stored quantity stands in for M⁻¹ λ, and the stiffest
        physics gets the rest. But Π distorts the change of a nonlinear m: that is a space error.
        """
        solvers = self._run.solvers(n)
        system, (*others, stiffest) = solvers.system, defect.physics
        weight = solvers.solve_mass(self.sweep.adjoint, transpose=True).array_r
        whole = weight * combine((1.0, part) for part in defect.physics.values()).array_r
        if system.structure.general_mass:
            later = self.sweep.stored_adjoint
            weight = (
                adjoint.source_weight / self._run.grid.sizes[n] if later is None else later
            ).array_r
        if defect.stored is not None:
            in_time = weight * defect.stored.array_r
            if system.algebraic is not None:
                in_time[system.algebraic] = whole[system.algebraic]
            self.accumulator.add(MASS, system.sum_by_field(whole - in_time))
            whole = in_time
        for name in others:
            products = weight * defect.physics[name].array_r
            self.accumulator.add(Source("time", name), system.sum_by_field(products))
            whole -= products
        self.accumulator.add(Source("time", stiffest), system.sum_by_field(whole))
        for goal, share in self.sweep.goal.running(n).items():
            self.accumulator.add_global(GOAL_TIME, share * defect.goals[goal])

    def _secant_step(self, comparison: Comparison) -> AdjointStep:
        """Return the adjoint step with mean Jacobians, and add what those miss to the budget.

        Gauss points are added until the step's error identity closes. Now and then, fewer are tried
        again. If no rule closes it, functions that may jump are taken to do so.
        """
        n, step, end = comparison.n, comparison.step, self.sweep.adjoint
        running = self.sweep.goal.running(n)
        if n % 16 == 0:
            self._gauss_index = max(self._gauss_index - 1, 0)
        rules = [(count, False) for count in GAUSS_COUNTS[self._gauss_index :]]
        for count, suspicious in rules + [(GAUSS_COUNTS[-1], True)] * self._may_jump:
            at = Linearization(step, comparison.projected.values, count, suspicious)
            adjoint = self.sweep.transpose(n, at)
            if self._polynomial or comparison.is_moved:
                return adjoint
            gap, size = comparison.gap(end, adjoint, running)
            jumps = list(comparison.jump_errors(at, adjoint, running))
            gap -= sum(amount for _, amount in jumps)
            if abs(gap) <= CLOSED * size + ROUNDING * end.norm() * step.end.norm():
                break
        self._gauss_index = GAUSS_COUNTS.index(count)
        self.accumulator.remainder += gap
        for source, amount in jumps:
            self.accumulator.add_global(source, amount)
        return adjoint

    def read(self, boundary: int) -> None:
        """Add what the goal reads at a step boundary to λ, and add the goal's own error there."""
        n = max(boundary - 1, 0)
        self.accumulator.steps = range(n, n + 1)
        for reading in self.sweep.readings(boundary, lambda: self._add_reset_error(boundary)):
            difference, better = self._difference(reading.moment), self._better(reading.moment)
            part, t, y = reading.on(self._run)
            if difference:
                better = difference.projected
                difference.add_goal_error(self.accumulator, reading.weight, part, reading.of)
            if not self._estimator.mean_jacobians:
                self.sweep.add(reading.weight, part.gradient(t, y))
                continue
            change = part.value(t, better) - part.value(t, y)
            is_smooth = not part.jumps and reading.goal not in self._run.readings.places
            gradient = mean_gradient(part, t, y, better, GAUSS_COUNTS[-1], not is_smooth)
            self.sweep.add(reading.weight, gradient)
            gap = reading.weight * (change - gradient.dot(better - y))
            if is_smooth:
                self.accumulator.remainder += gap
            else:
                self.accumulator.add_global(GOAL_SPACE, gap)

    def _add_reset_error(self, boundary: int) -> None:
        """Add the error with which the mesh holds a reset state, as one of initial data."""
        run = self._run
        has_reset = run.system_at(boundary).events[run.grid.event_at[boundary]] is not None
        if has_reset and (before := self._difference(Moment(boundary))):
            after = self._difference(Moment(boundary, True))
            assert after is not None
            computed = replace(run.restart(boundary, before.projected), t=after.t).state()
            after.add_initial_error(self.accumulator, computed, self.sweep.adjoint)

    def _better(self, moment: Moment) -> Vec:
        """Return the estimator's better state at a moment."""
        estimator, n = self._estimator, moment.boundary
        if estimator.reference is not None and n in self._run.sides:
            return estimator.reference.sides[2 * n][moment.starts]
        return estimator.state_after(n - 1) if n else estimator.state(0, at_end=False)

    def _difference(self, moment: Moment) -> Difference | None:
        """Return the better state at a moment with its projection, if there is a space W."""
        run, estimator = self._run, self._estimator
        if estimator.enriched is None:
            return None
        better, t, (system, y) = self._better(moment), moment.time(estimator.grid), run.at(moment)
        if t != moment.time(run.grid) and not moment.starts:
            y = at_time(system, t, y)
        embedding = estimator.enriched.embedding(int(run.slab_of[max(moment.boundary - 1, 0)]))
        return difference_of(embedding, t, better, project(embedding, t, better, y))
