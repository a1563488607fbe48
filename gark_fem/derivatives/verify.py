"""A forward run, with checks of its derivatives and its order."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from petsc4py import PETSc

from gark_fem.derivatives.gradient import not_finite
from gark_fem.derivatives.jumps import refuse_moving_jumps
from gark_fem.derivatives.orders import observed_orders
from gark_fem.derivatives.taylor import Remainders, noise_levels, taylor_test
from gark_fem.derivatives.variations import (
    goals_of,
    moved,
    parameter_direction,
    shifted_start,
    state_direction,
)
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.results.conversion import solution_of
from gark_fem.results.verification import (
    IdentityCheck,
    OrderCheck,
    Status,
    TaylorCheck,
    Verification,
)
from gark_fem.stepping import LinearGoal, Trajectory, Values, Vec, pairing, response, sensitivity

IDENTITY_TOLERANCE = 1e-8
NEGLIGIBLE = 1e-8  # A gradient so far below its goal may be rounding, which differs between runs.


def run_verification(discretization: Discretization) -> Verification:
    """Solve, and check the adjoint against the tangent and reruns, and the order in time."""
    model = discretization.model
    warnings = model.warnings
    if model.problem.parameters and set(discretization.meshes) != set(model.meshes):
        # The run must take its data from the first mesh, as the reruns do.
        discretization = moved(discretization, {})
    run = ForwardRun(discretization, keep_stages=True)
    with run.phase("adjoint"):
        refuse_moving_jumps(discretization, run.trajectory)
        derivatives = _Derivatives(discretization, run.trajectory)
    with run.phase("tangent"):
        identity = derivatives.identity()
    with run.phase("Taylor test"):
        taylor = [check for by in derivatives.directions for check in derivatives.taylor(by)]
    with run.phase("order"):
        order = observed_orders(discretization, run.trajectory, derivatives.scales)
    run.warnings += [*warnings, *_advice(taylor, identity, order)]
    return Verification(
        **vars(solution_of(run.record())), taylor=taylor, identity=identity, order=order
    )


class _Derivatives:
    """Each goal's derivative along one direction in each parameter and in the initial state.

    The key None stands for the initial state.
    """

    def __init__(self, discretization: Discretization, run: Trajectory) -> None:
        self._discretization, self._run = discretization, run
        self._values = discretization.model.parameter_values()
        self._gradients: dict[str, dict[str | None, Values]] = {}
        for goal in run.goals:
            found = sensitivity(run, goal)
            self._gradients[goal] = {None: found.initial} | found.parameters
        self.scales = {goal: _scale(run, goal) for goal in run.goals}
        """The size of the terms that each goal is made of, which may cancel in its value."""
        self.directions: dict[str | None, Values] = {None: state_direction(run)}
        for name, values in self._values.items():
            self.directions[name] = parameter_direction(values, list(self._patterns(name)))
        for goal, gradient in self._gradients.items():
            for by, values in gradient.items():
                if not np.isfinite(size := _product_size(values, self.directions[by])):
                    raise not_finite(by)
                self.scales[goal] = max(self.scales[goal], size)
        self._noise = noise_levels(partial(self._rerun, None), run.goals, self.scales)

    def identity(self) -> list[IdentityCheck]:
        parameters = {name: self.directions[name] for name in self._values}
        checks = []
        for goal, tangent in response(self._run, self.directions[None], parameters).goals.items():
            adjoint = pairing(self._gradients[goal], self.directions)
            mismatch = float(abs(tangent - adjoint) / (self.scales[goal] or 1.0))
            allowed = max(IDENTITY_TOLERANCE, self._noise[goal])
            status: Status = "ok" if mismatch <= allowed else "failed"
            checks.append(IdentityCheck(goal, float(tangent), adjoint, mismatch, status))
        return checks

    def taylor(self, by: str | None) -> list[TaylorCheck]:
        along, values = {by: self.directions[by]}, self._run.goals
        goals = {
            goal: Remainders(
                values[goal], pairing(gradient, along), self.scales[goal], self._noise[goal]
            )
            for goal, gradient in self._gradients.items()
        }
        return taylor_test(by, partial(self._rerun, by), goals)

    def _rerun(self, by: str | None, size: float) -> Mapping[str, float]:
        change = size * self.directions[by]
        if by is None:
            return goals_of(self._discretization, shifted_start(self._run.slabs, change))
        return goals_of(moved(self._discretization, {by: self._values[by] + change}))

    def _patterns(self, name: str) -> Iterator[Vec]:
        """Yield the gradients by a field that are more than rounding, to vary its direction."""
        for goal, gradient in self._gradients.items():
            derivative, values = gradient.get(name), self._values[name]
            if isinstance(derivative, PETSc.Vec) and isinstance(values, PETSc.Vec):
                size = derivative.norm() * (values.norm() or 1.0)
                if size > NEGLIGIBLE * self.scales[goal]:
                    yield derivative


def _scale(run: Trajectory, name: str) -> float:
    """Return the size of the terms that a goal is made of."""
    goals, times, y = run.solvers(-1).system.goals, run.grid.times, run.ends[-1]
    size = abs(run.outputs[name]).max()
    for simple, scale in LinearGoal(run, name).scales.items():
        size += abs(scale * run.increments[simple]).sum()
        for kind, part in goals[simple].parts.items():
            weight = abs(scale) * (times[-1] - times[0] if kind == "running" else 1.0)
            size += weight * _product_size(part.gradient(times[-1], y), y)
    return float(size)


def _product_size(dual: Values, primal: Values) -> float:
    """Return Σ |dual_i| |primal_i|."""
    return float(abs(dual * primal).sum())


def _advice(
    taylor: list[TaylorCheck], identity: list[IdentityCheck], order: list[OrderCheck]
) -> Iterator[str]:
    for check in taylor:
        by = "the initial state" if check.parameter is None else repr(check.parameter)
        if check.difference_quotient is None:
            yield f"The Taylor test could not be made: the run fails once {by} is moved a little."
        elif check.status == "failed":
            yield (
                f"The gradient by {by} does not match reruns. Look for a wrong Jacobian, a jump "
                "or a kink in the physics or the goal, or loose solver tolerances."
            )
    if any(check.status == "failed" for check in identity):
        yield "The tangent and the adjoint disagree. Tighten the linear solver's tolerance."
    if any(check.status == "failed" for check in order):
        yield (
            "The runs do not converge as the steps are halved. Use a smaller dt, or a method "
            "that suits the stiffness, and list the times at which data jumps in `jumps`."
        )
    elif any(check.status == "low" for check in order):
        yield (
            "The observed order is below the method's. Stiffness, moving boundary data, rough "
            "data, a jump that is missing from `jumps`, or too long a step can each cause that. "
            "A pressure has a lower order with most methods."
        )
