"""Motions that the equations keep, and that the steps of all levels get wrong.

The levels then agree, and on the wrong value. So the modes are found at a few steps, and their fate
in the equations is compared with that in the levels.
"""

from collections.abc import Iterator

import numpy as np

from gark_fem.errors import InputError, NumericalError
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt
from gark_fem.stepping import LostModes, Trajectory, Transient, is_symmetric, modes_of


class DampedOscillation(Doubt):
    """The steps are too long for an oscillation or a growing mode that can reach the goal."""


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
            "They are too long for an oscillation or a growing mode, which may change the goal by "
            f"{harm:.2g}. Use a smaller dt."
        )
        # The harm does not fall until the mode is resolved, so the steps are quartered at least.
        # A transient that dies within its step needs that only there.
        is_brief = max(lasting.values()) <= given.significant(goal)
        sizes = run.grid.sizes[first : first + 1 if is_brief else None]
        amount = harm + 4**order * given.tolerances[goal]
        steps = list(enumerate((amount * sizes / sizes.sum()).tolist(), first))
        yield Finding(goal, DampedOscillation(message, "time"), time_bar=harm, steps=steps)


def _harms(given: CheckInput, goal: str, lost: LostModes) -> tuple[float, float]:
    """Return what a goal may change by with the modes that last, and with those that do not.

    With another crossing or event, nothing is known of the goal.
    """
    lasting, brief = 0.0, 0.0
    for name, scale in given.estimate.scales(goal).items():
        lasting += abs(scale) * lost.harm(name)
        if name in lost.run.readings.curves:
            transient = Transient(lost, name)
            lasting += given.whole(goal) * lost.upsets(name)
            brief += abs(scale) * transient.harm() + given.whole(goal) * transient.upsets()
    return lasting, brief


def _examined(run: Trajectory, count: int) -> list[int]:
    """Return the steps to examine, which lie in the first slab, since the others are not assembled.

    Symmetric, constant physics have the same real modes in all steps. But each jump or event
    starts a new transient, which a reading may see.
    """
    system, grid, y = run.solvers(0).system, run.grid, run.starts[0]
    if system.structure.steady:
        return []
    terms = [term for term in (system.mass, *system.physics.values()) if term.degree != 0]
    steps = grid.slabs[0]
    after_jumps = sorted(n for n in grid.restarts if n in steps)
    some = np.take(after_jumps, np.linspace(0, len(after_jumps) - 1, count - 2).round().astype(int))
    if system.dimension and all(
        term.constant_jacobian and is_symmetric(term.jacobian(0.0, y)) for term in terms
    ):
        return sorted(set(some.tolist())) if run.readings.curves else [0]
    return np.union1d(some, grid.spread(steps, count - 1)[:-1].clip(max=steps[-1])).tolist()
