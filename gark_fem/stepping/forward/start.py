"""The state at the start time, and its derivatives."""

from gark_fem.errors import InputError
from gark_fem.stepping.forward.constraints import Constraints
from gark_fem.stepping.parts import Parameters, accumulate
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.vectors import Vec, add, is_finite, with_rows


def initial_state(solvers: Solvers, t: float) -> Vec:
    """Return the initial data with the boundary data in place, and explicit constraints met."""
    system = solvers.system
    state = system.initial.value(t) if solvers.steady_guess is None else solvers.steady_guess
    if system.boundary is not None:
        state = with_rows(state, system.fixed, system.boundary.value(t))
    if not is_finite(state):
        raise InputError(
            f"The initial or boundary data is not finite at t = {t:g}. "
            "Look for a division by zero, or a root or logarithm of a negative number."
        )
    return Constraints(solvers, t, state).consistent() if system.has_explicit_constraints else state


def initial_tangent(solvers: Solvers, t: float, direction: Vec, parameters: Parameters) -> Vec:
    """Return the initial state's change for a change of the initial data and the parameters."""
    system = solvers.system
    change = add(direction, 1.0, system.initial.parameter_tangent(t, parameters))
    if system.boundary is not None:
        change = with_rows(change, system.fixed, system.boundary.parameter_tangent(t, parameters))
    if not system.has_explicit_constraints:
        return change
    return Constraints(solvers, t, initial_state(solvers, t)).tangent(change, parameters)


def initial_adjoint(solvers: Solvers, t: float, adjoint: Vec, parameters: Parameters) -> Vec:
    """Apply the transpose of `initial_tangent`. Add its share of the gradient to `parameters`."""
    system = solvers.system
    if system.has_explicit_constraints:
        adjoint = Constraints(solvers, t, initial_state(solvers, t)).adjoint(adjoint, parameters)
    if system.boundary is not None:
        accumulate(parameters, system.boundary.parameter_adjoint(t, adjoint))
        adjoint = with_rows(adjoint, system.fixed)
    accumulate(parameters, system.initial.parameter_adjoint(t, adjoint))
    return adjoint
