"""Jumps that move with a parameter or the state, whose motion no discrete derivative follows.

Between two quadrature points or stages, such a jump moves without any effect on the run. So its
share of the derivative would silently be zero.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from itertools import product

import numpy as np
from petsc4py import PETSc

from gark_fem.arguments import is_same_time
from gark_fem.derivatives.variations import moved, parameter_direction
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError
from gark_fem.stepping import Moment, Parameters, System, Trajectory, Vec, irregular, pairing
from gark_fem.stepping.forward.jumps import (
    ROUNDING,
    VISIBLE,
    Path,
    Reading,
    goal_reading,
    jumps_along,
)

NUDGE = 1e-8  # This share of a step's change carries the state across a jump that was found.
MOVES = (NUDGE, 1e-5, 1e-2)  # A parameter that is tiny beside the jump's time needs more.
GAP = 1e-2  # The two sides of a kink are read this share of a step away from it.
KNOWN = "a jump of the data, a point across a jump, or an end of the time"
SMOOTH = "smooth the switch over a short width, as in (1 + tanh(distance / width)) / 2"


def refuse_moving_jumps(
    discretization: Discretization,
    run: Trajectory,
    labels: Mapping[str, str] | None = None,
    is_taped: bool = False,
) -> None:
    """Raise an `InputError` if a derivative of a run would miss the motion of a jump. Collective.

    `labels` holds the parameters whose derivatives are wanted, each with the name by which the user
    knows it. By default all of the problem's are wanted.
    """
    if labels is None:
        labels = {name: name for name in discretization.model.problem.parameters}
    for name in (k for k in labels if k in discretization.model.parameters_of_jumps):
        if is_taped:
            raise moved_by_control(f"{KNOWN}, through the Function {labels[name]!r}")
        raise moved_by_parameter(name)

    values = discretization.model.parameter_values() if labels else {}
    for (goal, boundary), name in product(_peaks_on_jumps(run), labels):
        if _moves_kink(run, goal, boundary, {name: parameter_direction(values[name], [])}):
            what = f"the kink at t = {run.grid.times[boundary]:.6g} on which the peak {goal!r} lies"
            raise moved_by_control(what) if is_taped else moved_by_parameter(name, what)

    @cache
    def beside(name: str, move: float) -> System:
        change = move * parameter_direction(values[name], [])
        return moved(discretization, {name: values[name] + change}).spaces().solvers(0).system

    # Those of a form are known by now.
    parameters = () if discretization.meshes else labels
    for label, read, steps in _readings(run):
        for path, share, is_inside in jumps_along(run, read, steps):
            (t, y), system = path.point(share), path.step.system
            what = f"a jump of {label} at t = {t:.12g}"
            sizes = NUDGE * abs(path.step.end - path.step.start) + ROUNDING / 10 * abs(y)
            nudge = sizes * (1 + irregular(y) / 2)
            across = path.size(read(system, t, y + nudge) - read(system, t, y - nudge))
            if is_inside and across > VISIBLE:
                raise InputError(
                    f"The state decides when there is {what}, and the derivatives would miss how "
                    f"that moment moves. To get them, {SMOOTH}. Or write it as an Event, "
                    "which `gradient` and `optimize` follow."
                )
            for name in parameters:
                if _leaves(path, share, read, partial(beside, name)):
                    raise moved_by_parameter(name, what)


def _peaks_on_jumps(run: Trajectory) -> Iterator[tuple[str, int]]:
    """Yield each simple goal whose peak lies at one of the named jumps, and that boundary."""
    grid, span = run.grid, float(np.ptp(run.grid.times))
    for (name, found), n in product(run.readings.answers.items(), grid.breaks):
        is_peak = run.readings.questions[name].kind in ("peak", "peak time")
        if is_peak and n not in grid.event_at and is_same_time(found.times[0], grid.times[n], span):
            yield name, n


def _moves_kink(run: Trajectory, goal: str, boundary: int, direction: Parameters) -> bool:
    """Return whether some data is continuous at a boundary while its derivative jumps there."""
    system, y = run.at(Moment(boundary))
    t, gap = run.grid.times[boundary], GAP * run.grid.sizes[boundary - 1 : boundary + 1].min()

    def jumps(data: Callable[[float], Vec | float]) -> bool:
        sides = [(data(t - k * gap), data(t + k * gap)) for k in (1, 2)]
        near, far = (_size(after - before) for before, after in sides)
        return near > max(far / 1.5, VISIBLE * max(map(_size, sides[0])))

    reading = system.goals[goal].parts["reading"]
    pairs: list[tuple[Callable[[float], Vec | float], ...]] = [
        (
            lambda t: reading.value(t, y),
            lambda t: pairing(reading.parameter_gradient(t, y), direction),
        )
    ]
    pairs += [
        (partial(term.value, y=y), partial(term.parameter_tangent, y=y, direction=direction))
        for term in system.physics.values()
    ]
    if data := system.boundary:
        pairs.append((data.value, partial(data.parameter_tangent, direction=direction)))
    return any(jumps(slope) and not jumps(value) for value, slope in pairs)


def _size(value: Vec | float) -> float:
    return float(value.norm() if isinstance(value, PETSc.Vec) else abs(value))


def _leaves(path: Path, share: float, read: Reading, beside: Callable[[float], System]) -> bool:
    """Return whether a part of a jump leaves its place when a parameter is moved either way.

    The height then has a second difference that does not grow with the move, as a smooth one does.
    The smallest move that has a visible effect decides.
    """
    before, after = path.sides(share)
    for move in MOVES:
        systems = {k: beside(k * move) for k in range(-2, 3)}
        heights = {k: read(each, *after) - read(each, *before) for k, each in systems.items()}
        near, far = (path.size(heights[k] + heights[-k] - 2 * heights[0]) for k in (1, 2))
        effects = (read(systems[1], *side) - read(systems[-1], *side) for side in (before, after))
        if near > VISIBLE or max(map(path.size, effects)) > VISIBLE:
            return near > max(VISIBLE, far / 1.5)
    return False


def moved_by_control(what: str) -> InputError:
    return InputError(
        f"A control moves {what}, and its derivative would miss that. Take it out of the "
        f"controls, or {SMOOTH}."
    )


def moved_by_parameter(name: str, what: str = KNOWN) -> InputError:
    return InputError(
        f"The parameter {name!r} moves {what}, and its derivative would miss that. Leave it out of "
        f"`parameters`, or {SMOOTH}."
    )


def _readings(run: Trajectory) -> Iterator[tuple[str, Reading, list[int]]]:
    """Yield all that may jump with the state, with its label and the steps in which it counts.

    A running goal that is a form follows its own jumps in time.
    """
    system, steps = run.solvers(0).system, list(range(len(run.grid)))
    if system.structure.steady:
        return
    if system.mass.jumps is not False:
        yield "the mass", lambda system, t, y: system.mass.value(t, y), steps
    for name, term in system.physics.items():
        if term.jumps is not False:
            yield f"the physics {name!r}", partial(_physics, name), steps
    for name, goal in system.goals.items():
        inside = np.flatnonzero(run.grid.inside(goal.window)).tolist()
        if goal.running is not None and goal.running.jumps is None:
            yield f"the goal {name!r}", goal_reading(name, "running"), inside
        if name in run.readings.curves and goal.parts["reading"].jumps is not False:
            yield f"the goal {name!r}", goal_reading(name, "reading"), inside


def _physics(name: str, system: System, t: float, y: Vec) -> Vec:
    return system.physics[name].value(t, y)
