"""A state that has jumped over a pole of a physics, as an undershoot does in u / (K + u).

The equations cannot pass there. But they may look harmless on the far side, so that all levels
follow the same false branch. So each physics that is no polynomial is read along chords of the
state, and ever more closely where it departs most from a cubic.
"""

from bisect import insort
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise, takewhile

import numpy as np
from mpi4py import MPI

from gark_fem.errors import InputError, NumericalError
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.crossings import refine_up_to
from gark_fem.reliability.doubts import Doubt
from gark_fem.reliability.states import field_means
from gark_fem.stepping import Array, System, Trajectory, Vec, combine

CHORDS_OF_AN_ODE, MOST_HALVINGS = 32, 64
CUT = 16  # The step that jumps over a pole is to be cut into so many.
FAINT = 1e-3
QUARTERS = np.linspace(0, 1, 5)
UNBOUNDED = 1e5  # At a pole, the misfit grows to this many times the size of the first samples.
WEAKEST = 1e-7  # No pole is sought whose residue is a smaller share of that size and of the chord.
MESSAGE = (
    "The state has jumped over a pole of the physics {!r}{}. If an undershoot is to blame, keep "
    "the denominator from zero, as in u / (K + abs(u))."
)


class CrossedPole(Doubt):
    """A physics is unbounded between two states that the run joins."""


def check(given: CheckInput) -> Iterator[Finding]:
    run = given.estimate.run.trajectory
    system = run.solvers(-1).system
    for name in (name for name, term in system.physics.items() if term.degree is None):
        if system.structure.steady:
            t, y = run.grid.last_time, run.ends[0]
            # Either chord alone may meet a pole that the solution keeps clear of.
            starts = field_means(system, y), system.initial.value(t)
            if all(_has_pole(system, name, t, start, y) for start in starts):
                doubt = CrossedPole(MESSAGE.format(name, ""), "space")
                yield from (Finding(k, doubt, space_bar=given.whole(k)) for k in given.errors)
            continue
        chords = given.tuning.sampling_times if system.dimension else CHORDS_OF_AN_ODE
        spans = (pairwise(np.unique(run.grid.spread(k, chords + 1))) for k in run.grid.slabs)
        steps = (n for span in spans for a, b in span for n in _steps_over(run, name, range(a, b)))
        if (n := next(steps, None)) is not None:
            doubt = CrossedPole(MESSAGE.format(name, f", near t = {run.grid.times[n + 1]:.4g}"))
            for goal in given.errors:
                yield from refine_up_to(n + 2, given, goal, doubt, given.whole(goal))
                order = given.estimate.run.discretization.integrator.order
                yield Finding(goal, steps=[(n, CUT**order * given.whole(goal))])


def _steps_over(run: Trajectory, name: str, steps: range) -> Iterator[int]:
    """Yield those of some steps in one slab that jump over a pole, if their common chord does."""
    start, end = run.step(steps[0]).start, run.step(steps[-1]).end
    n = steps[len(steps) // 2]
    if not _has_pole(run.solvers(n).system, name, run.grid.times[n : n + 2].mean(), start, end):
        return
    if len(steps) == 1:
        yield n
    else:
        yield from _steps_over(run, name, range(steps.start, n))
        yield from _steps_over(run, name, range(n, steps.stop))


def _has_pole(system: System, name: str, t: float, start: Vec, end: Vec) -> bool:
    """Return whether a physics is unbounded on the straight line between two states. Collective.

    The fourth difference of five samples around a pole is at least its residue over their spacing.
    Halving an interval thus doubles that misfit at a pole, keeps it at a jump, and reduces it
    elsewhere. The interval with the largest misfit times the root of its length is halved next.
    """

    @lru_cache(maxsize=16)
    def value(share: float) -> Array:
        y = combine([(1 - share, start), (share, end)])
        return system.physics[name].value(float(t), y).array_r.copy()

    def add(left: float, length: float) -> None:
        samples = [value(share) / scales for share in left + length * QUARTERS]
        misfit = _largest(system, np.diff(samples, 4, axis=0))
        if misfit * length > WEAKEST:
            insort(intervals, (misfit * length**0.5, misfit, left, length))

    intervals: list[tuple[float, float, float, float]] = []
    try:
        with np.errstate(all="ignore"):
            scales = _scales(system, np.array([value(share) for share in QUARTERS]))
            add(0.0, 1.0)
            for _ in takewhile(lambda _: intervals, range(MOST_HALVINGS)):
                _, misfit, left, length = intervals.pop()
                if misfit > UNBOUNDED:
                    return True
                add(left, length / 2)
                add(left + length / 2, length / 2)
    except (NumericalError, InputError):
        pass  # The physics need not be defined beside the states that the run visits.
    return False


def _scales(system: System, samples: Array) -> Array:
    """Return each row's largest sample, or a share of its field's. It is ∞ for the fixed rows."""
    scales = np.fmax.reduce(abs(samples), initial=0.0)
    for rows in system.fields.values():
        scales[rows] = scales[rows].clip(min=FAINT * _largest(system, scales[rows]) or np.inf)
    scales[system.fixed] = np.inf
    return scales


def _largest(system: System, values: Array) -> float:
    """Return the largest magnitude on any rank, without values that are not a number."""
    largest = np.fmax.reduce(abs(values), axis=None, initial=0.0)
    return float(system.comm.tompi4py().allreduce(largest, MPI.MAX))
