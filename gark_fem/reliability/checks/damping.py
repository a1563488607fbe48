"""Motions that the equations keep, and that the steps of all levels get wrong.

An L-stable step wipes out a fast oscillation or a growing mode, in the state and in the adjoint.
The levels then agree, and on the wrong value. So the modes are found at a few steps, and exp(λτ) is
compared with what the levels make of it. A mode that really decays leaves nothing to get wrong.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import hypot, isfinite

import numpy as np

from gark_fem.errors import InputError, NumericalError
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt
from gark_fem.stepping import (
    Array,
    Functional,
    Modes,
    Objective,
    Spectrum,
    Step,
    Trajectory,
    add,
    growth_per_step,
    is_symmetric,
    largest,
    modes_of,
    multiply,
)

LOOKS = 4  # So many steps after jumps are examined, and as many that are spread over the run.
ASYMPTOTIC = 0.5  # A mode of which the reference gets a larger share wrong is not resolved.


class DampedOscillation(Doubt):
    """The steps are too long for an oscillation or a growing mode that can reach the goal."""


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the modes that are not resolved can do to each goal."""
    run, order = given.estimate.run.trajectory, given.estimate.run.discretization.integrator.order
    harms: dict[str, dict[int, float]] = {goal: {} for goal in given.errors}
    for n in _examined(run):
        # The physics need not be defined beside the states that the run visits.
        with suppress(NumericalError, InputError), np.errstate(all="ignore"):
            if (modes := modes_of(step := run.step(n))) is None:
                continue
            for goal, error in given.errors.items():
                lost = _Lost(run, n, step, modes, error.time.levels)
                scales = given.estimate.scales(goal).items()
                harms[goal][n] = sum(abs(scale) * lost.harm(name) for name, scale in scales)
    for goal, by_step in harms.items():
        if (harm := max(by_step.values(), default=0.0)) <= given.significant(goal):
            yield Finding(goal, time_bar=harm)
            continue
        first = min(n for n, each in by_step.items() if each > given.significant(goal))
        message = (
            f"From t = {run.grid.times[first]:.4g} on, the state has a motion that the steps lose. "
            "They are too long for an oscillation or a growing mode, which may change the goal by "
            f"{harm:.2g}. Use a smaller dt."
        )
        # The harm does not fall until the mode is resolved, so the steps are quartered at least.
        sizes, amount = run.grid.sizes[first:], harm + 4**order * given.tolerances[goal]
        steps = list(enumerate((amount * sizes / sizes.sum()).tolist(), first))
        yield Finding(goal, DampedOscillation(message, "time"), time_bar=harm, steps=steps)


def _examined(run: Trajectory) -> list[int]:
    """Return the steps to examine, which lie in the first slab, since the others are not assembled.

    Symmetric, constant physics have the same real modes in all steps.
    """
    system, grid, y = run.solvers(0).system, run.grid, run.starts[0]
    if system.structure.steady:
        return []
    terms = [term for term in (system.mass, *system.physics.values()) if term.degree != 0]
    if system.dimension and all(
        term.constant_jacobian and is_symmetric(term.jacobian(0.0, y)) for term in terms
    ):
        return [0]
    steps = grid.slabs[0]
    after_jumps = sorted(n for n in grid.restarts if n in steps)
    some = np.take(after_jumps, np.linspace(0, len(after_jumps) - 1, LOOKS).round().astype(int))
    return np.union1d(some, grid.spread(steps, LOOKS + 1)[:-1].clip(max=steps[-1])).tolist()


@dataclass(frozen=True)
class _Lost:
    """What the finest level gets wrong of the modes at step n, were all later steps like it."""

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
        if goal.peak is not None and times[self.n] < end:
            harm += self._to_peak(name, goal, end)
        return float(harm)

    def _to_peak(self, name: str, goal: Objective, end: float) -> float:
        """Return how far the modes may lift the curve above its peak, or have bent it there."""
        curve, z, times = self.run.curves[name], self.modes.z, self.run.grid.times
        assert goal.peak is not None
        start, is_fast = float(times[self.n]), abs(z) > np.pi
        overshoot = np.where(abs(z.imag) > np.pi, np.exp(np.pi * z.real / abs(z.imag)), 0.0)
        moments = [(start + self.step.h, overshoot.clip(max=1.0).astype(complex))]
        moments += [(t, self._weights(t)) for t in self._times(end)]
        gains = [0.0]
        for t, weights in moments:
            height = curve.heights[min(int(np.searchsorted(times, t)), len(times) - 1) - 1]
            gains.append(height + sum(self._effect(goal.peak, t, weights)) - curve.peak)
        if self.n in curve.nearby_steps:  # No polynomial follows a transient within one step.
            bent = sum(self._effect(goal.peak, start, is_fast.astype(complex)))
            gains.append(min(bent, curve.peak - curve.values.max()))
        return float(max(gains))

    def _times(self, end: float) -> list[float]:
        """Return a few times from the end of the step to a later end, ever further apart."""
        start = float(self.run.grid.times[self.n])
        return (start + np.geomspace(min(self.step.h, end - start), end - start, LOOKS)).tolist()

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
        """The growth per step of each mode: exact, in the run, in the reference and at best."""
        z, plan = self.modes.z, self.run.plans[min(self.n + 1, len(self.run.grid) - 1)]
        return [z, *(growth_per_step(plan, z, k) for k in (0, 1, self.halvings))]

    @cached_property
    def _room(self) -> Array:
        """The factor by which each mode can grow before it is as large as the state."""
        y = self.step.end
        size = abs(y.dot(multiply(self.step.system.metric, y))) ** 0.5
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
