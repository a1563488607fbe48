"""The supported mass matrices: invertible, but for algebraic unknowns whose rows and columns
are both empty."""

import numpy as np
from firedrake import TrialFunction

from gark_fem.errors import InputError, NumericalError
from gark_fem.fem.forms.assembly import MatrixAssembler, Workspace
from gark_fem.fem.quadrature import with_fixed_quadrature
from gark_fem.fem.symbolic import l2_product
from gark_fem.stepping import (
    Indices,
    Mat,
    Solvers,
    irregular,
    multiply,
    multiply_transpose,
    with_rows,
)

RECOVERED = 1e-6  # An invertible mass matrix gives a vector back from its product this well.
ADVICE = (
    "That is not supported. Choose the unknowns so that each one either has a time derivative in "
    "its own equation, or is absent from the mass form together with its test function."
)


def metric_of(mass: Mat, work: Workspace) -> tuple[Mat, Indices | None]:
    """Return the mass matrix with the plain L2 product in its empty rows, and those rows."""
    empty = mass.getDiagonal()
    empty.array_w[:] = empty.array_r == 0.0
    if empty.sum() == 0:
        return mass, None
    algebraic = irregular(empty) * empty
    if multiply(mass, algebraic).norm() or multiply_transpose(mass, algebraic).norm():
        raise InputError(
            "The mass form has the time derivative of a field in another field's equation, but "
            f"not in its own, as in poroelasticity. {ADVICE}"
        )
    if empty.sum() == empty.getSize():
        raise InputError("The mass form is zero, so nothing has a time derivative.")
    product = with_fixed_quadrature(l2_product(TrialFunction(work.space), work.v))
    metric = MatrixAssembler(product)().copy()
    metric.diagonalScale(empty, empty)
    metric.axpy(1.0, mass)
    return metric, np.flatnonzero(empty.array_r)


def require_invertible(solvers: Solvers) -> None:
    system = solvers.system
    known = with_rows(irregular(system.zeros()), system.fixed)
    try:
        missed = (solvers.solve_mass(multiply(system.metric, known)) - known).norm()
    except NumericalError:
        missed = np.inf
    if not missed <= RECOVERED * known.norm():
        raise InputError(
            "The mass form is singular: a combination of the unknowns has no time derivative, or "
            f"its quadrature rule has too few points. {ADVICE}"
        )
