"""Data that is shorter than a step, found at many more times. See `oscillation`."""

from collections.abc import Iterator, Sequence

import numpy as np

from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.oscillation import largest_entries, size, whole_goal
from gark_fem.reliability.doubts import Doubt
from gark_fem.stepping import Array, System, Vec, is_finite, multiply

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class ShortData(Doubt):
    """A physics, the boundary data or a running goal varies too fast for the steps."""


def check(given: CheckInput) -> Iterator[Finding]:
    if not given.sample_data:
        return
    times = given.estimate.run.trajectory.grid.times
    for goal, amounts in _hidden_errors(given).items():
        total, middle = float(amounts.sum()), times[amounts.argmax() :][:2].mean()
        steps = largest_entries(given, goal, list(enumerate(amounts.tolist())))
        yield Finding(goal, time_bar=total, steps=steps)
        if total > given.significant(goal):
            message = (
                f"Some data is shorter than the steps near t = {middle:.4g}, so the estimate "
                "misses it. Use shorter steps there, or name its start and end in `jumps`."
            )
            yield Finding(goal, ShortData(message, "time"))


def _hidden_errors(given: CheckInput) -> dict[str, Array]:
    """Return, for each goal and step, the error that may hide between the step's stages."""
    run, model = given.estimate.run.trajectory, given.estimate.run.discretization.model
    grid, problem = run.grid, model.problem
    amounts = {name: np.zeros(len(grid)) for name in run.goals}
    pieces = (
        np.ceil(given.tuning.sampling_pieces * grid.sizes / np.ptp(grid.times))
        .astype(int)
        .clip(given.tuning.least_pieces)
    )
    timed = [name for name, physics in problem.physics.items() if model.reads_time(physics)]
    timed_goals = [
        name
        for name, goal in problem.goals.items()
        if goal.running is not None and model.reads_time(goal.running)
    ]
    missed, seen = np.zeros(len(grid)), 0.0
    for n in run.visit(range(len(grid)), "sampling"):
        solvers, span, y = run.solvers(n), grid.times[n : n + 2], run.step(n).values[0]
        system, rule = solvers.system, list(_dense_minus_coarse(span, pieces[n]))
        for name, goal in system.goals.items():
            if goal.running and name in timed_goals and goal.window[0] <= span[0] < goal.window[1]:
                amounts[name][n] += abs(sum(w * goal.running.value(t, y) for t, w in rule))
        defect = _defect(system, timed, y, rule, float(span[0]))
        if defect is None or not is_finite(defect):
            continue
        slopes = sum(size(term.value(float(span.mean()), y)) for term in system.physics.values())
        seen += grid.sizes[n] * slopes + size(multiply(system.metric, y)) / len(grid)
        missed[n], change = size(defect), solvers.solve_mass(defect)
        for name, adjoints in given.estimate.adjoints.items():
            amounts[name][n] += max(abs(adjoint.dot(change)) for adjoint in adjoints.of_step(n))
    if missed.sum() > given.tuning.missed_share * seen:
        for name in amounts:
            amounts[name] += whole_goal(given, name) * missed / missed.sum()
    return {name: np.nan_to_num(errors, posinf=0.0) for name, errors in amounts.items()}


def _dense_minus_coarse(span: Array, pieces: int) -> Iterator[tuple[float, float]]:
    """Yield the points and weights of Gauss's rule on each piece, less that on the whole step."""
    for count, sign in ((pieces, 1.0), (1, -1.0)):
        half = (span[1] - span[0]) / count / 2
        for middle in span[0] + half * np.arange(1, 2 * count, 2):
            points, weights = middle + half * _NODES, sign * half * _WEIGHTS
            yield from zip(points.tolist(), weights.tolist(), strict=True)


def _defect(
    system: System,
    timed: Sequence[str],
    y: Vec,
    rule: Sequence[tuple[float, float]],
    start: float,
) -> Vec | None:
    """Return what the coarse rule misses of ∫ F dt, through the physics and the boundary data."""
    if not timed and not system.moving_boundary:
        return None
    defect, boundary = system.zeros(), system.zeros()
    for t, weight in rule:
        for name in timed:
            defect.axpy(weight, system.physics[name].value(t, y))
        if system.boundary is not None and system.moving_boundary:
            boundary.axpy(weight, system.boundary.value(t))
    for term in system.physics.values():
        if system.moving_boundary and term.degree != 0:
            defect.axpy(1.0, term.tangent(start, y, boundary))
    defect.array_w[system.fixed] = 0.0
    return defect
