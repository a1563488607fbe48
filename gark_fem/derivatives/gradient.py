"""A forward run and its discrete adjoint."""

import numpy as np

from gark_fem.derivatives.jumps import refuse_moving_jumps
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import NumericalError
from gark_fem.fem.forms.plateaus import goals_with_flat_thresholds
from gark_fem.fem.problem.definition import Problem
from gark_fem.results import Derivative, Gradient
from gark_fem.results.conversion import solution_of
from gark_fem.stepping import System, Values, sensitivity


def run_gradient(discretization: Discretization) -> Gradient:
    """Solve, and return each goal's derivatives by the initial state and by the parameters."""
    run = ForwardRun(discretization, keep_stages=True)
    names = list(discretization.model.problem.parameters)
    by_initial, by_parameters = {}, {}
    with run.phase("adjoint"):
        refuse_moving_jumps(discretization, run.trajectory)
        for goal in run.trajectory.goals:
            found = sensitivity(run.trajectory, goal, by_parameters=bool(names))
            by_initial[goal] = _derivative(run, None, found.initial)
            by_parameters[goal] = {
                name: _derivative(run, name, found.parameters.get(name)) for name in names
            }
        run.warnings += jump_warnings(
            run.trajectory.solvers(-1).system, discretization.model.problem
        )
    return Gradient(
        **vars(solution_of(run.record())), by_initial=by_initial, by_parameters=by_parameters
    )


def jump_warnings(system: System, problem: object) -> list[str]:
    """Return a warning for each physics or goal with a jump that the derivatives may miss."""
    flat = goals_with_flat_thresholds(problem) if isinstance(problem, Problem) else []
    return [
        f"The goal {name!r} has a threshold on a quantity that is constant in each cell. It is "
        "crossed on the facets, so the derivatives miss how it moves, and may be zero on every "
        "mesh. Raise the degree of the field, or smooth the switch over several cells with tanh."
        for name in flat
    ] + [
        f"The physics {name!r} jumps in `u`. The derivatives follow that jump through the cells, "
        "but not between the steps, so they are erratic unless it takes several steps to cross a "
        "cell."
        for name, term in system.physics.items()
        if term.jumps
    ]


def _derivative(run: ForwardRun, parameter: str | None, values: Values | None) -> Derivative:
    dual, representative, norm = run.spaces.derivative(parameter, values)
    if not np.isfinite(norm):
        raise not_finite(parameter)
    return Derivative(dual, representative, norm)


def not_finite(parameter: str | None) -> NumericalError:
    by = "the initial state" if parameter is None else f"the parameter {parameter!r}"
    return NumericalError(
        f"The derivative by {by} is not finite. Check that the physics and the goal have "
        "derivatives at the computed states: a root or a power has none at zero, nor has a jump."
    )
