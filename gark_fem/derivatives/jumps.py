"""Jumps that move with a parameter or the state, whose motion no discrete derivative follows.

Between two quadrature points or stages, such a jump moves without any effect on the run. So its
share of the derivative would silently be zero.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial

import numpy as np

from gark_fem.derivatives.variations import moved, parameter_direction
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError
from gark_fem.stepping import System, Trajectory, Vec, irregular
from gark_fem.stepping.forward.jumps import VISIBLE, Path, Reading, goal_reading, jumps_along

NUDGE = 1e-8  # A relative move of the state of this size carries it across a jump that was found.
MOVES = (NUDGE, 1e-5, 1e-2)  # A parameter that is tiny beside the jump's time needs more.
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

    @cache
    def beside(name: str, move: float) -> System:
        values = discretization.model.parameter_values()[name]
        change = move * parameter_direction(values, [])
        return moved(discretization, {name: values + change}).spaces().solvers(0).system

    # Those of a form are known by now.
    parameters = () if discretization.meshes else labels
    for label, read, steps in _readings(run):
        for path, share, is_inside in jumps_along(run, read, steps):
            (t, y), system = path.point(share), path.step.system
            what, sizes = f"a jump of {label} at t = {t:.6g}", abs(y) + abs(path.step.end - y)
            nudge = NUDGE * sizes * (1 + irregular(y) / 2)
            across = path.size(read(system, t, y + nudge) - read(system, t, y - nudge))
            if is_inside and across > VISIBLE:
                raise InputError(
                    f"The state decides when there is {what}, and the derivatives would miss how "
                    f"that moment moves. To get them, write it as an Event, or {SMOOTH}."
                )
            for name in parameters:
                if _leaves(path, share, read, partial(beside, name)):
                    raise moved_by_parameter(name, what)


def _leaves(path: Path, share: float, read: Reading, beside: Callable[[float], System]) -> bool:
    """Return whether a part of a jump leaves its place when a parameter is moved either way.

    The height then has a second difference that does not grow with the move, as a smooth one does.
    The smallest move that has any effect decides.
    """
    before, after = path.sides(share)
    for move in MOVES:
        systems = {k: beside(k * move) for k in range(-2, 3)}
        heights = {k: read(each, *after) - read(each, *before) for k, each in systems.items()}
        near, far = (path.size(heights[k] + heights[-k] - 2 * heights[0]) for k in (1, 2))
        effects = (read(systems[1], *side) - read(systems[-1], *side) for side in (before, after))
        if near > VISIBLE or max(map(path.size, effects)) > VISIBLE * NUDGE:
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
