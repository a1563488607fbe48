"""A threshold of a physics or a goal that the state all but reaches, as in max(u − limit, 0).

No level passes it, so all levels agree that it has no effect. But the exact state may pass it,
between two steps or within its own error. So each part that can switch is read on short lines
through the better state, which reach as far as that.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np

from gark_fem.errors import InputError, NumericalError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.resolution import UnresolvedState
from gark_fem.reliability.doubts import AXES
from gark_fem.reliability.states import compared_boundaries, field_means
from gark_fem.stepping import Array, Functional, Trajectory, Vec, add, combine, may_switch
from gark_fem.stepping.solving.equations import field_sizes

FURTHEST = 32  # Where nothing is resolved, the first line is so many times the error.
CONSTANT = 1e-6  # A field that varies by a smaller share may do so through inexact solves alone.
HALVINGS = 8  # A switch that is so many halvings narrower than the line counts as sharp.
SMOOTH = 1 / 40  # Two halvings leave 1/64 of a smooth third difference, and 1/16 of max(u, 0)².


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the thresholds on those lines may add to each goal."""
    estimate, tuning = given.estimate, given.tuning
    run = estimate.run.trajectory
    system = run.solvers(-1).system
    physics = [name for name, term in system.physics.items() if may_switch(term)]
    parts = [
        (name, kind)
        for name, goal in system.goals.items()
        for kind, part in goal.parts.items()
        if kind != "reading" and may_switch(part)
    ]
    only_steers = any(given.tolerances.values()) and not given.sample_data
    if only_steers or not (physics or parts):
        return
    harms = {goal: np.zeros((2, len(run.grid))) for goal in given.errors}
    variations, ratio = _variations(estimate, tuning.sampling_times), 0.0
    for n in run.visit(range(len(run.grid)), "sampling"):
        lines = _Lines(estimate, n, physics, parts, variations)
        ratio = max(ratio, lines.ratio)
        for goal, error in given.errors.items():
            least = (tuning.minor * error.bar + error.noise.rounding) / len(run.grid)
            # The parts need not be defined beside the states that the run visits.
            with suppress(NumericalError, InputError), np.errstate(all="ignore"):
                effects = lines.effects_on(goal)
                found = [_sharp_bend(effect, least) for effect in effects[:2]]
                # The levels see a threshold that the state passes on its own way.
                if any(found) and not any(_sharp_bend(k, max(found) / 4) for k in effects[2:]):
                    harms[goal][: len(found), n] = found
    for goal, (within_error, between_steps) in harms.items():
        in_space = (1 - given.share_of_time(goal)) * float(within_error.sum())
        in_time = float(within_error.sum() + between_steps.sum()) - in_space
        steps = [(n, float(between_steps[n])) for n in np.flatnonzero(between_steps).tolist()]
        yield Finding(goal, time_bar=in_time, space_bar=in_space, steps=steps)
    if system.dimension and ratio > tuning.slowest_ratio:
        yield from _without_bound(given, ratio)


def _without_bound(given: CheckInput, ratio: float) -> Iterator[Finding]:
    """Doubt the goals that show no error, though the state may still go anywhere."""
    message = (
        f"The reference has changed the state by {ratio:.0%} of its variation, so the exact one "
        "may pass a threshold that neither run has reached."
    )
    axes = AXES[1:] if given.estimate.run.discretization.model.structure.steady else AXES
    for goal, error in given.errors.items():
        if error.space.levels.gross <= error.noise.rounding:
            yield Finding(goal, space_bar=given.whole(goal))
            for axis in axes:
                yield Finding(goal, UnresolvedState(f"{message} Refine in {axis}.", axis))


class _Lines:
    """Lines of states y + s δ, for s in [−2, 2], beside the better state at the end of step n.

    On the first line δ is the run's error. If that is a share ρ of a field's variation, further
    levels may go on by that ratio, so δ is divided by 1 − ρ. On the second line δ is −h² y″ / 4,
    which is twice what a peak between two steps adds. The third joins the states a step before and
    a step after.
    """

    def __init__(
        self,
        estimate: ErrorEstimate,
        n: int,
        physics: list[str],
        parts: list[tuple[str, str]],
        variations: Array,
    ) -> None:
        run, estimator = estimate.run.trajectory, estimate.estimator
        self._estimate, self._n, self._physics, self._parts = estimate, n, physics, parts
        y, in_time, computed = estimator.state_after(n), _in_time(run, n), run.step(n).end
        self._system, self._prolong = run.solvers(n).system, Vec.copy
        if estimator.enriched is not None:
            embedding = estimator.enriched.embedding(int(run.slab_of[n]))
            self._system, self._prolong = embedding.fine.system, embedding.prolong
        error = y - self._prolong(computed)
        self.ratio = float((field_sizes(self._system, [error]) / variations).max())
        self._lines = [(y, error / max(1 - self.ratio, 1 / FURTHEST))]
        self._lines += [(y + self._prolong(shift), self._prolong(k)) for shift, k in in_time]
        self._t = estimator.grid.just_before(float(estimator.grid.times[n + 1]))
        self._slopes: dict[tuple[int, float], Vec] = {}

    def effects_on(self, goal: str) -> list[Callable[[float], float]]:
        """Return for each line what the parts add to a goal in this step, as a function of s."""
        run, n, scales = self._estimate.run.trajectory, self._n, self._estimate.scales(goal)
        h, readings = float(run.grid.sizes[n]), list[tuple[float, Functional]]()
        for name, kind in (part for part in self._parts if part[0] in scales):
            objective = self._system.goals[name]
            if kind == "final" and n == len(run.grid) - 1:
                readings.append((scales[name], objective.parts[kind]))
            start, end = objective.window
            if kind == "running" and start < run.grid.times[n] + h / 2 < end:
                readings.append((scales[name] * h, objective.parts[kind]))
        adjoint = None
        if self._physics:
            dual = self._estimate.adjoints[goal].of_step(n)[1]
            adjoint = self._prolong(run.solvers(n).solve_mass(dual * h, transpose=True))

        def effect(line: int, s: float) -> float:
            centre, direction = self._lines[line]
            y = add(centre, s, direction)
            total = sum(weight * part.value(self._t, y) for weight, part in readings)
            if adjoint is None:
                return total
            if (line, s) not in self._slopes:
                terms = (self._system.physics[name] for name in self._physics)
                self._slopes[line, s] = combine((1.0, term.value(self._t, y)) for term in terms)
            return total + float(adjoint.dot(self._slopes[line, s]))

        return [cache(partial(effect, line)) for line in range(len(self._lines))]


def _variations(estimate: ErrorEstimate, count: int) -> Array:
    """Return how far each field gets from its start, or in a steady problem from its mean."""
    run = estimate.run.trajectory
    system, end = run.solvers(-1).system, run.ends[-1]
    centre = field_means(system, end) if system.structure.steady else run.starts[-1]
    moves = [run.state_at(n) - centre for n in compared_boundaries(estimate, count)]
    return field_sizes(system, [*moves, end * CONSTANT]).clip(1e-300)


def _in_time(run: Trajectory, n: int) -> list[tuple[Vec, Vec]]:
    """Return the shift and the direction of the two lines in time. A break has none."""
    step, sizes = run.step(n), run.grid.sizes[n : n + 2]
    if n == run.grid.slabs[run.slab_of[n]][-1] or n + 1 in run.grid.breaks:
        return []
    back, ahead = step.start - step.end, run.step(n + 1).end - step.end
    before, after = (sizes.max() ** 2 / (2 * sizes.sum() * sizes)).tolist()
    bulge = combine([(-before, back), (-after, ahead)])
    return [(bulge * 0.0, bulge), ((back + ahead) / 2, (ahead - back) / 4)]


def _sharp_bend(function: Callable[[float], float], least: float) -> float:
    """Return the largest third difference on [−2, 2], if that exceeds `least` and is not smooth.

    It is at least the height of a jump in [−1, 1], or what a kink there adds up to an end of that.
    """

    def bend(start: float, width: float) -> float:
        values: Array = np.array([function(start + k * width / 4) for k in range(5)])
        return float(np.nan_to_num(abs(np.diff(values, 3)), posinf=0.0).max())

    start, width = -2.0, 4.0
    if (bends := [bend(start, width)])[0] <= least:
        return 0.0
    for _ in range(HALVINGS):
        width /= 2
        # A kink in the very middle lies in neither half.
        largest, start = max((bend(k, width), k) for k in start + width * np.array([0, 0.5, 1]))
        bends.append(largest)
        if len(bends) > 2 and largest <= SMOOTH * bends[-3]:
            return 0.0
    return bends[0]
