"""A discretization whose steps are chosen by local error control."""

from dataclasses import replace

from pyadjoint import stop_annotating

from gark_fem.discretization.discretization import Discretization
from gark_fem.errors import InputError, positive
from gark_fem.methods import Bdf
from gark_fem.stepping import Controller, check_method

DEFAULT_TOL = 1e-6
TIGHTEST, LOOSEST = 1e-13, 0.1


def with_controlled_steps(
    discretization: Discretization, local_tol: float | None, keep_times: bool = False
) -> Discretization:
    """Return the discretization with the steps, and for `bdf` the orders, of a trial run.

    The trial is made on the first mesh. Unless the job or the problem has a tolerance, only `bdf`
    makes one. With `keep_times`, the steps stay as given and only the orders are taken.
    """
    method, model = discretization.method, discretization.model
    variable = isinstance(method, Bdf) and method.variable
    if keep_times and not variable:
        if local_tol is not None:
            raise InputError("Give local_tol or the steps themselves, not both.")
        return discretization
    if local_tol is None:
        local_tol = model.local_tol or (DEFAULT_TOL if variable else None)
    if local_tol is None:
        return discretization
    if not TIGHTEST <= positive("local_tol", local_tol) <= LOOSEST:
        raise InputError(f"local_tol must lie from {TIGHTEST:g} to {LOOSEST:g}, not {local_tol:g}.")
    with stop_annotating():
        solvers = model.spaces(model.meshes, model.degrees).solvers(0)
        integrator = discretization.integrator
        check_method(solvers.system, integrator, discretization.grid)
        controller = Controller(solvers, integrator, local_tol, variable, discretization.limits)
        span = discretization.grid.through([])  # given steps must not limit those of the trial
        grid = controller.run(span if keep_times else discretization.grid)
    if isinstance(method, Bdf) and variable:
        method = method.with_orders(
            controller.times, controller.orders, {*grid.times[[*grid.restarts]]}
        )
    return replace(discretization, method=method, grid=discretization.grid if keep_times else grid)
