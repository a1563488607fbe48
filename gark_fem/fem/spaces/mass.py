"""The metric and the algebraic rows that belong to a mass form."""

from collections.abc import Iterator

import numpy as np
import ufl
from firedrake import Constant, TestFunction, TrialFunction
from firedrake.formmanipulation import split_form

from gark_fem.errors import InputError
from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.matrices import matrix_assembler
from gark_fem.fem.forms.terms import FormTerm
from gark_fem.fem.functions import numbering, owned_rows
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.quadrature import with_fixed_quadrature
from gark_fem.fem.symbolic import degrees, has_time, l2_product
from gark_fem.stepping import (
    Indices,
    Mat,
    System,
    Vec,
    irregular,
    is_invertible,
    multiply,
    multiply_transpose,
    note_symmetry,
)


def mass_form(problem: Problem) -> ufl.Form:
    """Return the problem's mass form. That of a steady one gives a matrix of zeros."""
    if not problem.is_steady:
        return problem.mass
    return Constant(0.0) * l2_product(problem.u, TestFunction(problem.u.function_space()))


def is_matrix(problem: Problem) -> bool:
    """Return whether the mass form is M y with a constant M."""
    mass = mass_form(problem)
    return degrees(mass, problem.u) == (1, 1) and not has_time(mass, problem.t)


def metric_of(mass: FormTerm, work: Workspace, general: bool) -> tuple[Mat, Indices | None]:
    """Return the `System.metric`, and the rows that have no time derivative."""
    if general:
        empty = _empty_rows(mass, work)
        metric = note_symmetry(_l2_matrix(work), work.fields.values())
        return metric, np.flatnonzero(empty.array_r) if empty.sum() else None
    matrix = mass.jacobian(0.0, work.zeros())
    empty = matrix.getDiagonal()
    empty.array_w[:] = empty.array_r == 0.0
    if empty.sum() == 0:
        return matrix, None
    metric = _l2_matrix(work)
    if empty.sum() < empty.getSize():
        metric.diagonalScale(empty, empty)
        metric.axpy(1.0, matrix)
    return metric, np.flatnonzero(empty.array_r)


def is_semi_explicit(system: System) -> bool:
    """Return whether a constant M is invertible, but for unknowns with empty rows and columns."""
    if system.algebraic is not None:
        matrix, probe = system.mass.jacobian(0.0, system.zeros()), system.zeros()
        if matrix.norm() == 0 and not system.structure.steady:
            raise InputError(
                "The mass form is zero, so nothing has a time derivative. Write a SteadyProblem."
            )
        probe.array_w[system.algebraic] = irregular(probe).array_r[system.algebraic]
        if multiply(matrix, probe).norm() or multiply_transpose(matrix, probe).norm():
            return False
    return system.structure.steady or is_invertible(system, system.metric)


def mass_warnings(problem: Problem, system: System) -> Iterator[str]:
    if system.mass.jumps:
        yield (
            "The mass form jumps in `u`, so its equations may have no solution. Smooth the jump "
            "with tanh, or take the stored quantity, such as the enthalpy, as `u`."
        )
    if system.structure.mixed_constraints and is_matrix(problem) and len(system.fields) == 1:
        yield "The mass matrix is singular. If it should not be, raise its quadrature degree."


def _l2_matrix(work: Workspace) -> Mat:
    product = with_fixed_quadrature(l2_product(TrialFunction(work.space), work.v))
    return matrix_assembler(product)()


def _empty_rows(mass: FormTerm, work: Workspace) -> Vec:
    """Return a vector that is 1 in the rows of a general mass that are always empty.

    A row of a changing mass may fill up later, unless the form leaves out its whole field.
    """
    empty = work.zeros()
    if mass.constant_jacobian:
        empty.array_w[:] = mass.tangent(0.0, empty, irregular(empty)).array_r == 0.0
    elif len(work.space) > 1:
        present = {block.indices[0] for block in split_form(mass.form)}
        for k, part in enumerate(numbering(work.space).subfunctions):
            empty.array_w[owned_rows(part)] = k not in present
    return empty
