"""What lost modes add to the integrals, and what those that die in one step do to a reading there.

No polynomial through the ends of the steps follows such a transient.
"""

from collections.abc import Callable, Mapping
from functools import cache
from math import ceil

import numpy as np

from gark_fem.stepping.forward.lost_modes import LostModes
from gark_fem.stepping.vectors import Array, Vec, combine

EARLIEST = 0.25  # A transient is first read after this share of its fastest mode's time.
LATEST = 8.0  # It is over after so many times that of its slowest mode.


def missed_integral(lost: LostModes, scales: Mapping[str, float], adjoint: Vec) -> float:
    """Return what a goal gains in a transient that even the finest steps skip, as a magnitude.

    A stable step gets the integral of such a mode right, but not that of its square. So the running
    goals and the physics, weighted with the `adjoint` after the step, are integrated along the
    transient, less their linearisations at its end.
    """
    step, system, z = lost.step, lost.step.system, lost.modes.z
    is_fast = (abs(z) > np.pi * 2**lost.halvings) & (z.real < 0)
    goals = [(scale, system.goals[name]) for name, scale in scales.items()]
    inside = [(k, goal.running) for k, goal in goals if lost.run.grid.inside(goal.window)[lost.n]]
    running = [(k, part) for k, part in inside if part is not None and part.degree not in (0, 1)]
    physics = [term for term in system.physics.values() if term.degree not in (0, 1)]
    if not (is_fast.any() and (running or physics)):
        return 0.0
    t, z = step.times[step.plan.start], np.where(is_fast, z, 0.0)
    weight = lost.run.solvers(lost.n).solve_mass(adjoint, transpose=True) if physics else adjoint

    def integrand(y: Vec) -> float:
        weighted = sum(weight.dot(term.value(t, y)) for term in physics)
        return float(weighted + sum(k * part.value(t, y) for k, part in running))

    end = step.start - lost.modes.motion(1.0 * is_fast)[0]
    slopes = [(1.0, term.adjoint(t, end, weight)) for term in physics]
    slope = combine([*slopes, *((k, part.gradient(t, end)) for k, part in running)])
    first, last = EARLIEST / abs(z).max(), min(LATEST / -z.real[is_fast].max(), 1.0)
    shares = np.append(0.0, np.geomspace(first, last, ceil(np.log(last / first)) + 1))
    motions = (lost.modes.motion(np.exp(z * share) * is_fast)[0] for share in shares)
    rests = np.array([integrand(end + k) - slope.dot(k) for k in motions]) - integrand(end)
    return step.h * abs(float(np.trapezoid(np.nan_to_num(rests, posinf=0, neginf=0), shares)))


def lasting_integral(lost: LostModes, adjoint_after: Callable[[int], Vec]) -> float:
    """Return what a goal gains as the modes that last drive the rest of the state, as a magnitude.

    That is how a vibration heats a damper. The physics are weighted with the adjoint.
    """
    run, system = lost.run, lost.step.system
    physics = [term for term in system.physics.values() if term.degree not in (0, 1)]

    @cache
    def weight(t: float) -> Vec:
        n = min(int(np.searchsorted(run.grid.times, t)) - 1, run.grid.slabs[0][-1])
        return run.solvers(lost.n).solve_mass(adjoint_after(n), transpose=True)

    def weighted(t: float, y: Vec) -> float:
        return float(sum(weight(t).dot(term.value(t, y)) for term in physics))

    return lost.harm_through(weighted) if physics else 0.0


class Transient:
    """The course of one simple goal's reading through the step of some modes."""

    def __init__(self, lost: LostModes, name: str) -> None:
        readings, z = lost.run.readings, lost.modes.z
        self._lost, self._is_fast = lost, (abs(z) > np.pi) & (z.real < 0)
        self._curve, self._answer = readings.curves[name], readings.answers[name]
        self._question = readings.questions[name]
        self._reading = lost.step.system.goals[name].parts["reading"]

    def harm(self) -> float:
        """Return by how much it may bend the curve where that is read, or pass over its peak."""
        if not self._is_fast.any():
            return 0.0
        harm = max(self._misses(), default=0.0)
        if harm:
            start = float(self._curve.grid.times[self._lost.n])
            bent = sum(self._lost.effect(self._reading.value, start, self._is_fast.astype(complex)))
            harm = min(harm, bent)
        if self._question.kind == "peak" and np.isfinite(self._answer.slack[self._lost.n]):
            harm = max(harm, self._course().max() - self._curve.peak)
        return float(harm)

    def upsets(self) -> bool:
        """Return whether it may give a time or an event in a step in which the run has none."""
        slack = self._answer.slack[self._lost.n]
        if self._answer.rivals is None or not (self._is_fast.any() and 0 < slack < np.inf):
            return False
        values = self._course()
        if self._question.kind == "peak time":
            return bool(values.max() > self._curve.peak)
        return bool(values.min() < self._question.level < values.max())

    def _misses(self) -> list[float]:
        """Return how wrong the curve may be wherever its polynomial reads this step.

        A value at a fixed time is clear of the transient once the finest level has taken enough
        steps.
        """
        lost, curve, found, misses = self._lost, self._curve, self._answer, []
        shares = (found.times - curve.grid.times[lost.n]) / lost.step.h
        is_value = self._question.kind == "value"
        is_early = shares < (curve.degree / 2**lost.halvings if is_value else np.inf)
        for k in np.flatnonzero(is_early & (abs(found.steps - lost.n) <= curve.degree)):
            if lost.n in curve.steps_around(int(found.steps[k])):
                (value,) = curve.basis(found.steps[[k]], found.times[[k]]) @ curve.values
                misses.append(abs(value - curve.values).min())
                if is_value and shares[k] > 0:
                    misses.append(np.ptp(self._at(np.array([0.0, shares[k]]))))
        return misses

    def _course(self) -> Array:
        """Return the reading at many times of the step, ever further apart."""
        first = EARLIEST / abs(self._lost.modes.z[self._is_fast]).max()
        return self._at(np.append(0.0, np.geomspace(first, 1, ceil(-2 * np.log(first)))))

    def _at(self, shares: Array) -> Array:
        """Return the reading at some shares of the step, if only the fast modes moved the state."""
        step, modes = self._lost.step, self._lost.modes
        z, t = np.where(self._is_fast, modes.z, 0.0), step.times[step.plan.start]
        states = (step.start + modes.motion(np.expm1(z * share))[0] for share in shares)
        values = np.array([self._reading.value(t, y) for y in states])
        return np.where(np.isfinite(values), values, values[0])
