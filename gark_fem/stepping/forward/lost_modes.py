"""What steps get wrong of the free motions, and what that does to a goal.

An L-stable step wipes out a fast oscillation or a growing mode. So exp(λτ) is compared with what
the steps make of it. A mode that really decays leaves nothing to get wrong.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, hypot, isfinite

import numpy as np
from numpy.typing import NDArray

from gark_fem.stepping.forward.modes import Modes, growth_per_step
from gark_fem.stepping.forward.spectra import Spectrum
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.probes import largest
from gark_fem.stepping.system import Functional
from gark_fem.stepping.vectors import Array, add, multiply

READINGS = 4  # A running goal or a peak is read at so many later times.
ASYMPTOTIC = 0.5  # A mode of which half steps get a larger share wrong is not resolved.


@dataclass(frozen=True)
class LostModes:
    """What steps that are halved so often get wrong of the modes at step n, if all are like it."""

    run: Trajectory
    n: int
    step: Step
    modes: Modes
    halvings: int

    def harm(self, name: str) -> float:
        """Return by how much that may change a simple goal."""
        goal, times, h = self.step.system.goals[name], self.run.grid.times, self.step.h
        end, harm = float(times[-1]), 0.0
        if goal.final is not None:
            harm += sum(self._effect(goal.final, end, self._weights(end)))
        end = min(end, goal.window[1])
        if goal.running is not None and times[self.n] < end:
            harm += h * self._effect(goal.running, end, self._weights(end) / self.modes.z)[0]
            harm += max(
                self._effect(goal.running, t, self._weights(t))[1] * (t - times[self.n])
                for t in self._times(end)
            )
        if name in self.run.readings.profiles:
            t = self.run.readings.profiles[name].moment.time(self.run.grid)
            harm += sum(self._effect(goal.parts["reading"], t, self._weights(t)))
        elif goal.reading is not None and times[self.n] < end:
            harm += max(effect - slack for effect, slack in self._on_reading(name))
        return float(harm)

    def briefly(self, name: str) -> float:
        """Return by how much a transient that dies within the step may change a goal's reading.

        No polynomial follows such a transient. It may bend the curve where that is read, until the
        finest level has taken enough steps. And it may pass over a peak.
        """
        readings, start = self.run.readings, self.run.grid.times[self.n]
        if name not in readings.curves or not self._is_fast.any():
            return 0.0
        curve, found, kind = (
            readings.curves[name],
            readings.answers[name],
            readings.questions[name].kind,
        )
        reach = self.step.h * curve.degree / 2**self.halvings if kind == "value" else np.inf
        misses = [0.0]
        for k in np.flatnonzero(
            (found.times - start < reach) & (abs(found.steps - self.n) <= curve.degree)
        ):
            if self.n in curve.steps_around(int(found.steps[k])):
                (value,) = curve.basis(found.steps[[k]], found.times[[k]]) @ curve.values
                misses.append(abs(value - curve.values).min())
                if kind == "value" and found.times[k] > start:
                    misses.append(
                        np.ptp(self._within(name, [0.0, (found.times[k] - start) / self.step.h]))
                    )
        reading = self.step.system.goals[name].parts["reading"]
        bent = max(misses) and sum(
            self._effect(reading, float(start), self._is_fast.astype(complex))
        )
        is_inside = kind == "peak" and np.isfinite(found.slack[self.n])
        return float(
            max(
                min(bent, max(misses)),
                self._transient(name).max() - curve.peak if is_inside else 0.0,
            )
        )

    def upsets(self, name: str) -> tuple[bool, bool]:
        """Return whether the modes may give a time or an event where the run has none.

        The first answer is for those that last, and the second for those that die within the step.
        """
        readings = self.run.readings
        if name not in readings.answers or readings.answers[name].rivals is None:
            return False, False
        lasting = any(effect > slack > 0 for effect, slack in self._on_reading(name))
        curve, question = readings.curves[name], readings.questions[name]
        if not (self._is_fast.any() and 0 < readings.answers[name].slack[self.n] < np.inf):
            return lasting, False
        values = self._transient(name)
        if question.kind == "peak time":
            return lasting, bool(values.max() > curve.peak)
        return lasting, bool(values.min() < question.level < values.max())

    @cached_property
    def _is_fast(self) -> NDArray[np.bool_]:
        return np.array((abs(self.modes.z) > np.pi) & (self.modes.z.real < 0))

    def _transient(self, name: str) -> Array:
        """Return a reading at many times of the step, ever further apart, as the fast modes die."""
        first = 1 / (READINGS * abs(self.modes.z[self._is_fast]).max())
        return self._within(name, [0.0, *np.geomspace(first, 1, ceil(-2 * np.log(first)))])

    def _within(self, name: str, shares: Sequence[float]) -> Array:
        """Return a reading at some shares of the step, if only the fast modes moved the state."""
        reading, step = self.step.system.goals[name].parts["reading"], self.step
        z = np.where(self._is_fast, self.modes.z, 0.0)
        states = (step.start + self.modes.motion(np.expm1(z * share))[0] for share in shares)
        values = np.array([reading.value(step.times[step.plan.start], y) for y in states])
        return np.where(np.isfinite(values), values, values[0])

    def _on_reading(self, name: str) -> Iterator[tuple[float, float]]:
        """Yield at some later times how far the modes may move a reading, and its slack there."""
        found, times, goal = (
            self.run.readings.answers[name],
            self.run.grid.times,
            self.step.system.goals[name],
        )
        z, start, end = self.modes.z, float(times[self.n]), min(float(times[-1]), goal.window[1])
        overshoot = np.where(abs(z.imag) > np.pi, np.exp(np.pi * z.real / abs(z.imag)), 0.0)
        later = np.sort(found.times[found.times > start])
        some = later[np.linspace(0, len(later) - 1, min(len(later), READINGS)).astype(int)]
        moments = [(start + self.step.h, overshoot.clip(max=1.0).astype(complex))]
        moments += (
            [(t, self._weights(t)) for t in [*self._times(end), *some.tolist()]]
            if start < end
            else []
        )
        yield 0.0, 0.0
        for t, weights in moments:
            slack = found.slack[min(int(np.searchsorted(times, t)), len(times) - 1) - 1]
            if np.isfinite(slack):
                yield sum(self._effect(goal.parts["reading"], t, weights)), max(float(slack), 0.0)

    def _times(self, end: float) -> list[float]:
        """Return a few times from the end of the step to a later end, ever further apart."""
        start = float(self.run.grid.times[self.n])
        return (start + np.geomspace(min(self.step.h, end - start), end - start, READINGS)).tolist()

    def _weights(self, t: float) -> Spectrum:
        """Return the error of each mode at a time, or zero if the levels show it.

        A mode grows only until it is as large as the state, since the linearisation ends there.
        """
        z, steps = self.modes.z, (t - self.run.grid.times[self.n]) / self.step.h
        steps = np.where(z.real > 0, np.minimum(steps, np.log(self._room) / z.real), steps)
        exact, computed, reference, finest = (
            np.exp(np.minimum((power := rate * np.maximum(steps.round(), 1)).real, 300))
            * np.exp(1j * power.imag)
            for rate in self._rates
        )
        shown = np.maximum(abs(exact), abs(computed - reference))
        errors = np.where(abs(exact - reference) > ASYMPTOTIC * shown, exact - finest, 0.0)
        return (errors / np.maximum(abs(errors) / (2 * self._room), 1.0)).astype(complex)

    @cached_property
    def _rates(self) -> list[Spectrum]:
        """The growth per step of each mode: exact, in the run, in the reference and at best.

        The plan is one for equal steps. That of a step which differs from the last cannot repeat.
        """
        integrator, (start, end) = self.run.integrator, self.run.grid.times[self.n : self.n + 2]
        equal = TimeGrid(np.linspace(start, end, integrator.depth + 3))
        z, plan = self.modes.z, integrator.plans(equal)[-1]
        return [z, *(growth_per_step(plan, z, k) for k in (0, 1, self.halvings))]

    @cached_property
    def _room(self) -> Array:
        """The factor by which each mode can grow before it is as large as the state."""
        y = self.step.end
        size = abs(y.dot(multiply(self.modes.metric, y))) ** 0.5
        return (size / self.modes.sizes.clip(1e-300)).clip(1.0, 1e300)

    def _effect(self, part: Functional, t: float, weights: Spectrum) -> tuple[float, float]:
        """Return the odd and the even part of a goal's change by a motion, at its worst phase."""
        y, odd, even = self.step.end, [], []
        motions = self.modes.motion(weights)
        if max(map(largest, motions)) <= np.finfo(float).eps * largest(y):
            return 0.0, 0.0
        middle = part.value(t, y)
        for motion in motions:
            changes = [part.value(t, add(y, sign, motion)) - middle for sign in (1.0, -1.0)]
            up, down = (change if isfinite(change) else middle for change in changes)
            odd.append((up - down) / 2)
            even.append(abs(up + down) / 2)
        return hypot(*odd), max(even)
