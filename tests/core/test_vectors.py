"""Arithmetic on PETSc's vectors and matrices."""

import pytest
from firedrake import (
    TestFunction,
    TrialFunction,
    UnitSquareMesh,
    VectorFunctionSpace,
    assemble,
    ds,
    dx,
    inner,
)

from gark_fem.stepping import irregular, multiply, multiply_transpose, without_zeros
from gark_fem.stepping.vectors import entries_of


@pytest.mark.parallel([1, 2])
def test_a_matrix_of_mostly_zeros_has_the_same_products_without_them():
    V = VectorFunctionSpace(UnitSquareMesh(8, 8), "CG", 1)
    u, v = TrialFunction(V), TestFunction(V)
    whole = assemble(u[0].dx(0) * v[1] * ds(1), mat_type="aij").petscmat
    compact, y = without_zeros(whole), irregular(whole.createVecRight())
    assert 0 < entries_of(compact) < entries_of(whole) / 10
    for product in (multiply, multiply_transpose):
        assert (product(compact, y) - product(whole, y)).norm() < 1e-14
    full = assemble(inner(u, v) * dx, mat_type="aij").petscmat
    assert without_zeros(full) is full
