"""Motions that the equations keep, and that the steps of all levels get wrong.

The levels then agree, and on the wrong value. So the modes are found at a few steps, and their fate
in the equations is compared with that in the levels.
"""

from collections.abc import Iterator

import numpy as np

from gark_fem.errors import InputError, NumericalError
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt
from gark_fem.stepping import (
    LostModes,
    TimeGrid,
    Trajectory,
    Transient,
    is_symmetric,
    lasting_integral,
    missed_integral,
    modes_of,
)


class DampedOscillation(Doubt):
    """The steps are too long for an oscillation, a growing mode or a transient that counts."""


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the modes that are not resolved can do to each goal."""
    run, order = given.estimate.run.trajectory, given.estimate.run.discretization.integrator.order
    harms: dict[str, dict[int, float]] = {goal: {} for goal in given.errors}
    briefly: dict[str, dict[int, float]] = {goal: {} for goal in given.errors}
    for n in _examined(run, given.tuning.sampling_times):
        try:
            with np.errstate(all="ignore"):
                if (modes := modes_of(step := run.step(n))) is None:
                    continue
                for goal, error in given.errors.items():
                    lost = LostModes(run, n, step, modes, error.time.levels.finest)
                    harms[goal][n], briefly[goal][n] = _harms(given, goal, lost)
        except (NumericalError, InputError):
            # The physics need not be defined beside the states that the run visits.
            yield Finding(None, skipped="test of the modes in time")
    for goal, lasting in harms.items():
        by_step = {n: max(harm, briefly[goal][n]) for n, harm in lasting.items()}
        if (harm := max(by_step.values(), default=0.0)) <= given.significant(goal):
            yield Finding(goal, time_bar=harm)
            continue
        first = min(n for n, each in by_step.items() if each > given.significant(goal))
        message = (
            f"From t = {run.grid.times[first]:.4g} on, the state has a motion that the steps lose. "
            "They are too long for an oscillation, a growing mode or a transient, which may change "
            f"the goal by {harm:.2g}. Use a smaller dt."
        )
        # The harm does not fall until the mode is resolved, so the steps are quartered at least.
        # A transient that dies within its step needs that only where such a one may start.
        chosen = np.arange(first, len(run.grid))
        if max(lasting.values()) <= given.significant(goal):
            chosen = np.array(_alike(run.grid, first))
        sizes, amount = run.grid.sizes[chosen], harm + 4**order * given.tolerances[goal]
        steps = list(zip(chosen.tolist(), (amount * sizes / sizes.sum()).tolist(), strict=True))
        yield Finding(goal, DampedOscillation(message, "time"), time_bar=harm, steps=steps)


def _harms(given: CheckInput, goal: str, lost: LostModes) -> tuple[float, float]:
    """Return what a goal may change by with the modes that last, and with those that do not.

    With another crossing or event, nothing is known of the goal.
    """
    scales = given.estimate.scales(goal)
    adjoints = given.estimate.adjoints[goal]
    lasting = lasting_integral(lost, lambda n: adjoints.of_step(n)[1])
    adjoint = adjoints.of_step(lost.n)[1]
    # The jumps and events that are not examined may start the same transient.
    brief = missed_integral(lost, scales, adjoint) * len(_alike(lost.run.grid, lost.n))
    for name, scale in scales.items():
        lasting += abs(scale) * lost.harm(name)
        if name in lost.run.readings.curves:
            transient = Transient(lost, name)
            lasting += given.whole(goal) * lost.upsets(name)
            brief += abs(scale) * transient.harm() + given.whole(goal) * transient.upsets()
    if lost.wiped_out.any():  # Growth without an end says no more than that nothing is known.
        lasting = min(lasting, 2 * given.whole(goal))
    return lasting, brief


def _alike(grid: TimeGrid, n: int) -> list[int]:
    """Return step n, and the others that follow the same event as it does, or a jump."""
    if n not in grid.breaks:
        return [n]
    return [k for k in grid.breaks if grid.event_at.get(k) == grid.event_at.get(n)]


def _examined(run: Trajectory, count: int) -> list[int]:
    """Return the steps to examine, which lie in the first slab, since the others are not assembled.

    Symmetric, constant physics have the same real modes in all steps. But each jump or event
    starts a new transient, which a reading or a nonlinear integral may see. So of those that are
    alike, the one with the longest step is examined too.
    """
    system, grid, y = run.solvers(0).system, run.grid, run.starts[0]
    if system.structure.steady:
        return []
    terms = [term for term in (system.mass, *system.physics.values()) if term.degree != 0]
    steps = grid.slabs[0]
    after_jumps = sorted(n for n in grid.restarts if n in steps)
    some = np.take(after_jumps, np.linspace(0, len(after_jumps) - 1, count - 2).round().astype(int))
    kinds = {grid.event_at.get(n): n for n in sorted(after_jumps[1:], key=lambda n: grid.sizes[n])}
    some = np.union1d(some, np.array([*kinds.values()], dtype=int))
    if system.dimension and all(
        term.constant_jacobian and is_symmetric(term.jacobian(0.0, y)) for term in terms
    ):
        running = [goal.running for goal in system.goals.values() if goal.running is not None]
        sees_transients = run.readings.curves or any(k.degree not in (0, 1) for k in running)
        return some.tolist() if sees_transients else [0]
    return np.union1d(some, grid.spread(steps, count - 1)[:-1].clip(max=steps[-1])).tolist()
