"""A goal as a weighted sum of integrals and of values at step boundaries, for one sweep."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gark_fem.questions import leader_of
from gark_fem.stepping.forward.curves import Curve, Moment
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.parts import Functional
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Array, Vec


class Reading(NamedTuple):
    """A part of a simple goal, at one moment and with a weight."""

    goal: str
    kind: str
    boundary: int
    starts: bool
    weight: float
    entries: Array | None = None
    """For a profile, the weight of each of its points."""

    @property
    def moment(self) -> Moment:
        return Moment(self.boundary, self.starts)

    def of(self, system: System) -> Functional:
        """Return the functional that is read, as a system has it, until the next call."""
        goal = system.goals[self.goal]
        if goal.profile is not None and self.entries is not None:
            goal.profile.weigh(self.entries)
        return goal.parts[self.kind]

    def on(self, run: Trajectory) -> tuple[Functional, float, Vec]:
        """Return the functional, the time and the state in a run, and put that in its mode."""
        system, y = run.at(self.moment)
        return self.of(system), self.moment.time(run.grid), y


class LinearGoal:
    """The derivative of one of the user's goals, times a scale, by all that it is made of.

    With a reference that has half the steps, these are means between the two runs, so that the
    weighted changes and `interpolation_errors` add up to the change of the goal. A curve counts as
    the sum of its entries with the weights `entries`, and by default as `Readings.shares` says.
    """

    def __init__(
        self,
        run: Trajectory,
        name: str,
        scale: float = 1.0,
        reference: Trajectory | None = None,
        entries: Array | None = None,
    ) -> None:
        self._run = run
        weights = run.formulas[name].weights(run.parts, reference.parts if reference else None)
        self.scales = {goal: scale * weight for goal, weight in weights.items()}
        """The weight of each simple goal."""
        self._entries = {k: run.readings.shares(k) if entries is None else entries for k in weights}
        self.gains = {
            k: v * float(abs(run.readings.shares(k)).sum()) for k, v in self.scales.items()
        }
        """The weight of a change in each simple goal's parts. For a time, that is another one."""
        self.readings: defaultdict[int, list[Reading]] = defaultdict(list)
        """The parts that are read at each step boundary."""
        self.interpolation_errors: list[tuple[range, float]] = []
        """What the polynomials between the readings miss, with the steps that they span."""
        self._running: dict[str, Array] = {}
        for goal, weight in self.scales.items() if scale else ():
            if "running" in run.kinds[goal]:
                self._running[goal] = weight * run.running_weights(goal)
            if "final" in run.kinds[goal]:
                self._add(Reading(goal, "final", len(run.grid), False, weight))
            if goal in run.readings.profiles:
                moment = run.readings.profiles[goal].moment
                self._add(Reading(goal, "reading", *moment, weight, self._entries[goal]))
            if goal in run.readings.curves and run.readings.questions[goal].follows:
                self._add_derivative(goal, weight, reference)
            elif goal in run.readings.curves:
                self._add_answer(goal, weight, reference)

    def running(self, n: int) -> dict[str, float]:
        """Return the weight of each simple goal's integral over step n, where it has any."""
        return {goal: float(weights[n]) for goal, weights in self._running.items() if weights[n]}

    def on_grid(self, grid: TimeGrid) -> float:
        """Return what the readings would add to the goal if they belonged to other times."""
        run = self._run
        return sum(
            weight * self._answer(goal, replace(run.readings.curves[goal], grid=grid))
            for goal, weight in self.scales.items()
            if goal in run.readings.curves
        )

    def _add(self, reading: Reading) -> None:
        self.readings[reading.boundary].append(reading)

    def _answer(self, goal: str, curve: Curve) -> float:
        return float(self._entries[goal] @ self._run.readings.answer(goal, curve).values)

    def _add_answer(self, goal: str, weight: float, reference: Trajectory | None) -> None:
        """Add the readings that an answer is made of, and the error of the curve through them."""
        curve, found = self._run.readings.curves[goal], self._run.readings.answers[goal]
        entries = self._entries[goal]
        shares = entries @ found.weights
        if reference is None:
            closer = self._run.readings.answer(goal, replace(curve, degree=curve.degree + 1))
            missed = closer.values - found.values
        else:
            finer = reference.readings.curves[goal]
            values, grid = curve.of_halves(finer), curve.grid.warped(finer.grid.times[::2])
            better = self._run.readings.answer(goal, replace(curve, grid=grid, values=values))
            missed = reference.readings.answers[goal].values - better.values
            is_moved = not np.array_equal(grid.times, curve.grid.times)
            change = 0.0 if is_moved else float(entries @ (better.values - found.values))
            others = entries @ better.weights
            moves = np.nan_to_num(values - curve.values) * (not is_moved)
            shares = _mean_weights(shares, others, moves, change)
            if rest := weight * float(change - shares @ moves):
                self.interpolation_errors.append((curve.steps_around(int(found.steps[-1])), rest))
        for k in np.flatnonzero(entries * missed):
            error = weight * entries[k] * missed[k]
            self.interpolation_errors.append((curve.steps_around(int(found.steps[k])), error))
        for k in np.flatnonzero(shares):
            self._add(Reading(goal, "reading", *curve.moments[k], weight * float(shares[k])))
        if self._run.readings.questions[goal].asks_for_time:
            self.gains[goal] = weight * float(abs(shares).sum())

    def _add_derivative(self, goal: str, weight: float, reference: Trajectory | None) -> None:
        """Add the readings of a goal that follows another's time, and those of its leader."""
        read, names = self._run.readings, (leader_of(goal), goal)
        curves = [read.curves[name] for name in names]

        def linearized(given: list[Curve]) -> tuple[float, Array]:
            found, by_leader = read.derivative(goal, *given)
            return float(found.values[0]), np.append(by_leader, found.weights.toarray())

        value, shares = linearized(curves)
        if reference is None:
            missed = linearized([replace(k, degree=k.degree + 1) for k in curves])[0] - value
        else:
            finer = zip(curves, (reference.readings.curves[name] for name in names), strict=True)
            better = [replace(curve, values=curve.of_halves(other)) for curve, other in finer]
            moves = np.ravel([b.values - a.values for a, b in zip(curves, better, strict=True)])
            closer, others = linearized(better)
            shares = _mean_weights(shares, others, moves, closer - value)
            missed = reference.readings.answers[goal].values[0] - value - shares @ moves
        steps = curves[0].steps_around(int(read.answers[goal].steps[0]))
        self.interpolation_errors.append((steps, weight * missed))
        for name, own in zip(names, shares.reshape(2, -1), strict=True):
            self.gains[name] = weight * float(abs(own).sum())
            for k in np.flatnonzero(own):
                self._add(Reading(name, "reading", *curves[0].moments[k], weight * float(own[k])))


def _mean_weights(first: Array, second: Array, moves: Array, change: float) -> Array:
    """Return weights between two gradients, with which some moves give a known change.

    A peak is convex in the readings, so a mixture of its gradients does that. What no mixture
    gives is shared in proportion to the weights.
    """
    one, other = first @ moves, second @ moves
    mix = np.clip((change - one) / (other - one), 0, 1) if one != other else 0.5
    weights = (1 - mix) * first + mix * second
    missed, size = change - weights @ moves, abs(weights) @ abs(moves)
    return weights + abs(weights) * np.sign(moves) * (missed / size if abs(missed) < size else 0.0)
