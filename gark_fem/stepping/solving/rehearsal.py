"""Trying out a user's PETSc options before a run depends on them."""

import numpy as np
from petsc4py import PETSc
from petsctools import flatten_parameters

from gark_fem.errors import InputError, last_line
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.operators import Operator
from gark_fem.stepping.solving.options import factorisation, named_solver, users_options
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec, multiply


def rehearse_solver(system: System) -> list[str]:
    """Solve once with the mass matrix, by SNES and KSP, and return warnings about the options.

    Options that need the forms are left to the first stage.
    """
    if system.tuned_solver:
        return []
    own = factorisation("native", system.metric, system.dimension, symmetric=False)
    options = dict(named_solver(system) or {**own, **users_options(system)})
    if options.get("snes_type") == "descent":  # This type is ours, and PETSc does not know it.
        del options["snes_type"]
    given = [name for name in flatten_parameters(system.solver_parameters) if name in options]
    for name in given:
        _check_value(name, options[name])
    try:
        operator = Operator(system, 1, [(np.eye(1), system.metric)], Use(only=options))
        with operator.options.inserted_options():
            _solve(operator)
            database = PETSc.Options(operator.options.options_prefix)
            used = [name for name in given if database.used(name)]
    except Exception as error:  # a preconditioner written in Python may raise anything
        raise InputError(
            f"PETSc cannot work with the solver_parameters {dict(system.solver_parameters)} "
            f"({last_line(error)}). Correct them, or leave them out to get a direct solver."
        ) from error
    used = sorted(set().union(*system.comm.tompi4py().allgather(used)))
    return [
        f"PETSc does not use the solver option {name!r}. Check its spelling."
        for name in given
        if name not in used
    ]


def _check_value(name: str, value: object) -> None:
    """Refuse what PETSc would misread, or crash on."""
    if name.endswith(("_rtol", "_atol", "_stol")):
        try:
            float(str(value))
        except ValueError:
            raise InputError(
                f"In the solver_parameters, {name} must be a number, not {value!r}."
            ) from None


def _solve(operator: Operator) -> None:
    matrix, ksp = operator.matrix, operator.ksp
    side, solution = matrix.createVecs()
    side.array_w[:] = np.cos(np.arange(*side.getOwnershipRange()))

    def residual(_: PETSc.SNES, x: Vec, result: Vec) -> None:
        result.waxpy(-1.0, side, multiply(matrix, x))

    snes = PETSc.SNES().create(matrix.comm)
    snes.setKSP(ksp)
    snes.setOptionsPrefix(operator.options.options_prefix)
    snes.setFunction(residual, side.duplicate())
    snes.setJacobian(lambda *_: None, matrix)
    snes.setFromOptions()
    snes.solve(None, solution)
    ksp.solve(side, solution)
