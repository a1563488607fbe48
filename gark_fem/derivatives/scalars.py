"""Whether the derivatives by single numbers, which sensitivities and searches need, are whole."""

from collections.abc import Collection

from gark_fem.derivatives.jumps import SMOOTH, moved_by_parameter, refuse_moving_jumps
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import InputError, NumericalError
from gark_fem.sensitivities import NoTangentError, parameters_asked, without_sensitivities


def require_derivatives(plain: Discretization, names: Collection[str]) -> None:
    """Refuse parameters that are frozen into data, or that move a jump. Collective.

    Some jumps show only in a run. If that fails, the job says so itself, or takes other steps.
    """
    for name in names:
        if name in plain.model.frozen:
            raise InputError(plain.model.frozen[name])
        if name in plain.model.parameters_of_jumps:
            raise moved_by_parameter(name)
    try:
        run = ForwardRun(plain, keep_stages=True, watch=False)
    except (InputError, NumericalError):
        return
    refuse_moving_jumps(plain, run.trajectory, {name: name for name in names})


def require_tangents(given: Discretization) -> None:
    """Refuse a `Sensitivity` of which the tangent equation would miss a part. Collective."""
    if not (names := parameters_asked(given.model.written.named_goals)):
        return
    plain = given.posed({}, without_sensitivities)
    plain.model.verify()
    require_derivatives(plain, names)
    refuse_thresholds(plain)


def refuse_thresholds(plain: Discretization) -> None:
    """Refuse a form that jumps in the state, whose tangent lacks the motion of that jump."""
    system = plain.spaces().solvers(0).system
    parts = {f"The physics {name!r}": [term] for name, term in system.physics.items()}
    goals = {f"The goal {name!r}": goal.parts.values() for name, goal in system.goals.items()}
    for label, terms in [("The mass form", [system.mass]), *parts.items(), *goals.items()]:
        if any(term.jumps for term in terms):
            raise NoTangentError(
                f"{label} jumps in `u`, and a Sensitivity would miss how that jump moves. Use a "
                f"Crossing for a time, or {SMOOTH}."
            )
