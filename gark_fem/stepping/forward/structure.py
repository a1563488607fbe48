"""Finding out what kind of equation a system is, from its matrices near the initial state."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from gark_fem.errors import InputError, LimitError
from gark_fem.stepping.forward.constraints import (
    Constraints,
    algebraic_fields,
    is_regular,
    is_regular_in_units,
)
from gark_fem.stepping.forward.failures import NO_MEMORY
from gark_fem.stepping.forward.finiteness import require_finite
from gark_fem.stepping.null_space import NullSpace
from gark_fem.stepping.probes import beside, largest, probe
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.operators import Operator, SolveError
from gark_fem.stepping.solving.refinement import form_product, refined
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import Structure, System
from gark_fem.stepping.vectors import (
    Mat,
    Vec,
    irregular,
    is_finite,
    with_rows,
)

RECOVERED = 1e-6  # An invertible mass matrix gives a vector back from its product this well.
NULL_TOLERANCE = 1e-12  # A null vector's product is this small beside an irregular vector's.
SHORT_STEPS = (1e-4, 1e-5)  # These are shares of the first step.


def classified(system: System, t: float, h: float, constants: Mapping[str, Vec]) -> Structure:
    """Return the structure of a system that knows only whether it is steady or its mass general.

    `constants` holds the state that is 1 in a field, for the fields that can have such a mode. An
    `InputError` says if no method can solve the equations. Collective.
    """
    structure, y = system.structure, system.initial.value(t)
    if system.boundary is not None:
        y = with_rows(y, system.fixed, system.boundary.value(t))
    if is_finite(y):
        require_finite(system, t, h, y)
    if structure.general_mass and is_finite(y):
        mixed = not is_invertible(system, invertible_mass(system, t, y))
        hidden = mixed or system.algebraic is not None
        structure = replace(structure, hidden_constraints=hidden, mixed_constraints=mixed)
    system, near = replace(system, structure=structure, solver_parameters={}), beside(system, y)
    for mode in system.null_space.basis:
        if not _is_null_vector(system, t, near, mode):
            raise InputError(
                "A vector of `nullspace` is not a null vector of the equations and of their "
                "transpose. The mass form or a boundary condition may fix it. Leave it out."
            )
    if not (system.is_constrained and is_finite(y)):
        return structure
    if not system.null_space:
        modes = {k: mode for k, mode in constants.items() if _is_null_vector(system, t, near, mode)}
        structure = replace(structure, constant_modes=tuple(modes))
        system = replace(system, null_space=NullSpace(list(modes.values()), system.metric))
    is_plain = structure.is_ordinary and not system.null_space
    if is_plain and Constraints(Solvers(system), t, y).determine_unknowns():
        return structure
    _check_index(system, t, h, near)
    return replace(structure, hidden_constraints=not structure.steady)


def invertible_mass(system: System, t: float, y: Vec) -> Mat:
    """Return ∂m/∂y, with the rows of the metric for the algebraic unknowns."""
    mask = system.algebraic_mask()
    matrix = system.metric.copy()
    matrix.diagonalScale(mask)
    matrix.axpy(1.0, system.mass.jacobian(t, y))
    return matrix


def is_invertible(system: System, mass: Mat) -> bool:
    """Return whether a mass matrix is invertible, however its rows are scaled."""
    diagonal = with_rows(mass.getDiagonal(), system.fixed, system.metric.getDiagonal())
    if system.dimension > 0:
        if not abs(diagonal).min()[1] > 0:
            return False
        mass = mass.copy()
        diagonal.reciprocal()
        mass.diagonalScale(diagonal)
    operator = Operator(system, 1, [(np.eye(1), mass)], Use(is_mass=True))
    return is_regular(operator, with_rows(irregular(diagonal), system.fixed), RECOVERED)


def _is_null_vector(system: System, t: float, y: Vec, mode: Vec) -> bool:
    """Return whether no equation reads a mode, and the equations that it weights cancel.

    A term that ignores the mode is left out of the sum, since its rounding may hide a weak one.
    """
    if largest(mode - with_rows(mode, system.fixed)) > NULL_TOLERANCE * largest(mode):
        return False
    mixed = mode * probe(system, [y])

    def vanishes(seen: Vec, usual: Vec) -> bool:
        return largest(with_rows(seen, system.fixed)) <= NULL_TOLERANCE * largest(usual)

    for terms in ([system.mass], [term for term in system.physics.values() if term.degree != 0]):
        for products in ([k.tangent for k in terms], [k.adjoint for k in terms]):
            pairs = [(product(t, y, mode), product(t, y, mixed)) for product in products]
            seen = [pair for pair in pairs if not vanishes(*pair)]
            if seen and not vanishes(*(reduce(add, each) for each in zip(*seen, strict=True))):
                return False
    return True


def _check_index(system: System, t: float, h: float, y: Vec) -> None:
    """Refuse equations that leave some unknowns undetermined, or have an index above 2.

    At the index k, a step of length ε magnifies a change of the state by 1/ε^(k − 1).
    """
    known = probe(system, [y])
    fields = ", ".join(algebraic_fields(system) or system.fields)
    step = euler_operator(system, t, h, y).matrix
    pinned = Operator(system, 1, [(np.eye(1), step)], Use())
    if not (
        is_regular_in_units(system, pinned, y)
        or is_regular(pinned, known)
        or _is_ill_conditioned(system, t, y, pinned, known)
    ):
        if system.iterations.lack_memory:
            raise LimitError(f"It is not known whether the equations have a solution. {NO_MEMORY}.")
        vanishing = (
            f"If the mass, or a factor of Dt, is zero at t = {t:g}, start a little later. "
            if system.structure.general_mass
            else ""
        )
        raise InputError(
            f"The equations do not determine all unknowns ({fields}). {vanishing}"
            "Give an elliptic field a "
            "boundary value, list what is left free in `nullspace`, or use a stable pair of "
            "elements for a flow, such as Taylor-Hood. Coefficients that differ by billions, or "
            "a very slender shape, can leave the unknowns to rounding too."
        )
    if system.structure.steady:
        return
    side = system.mass.tangent(t, y, known)
    try:
        long, short = (
            euler_operator(system, t, k * h, y).solve([side])[0].norm() for k in SHORT_STEPS
        )
    except SolveError:  # The run will show whether that holds at its own states too.
        return
    if short > long * (SHORT_STEPS[0] / SHORT_STEPS[1]) ** 1.5:
        raise InputError(
            f"The constraints on {fields} have an index above 2. Differentiate them in time, so "
            "that they constrain the velocities and not the positions."
        )


def _is_ill_conditioned(system: System, t: float, y: Vec, operator: Operator, known: Vec) -> bool:
    """Return whether iterative refinement gives a state back that a steady matrix alone has lost.

    The forms see no part of the error that is a null vector, so such a part would stay.
    """
    if not system.structure.steady:
        return False
    try:
        found, _ = refined(
            operator, lambda k: form_product(system, t, y, known - k), system.zeros(), 1.0
        )
    except SolveError:
        return False
    return bool((found - known).norm() <= RECOVERED * known.norm())


def euler_operator(system: System, t: float, h: float, y: Vec) -> Operator:
    """Return the matrix of a step of backward Euler."""
    one, physics = np.eye(1), (term for term in system.physics.values() if term.degree != 0)
    summands = [(0 * one, system.metric), (one, system.mass.jacobian(t, y))]
    summands += [(-h * one, term.jacobian(t, y)) for term in physics]
    return Operator(system, 1, summands, Use(), singular=True)
