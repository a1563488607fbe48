"""The third level and beyond: extra forward runs that measure how fast the goals converge."""

from collections.abc import Callable, Mapping
from math import ceil, log2, nan
from typing import NamedTuple, TypeAlias

import numpy as np

from gark_fem.discretization.run import EXPLOSIVE
from gark_fem.errors import NumericalError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.reliability.doubts import Axis
from gark_fem.reliability.richardson import Changes, StateChanges
from gark_fem.stepping import (
    Slabs,
    StiffnessWatch,
    System,
    TimeGrid,
    Trajectory,
    Vec,
    combine,
    largest,
)
from gark_fem.tuning import Tuning

ROUNDING = 1e-10
Goals: TypeAlias = Mapping[str, float]


class Outcome(NamedTuple):
    """The goals and the final state of an extra run."""

    goals: Goals
    state: Vec


def enrichments(first: Enriched) -> Callable[[int], Enriched]:
    """Return a function from 1, 2, 3, ... to the spaces that are enriched so often."""

    def level(count: int) -> Enriched:
        return first if count == 1 else level(count - 1).further()

    return level


class Calibration:
    """The goals of runs that are refined again and again, in time alone and in space alone."""

    def __init__(self, estimate: ErrorEstimate, tuning: Tuning) -> None:
        self._run, self._tuning = estimate.run.trajectory, tuning
        self._excess, enriched = estimate.run.stiffness.excess, estimate.estimator.enriched
        self.spaces = None if enriched is None else enrichments(enriched)
        self._grid = self._run.grid
        """The steps of the runs in space."""
        self._coupled = any(term.jumps for term in self._run.solvers(-1).system.physics.values())
        self._goals: dict[Axis, list[Goals | None]] = {"time": [], "space": []}
        self._by_halvings: dict[int, Goals | None] = {0: self._run.goals}
        if enriched is None and estimate.estimator.reference_goals is not None:
            self._by_halvings[1] = estimate.estimator.reference_goals
        self._ends: dict[int, Vec] = {0: self._run.ends[-1]}
        """The final state of each level in space."""
        self._states: dict[str, StateChanges] = {}
        self._exhausted: set[Axis] = set()
        """The axes on which a run has failed."""

    def has_run(self, axis: Axis) -> bool:
        return bool(self._goals[axis])

    def can_go_on(self, axis: Axis) -> bool:
        return self.has_run(axis) and axis not in self._exhausted

    def changes(self, axis: Axis) -> dict[str, Changes]:
        """Return how each goal changes from level to level on one axis.

        The result is empty if no level was run, and holds NaN if the third level failed.
        """
        goals = [each for each in self._goals[axis] if each is not None]
        if len(goals) < 3:
            return dict.fromkeys(self._run.goals if self._goals[axis] else (), Changes(nan, nan))
        states = self._states if axis == "space" else {}
        by_goal = {name: np.diff([each[name] for each in goals]).tolist() for name in goals[0]}
        return {
            name: Changes(a, b, tuple(rest), states.get(name))
            for name, (a, b, *rest) in by_goal.items()
        }

    def steps(self, axis: Axis, level: int) -> int:
        """Return the number of steps in the run of a level."""
        grid = self._run.grid if axis == "time" else self._grid
        return len(grid) << level if axis == "time" or self._coupled else len(grid)

    def add_level(self, axis: Axis) -> None:
        """Run one more level. The first call runs the second and the third."""
        if self.has_run(axis):
            self._append(axis)
            if axis == "space" and self.can_go_on(axis):
                self._compare_states()
        elif axis == "space":
            self._third_level_in_space()
        else:
            self._goals["time"] = [self._run.goals]
            self._append("time")
            self._append("time")

    def _third_level_in_space(self) -> None:
        """Run the second and the third level in space, halving the steps until both are stable."""
        run, stiffening = self._run, self._tuning.stiffening
        if self.spaces is None:
            self._goals["space"] = [run.goals] * 3
            return
        for _ in range(ceil(log2(stiffening)) + 1 if self._excess * stiffening > 1 else 1):
            if (twice := self._in_space(2)) and (once := self._in_space(1)):
                self._goals["space"] = [run.goals, once, twice]
                self._compare_states()
                return
            self._grid = self._grid.halved()
        self._goals["space"] = [None]
        self._exhausted.add("space")

    def _compare_states(self) -> None:
        """Measure how the final state has changed over the last three levels in space."""
        assert self.spaces is not None
        run, level = self._run, len(self._goals["space"]) - 1
        once, twice = (self.spaces(k).embedding(len(run.ends) - 1) for k in (level - 1, level))
        coarse, middle, fine = (self._ends[k] for k in range(level - 2, level + 1))
        system, middle = twice.fine.system, twice.prolong(middle)
        before = abs(middle - twice.prolong(once.prolong(coarse))) + ROUNDING * abs(fine)
        sizes = before, abs(fine - middle), _ranges(system, fine)
        end, span = float(run.grid.times[-1]), float(np.ptp(run.grid.times))
        for goal, formula in run.formulas.items():
            weight = combine(
                (abs(scale) * (span if kind == "running" else 1.0), abs(part.gradient(end, fine)))
                for name, scale in formula.weights(run.parts).items()
                for kind, part in system.goals[name].parts.items()
            )
            self._states[goal] = StateChanges(*(float(weight.dot(size)) for size in sizes))

    def _append(self, axis: Axis) -> None:
        """Run the next level on one axis, unless a run has already failed there."""
        if axis not in self._exhausted:
            level = len(self._goals[axis])
            goals = self._in_time(level) if axis == "time" else self._in_space(level)
            self._goals[axis].append(goals)
            if goals is None:
                self._exhausted.add(axis)

    def _in_time(self, level: int) -> Goals | None:
        """Return the goals with the steps halved `level` times, or None if that run fails."""
        if level not in self._by_halvings:
            grid = _halved(self._run.grid, level)
            other = rerun(self._run, self._run.slabs, grid, self._tuning)
            self._by_halvings[level] = None if other is None else other.goals
        return self._by_halvings[level]

    def _in_space(self, level: int) -> Goals | None:
        """Return the goals on enriched spaces, less the effect of any shorter steps that they take.

        A physics that jumps is as sharp in time as it is in space, so there the steps are halved
        with the cells.
        """
        assert self.spaces is not None
        run, tuning, grid = self._run, self._tuning, _halved(self._grid, level * self._coupled)
        watched = self._excess * tuning.stiffening ** (level / 2) > 1
        fine = rerun(run, self.spaces(level), grid, tuning, watched)
        if fine is None:
            return None
        self._ends[level] = fine.state
        coarse = self._in_time(round(log2(len(grid) / len(run.grid))))
        return coarse and {k: fine.goals[k] + (run.goals[k] - coarse[k]) for k in coarse}


def _ranges(system: System, y: Vec) -> Vec:
    """Return a vector that holds, in each row, the range of the values of that row's field."""
    ranges, comm = y.duplicate(), system.comm.tompi4py()
    for rows in system.fields.values():
        local = [(sign * y.array_r[rows]).max(initial=-np.inf) for sign in (1, -1)]
        ranges.array_w[rows] = np.max(comm.allgather(local), axis=0).sum()
    return ranges


def _halved(grid: TimeGrid, times: int) -> TimeGrid:
    return _halved(grid.halved(), times - 1) if times else grid


def rerun(
    run: Trajectory, slabs: Slabs, grid: TimeGrid, tuning: Tuning, watched: bool = False
) -> Outcome | None:
    """Return the end of the same method on other spaces or steps, or None if that run fails.

    A run that explodes has failed too. A `watched` one is near the limit of stability, so there a
    look at its spectrum, or a moderate growth, is enough.
    """
    other = Trajectory(slabs, run.integrator, grid)
    watch = StiffnessWatch(other)
    try:
        for n, step in other.march("calibration"):
            if watched and n in (0, len(grid) - 1):
                watch.look(n, step)
                if watch.result().excess > 1:
                    return None
    except NumericalError:
        return None
    usual = max(map(largest, [other.starts[0], *run.starts, *run.ends]))
    allowed = (tuning.blow_up if watched else EXPLOSIVE) * usual
    return (
        None
        if max(map(largest, other.ends)) > allowed > 0
        else Outcome(other.goals, other.ends[-1])
    )
