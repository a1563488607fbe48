"""The third level and beyond: extra forward runs that measure how fast the goals converge."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from math import ceil, log2
from typing import NamedTuple

import numpy as np
from petsctools import flatten_parameters

from gark_fem.discretization.run import EXPLOSIVE
from gark_fem.errors import NumericalError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.reliability.doubts import Axis
from gark_fem.reliability.growth import may_grow
from gark_fem.reliability.states import StateChanges, compare_states, compared_boundaries
from gark_fem.stepping import (
    AlteredSlabs,
    Array,
    Slabs,
    SolverParameters,
    StiffnessWatch,
    TimeGrid,
    Trajectory,
    Vec,
    largest,
    own_run,
    without_stopping_rules,
)
from gark_fem.tuning import Tuning


class Outcome(NamedTuple):
    """The entries of each goal of a run, its states at some times, and its events."""

    goals: Mapping[str, Array]
    states: list[Vec]
    events: Sequence[tuple[float, str]] = ()


def enrichments(first: Enriched) -> Callable[[int], Enriched]:
    """Return a function from 1, 2, 3, ... to the spaces that are enriched so often."""

    def level(count: int) -> Enriched:
        return first if count == 1 else level(count - 1).further()

    return level


class Calibration:
    """The outcomes of runs that are refined again and again, in time alone and in space alone."""

    def __init__(self, estimate: ErrorEstimate, tuning: Tuning) -> None:
        run, estimator = estimate.run.trajectory, estimate.estimator
        self._estimate, self._run, self._tuning = estimate, run, tuning
        self.spaces = None if estimator.enriched is None else enrichments(estimator.enriched)
        self._grid = run.grid
        """The steps of the runs in space."""
        self._coupled = any(term.jumps for term in run.solvers(-1).system.physics.values())
        self._boundaries = compared_boundaries(estimate, tuning.sampling_times)
        self._own = Outcome(run.outputs, [run.state_at(n) for n in self._boundaries])
        self._levels: dict[Axis, list[Outcome]] = {}
        self._by_halvings: dict[int, Outcome | None] = {0: self._own}
        reference = estimator.reference
        if self.spaces is None and reference and reference is estimator.own_reference:
            self._by_halvings[1] = Outcome(reference.outputs, self._reference_states())
        self.events: list[Sequence[tuple[float, str]]] = []
        """The events of each level."""
        self.states: dict[Axis, Mapping[str, StateChanges]] = {}
        """How the state has changed over the last levels, on the axes that have a third one."""
        self.failed: set[Axis] = set()
        """The axes on which a run has failed."""
        self.coarser: Mapping[str, Array] = {}
        """The change of each goal from a run with double steps, if that was made."""
        self.by_other_refinement: Mapping[str, Array] = {}
        """The change of each goal in the run of `add_other_refinement`, if that was made."""

    @cached_property
    def may_grow(self) -> bool:
        """Whether a pattern that the levels in space miss may live on or grow. Collective."""
        return may_grow(self._estimate.run, self._tuning.sampling_times)

    def has_run(self, axis: Axis) -> bool:
        return axis in self._levels

    def changes(self, axis: Axis, goal: str, entry: int = 0) -> tuple[float, ...]:
        """Return how a goal changes from level to level, or nothing without a third level."""
        goals = [level.goals[goal][entry] for level in self._levels.get(axis, ())]
        return tuple(np.diff(goals).tolist()) if len(goals) > 2 else ()

    def first_in_time(self, goal: str) -> Array | None:
        """Return how half steps alone change the entries of a goal, or None if that run fails."""
        halves = self._in_time(1)
        return None if halves is None else halves.goals[goal] - self._own.goals[goal]

    def steps(self, axis: Axis, level: int) -> int:
        """Return the number of steps in the run of a level."""
        grid = self._run.grid if axis == "time" else self._grid
        return len(grid) << level if axis == "time" or self._coupled else len(grid)

    def add_level(self, axis: Axis) -> None:
        """Run one more level. The first call runs the second and the third."""
        outcome_of = self._in_time if axis == "time" else self._in_space
        levels = self._levels.setdefault(axis, [self._own])
        if len(levels) > 1:
            new = [outcome_of(len(levels))]
        else:
            new = [outcome_of(1), outcome_of(2)] if axis == "time" else self._stable_in_space()
        if None in new:
            self.failed.add(axis)
            return
        levels += filter(None, new)
        self.events += [level.events for level in new if level and level is not self._own]
        counts = range(1, len(levels)) if axis == "space" else ()
        maps = [self.spaces(k).embedding(len(self._run.ends) - 1) for k in counts if self.spaces]
        states = [level.states for level in levels[-3:]]
        self.states[axis] = compare_states(self._estimate, axis, self._boundaries, states, maps)

    def add_coarser_level(self) -> None:
        """Run with double steps, which costs a twelfth of a third level in time."""
        run = self._run
        grid = run.grid.through(run.grid.times[::2])
        if len(grid) < len(run.grid) and (other := rerun(run, run.slabs, grid, self._tuning)):
            self.coarser = {name: goal - other.goals[name] for name, goal in run.outputs.items()}

    def add_other_refinement(self) -> None:
        """Run with one degree more if the levels halve the cells, and else halve the third one."""
        run, watched = self._run, self._may_be_unstable(1)
        if self.spaces and self._estimate.choice.enrich == "p":
            spaces: Slabs | None = self.spaces(2).enriched("h")
        else:
            spaces = self._estimate.run.spaces.enriched("p", whole=True)
        if spaces and (other := rerun(run, spaces, run.grid, self._tuning, watched=watched)):
            self.by_other_refinement = {k: other.goals[k] - goal for k, goal in run.outputs.items()}

    @cached_property
    def interactions(self) -> Mapping[str, Array] | None:
        """How much the goals' error in space changes when the steps are quartered. Collective.

        That takes a run on the finest space. It is None if that run is not cheap, or if it fails.
        """
        *_, finest = levels = self._levels["space"]
        work = finest.states[-1].getSize() * self.steps("time", 2)
        is_plain = self.steps("space", 2) == len(self._run.grid)
        both = (
            self._in_space(len(levels) - 1, 2)
            if is_plain and work <= self._tuning.cheap_work
            else None
        )
        return both and {name: goal - finest.goals[name] for name, goal in both.goals.items()}

    def states_of_reference(self, axis: Axis) -> Mapping[str, StateChanges]:
        """Return how the state changes from the run to the reference, as if all on one axis."""
        maps = [self.spaces(1).embedding(len(self._run.ends) - 1)] if self.spaces else []
        states = [self._own.states, self._reference_states()]
        return compare_states(self._estimate, axis, self._boundaries, states, maps)

    def states_of_shortest_steps(self) -> Mapping[str, StateChanges]:
        """Return how the state changes from the run to the last level in time."""
        states = [self._own.states, self._levels["time"][-1].states]
        return compare_states(self._estimate, "time", self._boundaries, states)

    def _reference_states(self) -> list[Vec]:
        return [self._estimate.estimator.state_after(n - 1) for n in self._boundaries]

    def _may_be_unstable(self, level: int) -> bool:
        """Return whether so many enrichments may take the run's steps past their stable limit."""
        excess = self._estimate.run.stiffness.excess
        return bool(excess * self._tuning.stiffening ** (level / 2) > 1)

    def _stable_in_space(self) -> list[Outcome | None]:
        """Run the second and the third level in space, halving the steps until both are stable."""
        if self.spaces is None:
            return [self._own] * 2
        for _ in range(ceil(log2(self._tuning.stiffening)) + 1 if self._may_be_unstable(2) else 1):
            if (twice := self._in_space(2)) and (once := self._in_space(1)):
                return [once, twice]
            self._grid = self._grid.halved()
        return [None]

    def _in_time(self, level: int) -> Outcome | None:
        """Return the outcome with the steps halved `level` times, or None if that run fails."""
        if level not in self._by_halvings:
            run, grid = self._run, _halved(self._run.grid, level)
            self._by_halvings[level] = rerun(run, run.slabs, grid, self._tuning, self._boundaries)
        return self._by_halvings[level]

    def _in_space(self, level: int, halvings: int = 0) -> Outcome | None:
        """Return the outcome on enriched spaces, less the effect of shorter steps on the goals.

        A physics that jumps is as sharp in time as it is in space, so there the steps are halved
        with the cells.
        """
        if self.spaces is None:
            return self._own
        run, tuning = self._run, self._tuning
        grid = _halved(self._grid, level if self._coupled else halvings)
        watched = self._may_be_unstable(level)
        fine = rerun(run, self.spaces(level), grid, tuning, self._boundaries, watched)
        if not (fine and (coarse := self._in_time(round(log2(len(grid) / len(run.grid)))))):
            return None
        goals = {k: fine.goals[k] + (goal - coarse.goals[k]) for k, goal in run.outputs.items()}
        return fine._replace(goals=goals)


def _halved(grid: TimeGrid, times: int) -> TimeGrid:
    return _halved(grid.halved(), times - 1) if times else grid


def strict_options(slabs: Slabs) -> SolverParameters | None:
    """Return the user's solver options without their rules for stopping, if they have any."""
    given = flatten_parameters(slabs.solvers(0).system.solver_parameters)
    return None if (strict := without_stopping_rules(given)) == given else strict


def rerun(
    run: Trajectory,
    slabs: Slabs,
    grid: TimeGrid,
    tuning: Tuning,
    boundaries: Sequence[int] = (),
    watched: bool = False,
) -> Outcome | None:
    """Return the outcome of the same method on other spaces or steps, or None if that run fails.

    It holds the states that belong to the run's `boundaries`. The user's rules for stopping a
    solver are left out, since they may not suit the smaller residuals of a finer run. A run that
    explodes has failed too. A `watched` one is near the limit of stability, so there a look at its
    spectrum, or a moderate growth, is enough.
    """
    if (strict := strict_options(slabs)) is not None:
        slabs = AlteredSlabs(slabs, lambda _, system: replace(system, solver_parameters=strict))
    other, states = own_run(slabs, run.integrator, grid), list[Vec]()
    watch = StiffnessWatch(other)
    try:
        for n, step in other.march("calibration"):
            due = (
                k for k in boundaries[len(states) :] if _has_come(other.grid, n + 1, run.grid, k)
            )
            states += [step.end for _ in due]
            if watched and n in (0, len(grid) - 1) and not other.grid.events:
                watch.look(n, step)
                if watch.result().excess > 1:
                    return None
    except NumericalError:
        return None
    usual = max(map(largest, [other.starts[0], *run.starts, *run.ends]))
    allowed = (tuning.blow_up if watched else EXPLOSIVE) * usual
    if max(map(largest, other.ends)) > allowed > 0 or len(other.ends) != len(run.ends):
        return None
    return Outcome(other.outputs, states, other.grid.events)


def _has_come(other: TimeGrid, n: int, grid: TimeGrid, boundary: int) -> bool:
    """Return whether another run's boundary n stands for one of the run's own, or lies beyond it.

    Events happen at other times there, so the two must lie between the same events.
    """
    passed, wanted = sum(k < n for k in other.event_at), sum(k < boundary for k in grid.event_at)
    is_due = other.times[n] >= grid.times[boundary] and boundary not in grid.event_at
    return n == len(other) or (passed >= wanted and (is_due or n in other.event_at))
