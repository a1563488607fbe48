"""What steps get wrong of the free motions, and what that does to a goal.

An L-stable step wipes out a fast oscillation or a growing mode. So exp(λτ) is compared with what
the steps make of it. A mode that really decays leaves nothing to get wrong.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import hypot, isfinite

import numpy as np
from numpy.typing import NDArray

from gark_fem.stepping.forward.modes import Modes, growth_per_step, pumping
from gark_fem.stepping.forward.spectra import Spectrum
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.probes import largest
from gark_fem.stepping.vectors import Array, Vec, add, combine, multiply

READINGS = 4  # A running goal or a peak is read at so many later times.
ASYMPTOTIC = 0.5  # A mode of which half steps get a larger share wrong is not resolved.
TURNING = 1e-3  # A smaller relative change of the Jacobian may be an error of its differences.
KEPT = 0.8  # A growing mode is wiped out if the finest level keeps a smaller share of its rate.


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
            harm += sum(self.effect(goal.final.value, end, self._weights(end)))
        end = min(end, goal.window[1])
        if goal.running is not None and times[self.n] < end:
            harm += h * self.effect(goal.running.value, end, self._weights(end) / self.modes.z)[0]
            harm += max(
                self.effect(goal.running.value, t, self._weights(t))[1] * (t - times[self.n])
                for t in self._times(end)
            )
        if name in self.run.readings.profiles:
            t = self.run.readings.profiles[name].moment.time(self.run.grid)
            harm += sum(self.effect(goal.parts["reading"].value, t, self._weights(t)))
        elif goal.reading is not None:
            harm += max([0.0, *(effect - slack for effect, slack in self._on_reading(name))])
        return float(harm)

    def harm_through(self, value: Callable[[float, Vec], float]) -> float:
        """Return the integral of what that adds to a nonlinear function, to the end of the run."""
        times = self._times(float(self.run.grid.times[-1]))
        spans = np.diff(times, prepend=self.run.grid.times[self.n])
        return float(spans @ [self.effect(value, t, self._weights(t))[1] for t in times])

    def upsets(self, name: str) -> bool:
        """Return whether that may give a time or an event where the run has none."""
        found = self.run.readings.answers[name]
        return found.rivals is not None and any(a > b > 0 for a, b in self._on_reading(name))

    def _on_reading(self, name: str) -> Iterator[tuple[float, float]]:
        """Yield at some later times how far the modes may move a reading, and its slack there."""
        goal, found = self.step.system.goals[name], self.run.readings.answers[name]
        z, times = self.modes.z, self.run.grid.times
        start, end = float(times[self.n]), min(float(times[-1]), goal.window[1])
        if end <= start:
            return
        overshoot = np.where(abs(z.imag) > np.pi, np.exp(np.pi * z.real / abs(z.imag)), 0.0)
        later = np.sort(found.times[found.times > start])
        some = later[np.linspace(0, len(later) - 1, min(len(later), READINGS)).astype(int)]
        moments = [(start + self.step.h, overshoot.clip(max=1.0).astype(complex))]
        moments += [(t, self._weights(t)) for t in [*self._times(end), *some.tolist()]]
        for t, weights in moments:
            slack = found.slack[min(int(np.searchsorted(times, t)), len(times) - 1) - 1]
            if np.isfinite(slack):
                yield (
                    sum(self.effect(goal.parts["reading"].value, t, weights)),
                    max(float(slack), 0.0),
                )

    def _times(self, end: float) -> list[float]:
        """Return a few times from the end of the step to a later end, ever further apart."""
        start = float(self.run.grid.times[self.n])
        return (start + np.geomspace(min(self.step.h, end - start), end - start, READINGS)).tolist()

    def _weights(self, t: float) -> Spectrum:
        """Return the error of each mode at a time, or zero if the levels show it.

        A mode grows only within its room, since the linearisation ends there.
        """
        z, steps = self._rates[0], (t - self.run.grid.times[self.n]) / self.step.h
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
        exact = z + pumping(self.step, self.modes)
        return [exact, *(growth_per_step(plan, z, k) for k in (0, 1, self.halvings))]

    @cached_property
    def wiped_out(self) -> NDArray[np.bool_]:
        """Which modes grow clearly before the run ends, and far less so on the finest level."""
        (exact, *_, finest), times = self._rates, self.run.grid.times
        grows = exact.real * (times[-1] - times[self.n]) > self.step.h
        return np.array(grows & (finest.real < KEPT * exact.real))

    @cached_property
    def _room(self) -> Array:
        """The factor by which each mode can grow before it is as large as the state.

        If the levels wipe a growing mode out, their state says nothing of how far it gets.
        """
        y = self.step.end
        size = abs(y.dot(multiply(self.modes.metric, y))) ** 0.5
        room = (size / self.modes.sizes.clip(1e-300)).clip(1.0, 1e300)
        return np.where(self.wiped_out, room.clip(1 / np.finfo(float).eps), room)

    def effect(
        self, value: Callable[[float, Vec], float], t: float, weights: Spectrum
    ) -> tuple[float, float]:
        """Return the odd and the even part of a goal's change by a motion, at its worst phase."""
        y, motions = self.step.end, self.modes.motion(weights)
        if max(map(largest, motions)) <= np.finfo(float).eps * largest(y):
            return 0.0, 0.0
        middle = value(t, y)

        def parts(motion: Vec) -> tuple[float, float]:
            changes = [value(t, add(y, sign, motion)) - middle for sign in (1.0, -1.0)]
            up, down = (change if isfinite(change) else middle for change in changes)
            return (up - down) / 2, abs(up + down) / 2

        pairs = motions, self._turned(t, self.modes.motion(weights * (self.modes.z.imag > 0)))
        found = [list(map(parts, pair)) for pair in pairs if pair]
        odd = max(hypot(*(each for each, _ in pair)) for pair in found)
        return odd, max(even for pair in found for _, even in pair)

    def _turned(self, t: float, motions: list[Vec]) -> list[Vec]:
        """Return an oscillation in the plane in which the Jacobian of a later time would keep it.

        That is J m / ω, where ω² = |J² m| / |m|. There is none if J does not change with the time.
        """
        system, y, now = self.step.system, self.step.end, self.step.times[-1]
        terms = [term for term in system.physics.values() if term.degree != 0]
        if not system.structure.is_ordinary or all(term.constant_jacobian for term in terms):
            return []

        def slopes(time: float, states: list[Vec]) -> list[Vec]:
            duals = (combine((1.0, term.tangent(time, y, k)) for term in terms) for k in states)
            return list(map(self.run.solvers(self.n).solve_mass, duals))

        def size(states: list[Vec]) -> float:
            return float(abs(sum(k.dot(multiply(self.modes.metric, k)) for k in states)) ** 0.5)

        if not size(motions):
            return []
        first = slopes(t, motions)
        change = size([a - b for a, b in zip(first, slopes(now, motions), strict=True)])
        if not change > TURNING * size(first) or not (second := size(slopes(t, first))) > 0:
            return []
        return [each * (size(motions) / second) ** 0.5 for each in first]
