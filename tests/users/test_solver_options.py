"""Solver options that do not solve the equations give the right answer, or say that they do not."""

import firedrake as fd
import numpy as np
import pytest
from users.heat import heat, parts

import gark_fem
from gark_fem.stepping import System
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.operators import Operator


def drifting(nonlinear):
    p = parts(fd.UnitIntervalMesh(12))
    speed = 1 + p.u if nonlinear else 3
    return heat(p, -speed * p.u.dx(0) * p.v * fd.dx, implicit=["diffusion", "extra"])


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"ksp_type": "preonly", "pc_type": "cholesky"},
        {"ksp_type": "richardson", "pc_type": "sor", "ksp_max_it": 2, "ksp_norm_type": "none"},
        {"ksp_type": "gmres", "pc_type": "none", "ksp_atol": 1e3},
    ],
)
def test_linear_solvers(options, nonlinear):
    problem = drifting(nonlinear)
    right = gark_fem.gradient(problem, method="radau3")
    found = gark_fem.gradient(problem, method="radau3", solver_parameters=options)
    assert found.goal == pytest.approx(right.goal, rel=1e-9)
    assert found.initial.dual.dat.data_ro == pytest.approx(right.initial.dual.dat.data_ro, rel=1e-7)
    assert any("solved again" in text for text in found.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "ilu"},
        {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 0.1},
    ],
)
@pytest.mark.parametrize("offset", [0.0, 1e7])
def test_a_steady_solve_is_checked_in_any_units(options, offset):
    """The mean rise is 10 (2 ln 2 − 1) / ln 2, whatever the permeability is."""
    p, k, base = parts(fd.UnitSquareMesh(8, 8), 2), fd.Constant(1e-12), fd.Constant(offset)
    problem = gark_fem.SteadyProblem(
        p.u,
        physics={"flow": -k * (1 + p.x) * fd.inner(fd.grad(p.u), fd.grad(p.v)) * fd.dx},
        initial=base,
        bcs=[fd.DirichletBC(p.V, base, 1), fd.DirichletBC(p.V, base + 10, 2)],
        goal=gark_fem.Goal(final=(p.u - base) * fd.dx),
        parameters={"base": base},
    )
    found = gark_fem.gradient(problem, solver_parameters=options)
    assert found.goal == pytest.approx(20 - 10 / np.log(2), rel=1e-5)
    assert found.parameters["base"].dual == pytest.approx(0, abs=1e-8)
    assert any("solved again" in text for text in found.warnings)


@pytest.mark.parametrize("preconditioner", ["ilu", "lu"])
def test_a_small_equation_is_checked_beside_a_large_one(preconditioner):
    """Either preconditioner solves the large equation, whose matrix is diagonal."""
    mesh = fd.UnitSquareMesh(6, 6)
    space = fd.FunctionSpace(mesh, "DG", 0) * fd.FunctionSpace(mesh, "CG", 2)
    state = fd.Function(space)
    (a, b), (v, q) = fd.split(state), fd.TestFunctions(space)
    form = (1 - a) * v + 1e-15 * (q - fd.inner(fd.grad(b), fd.grad(q)))
    given = {"bcs": fd.DirichletBC(space.sub(1), 0, (1, 2)), "goal": gark_fem.Goal(final=b * fd.dx)}
    problem = gark_fem.SteadyProblem(state, physics={"both": form * fd.dx}, **given)
    options = {"ksp_type": "preonly", "pc_type": preconditioner, "pc_factor_zeropivot": 1e-300}
    found = gark_fem.solve(problem, solver_parameters=options)
    assert found.goal == pytest.approx(1 / 12, rel=1e-6)
    assert any("solved again" in text for text in found.warnings) == (preconditioner == "ilu")


def test_a_single_newton_step_is_completed():
    problem = drifting(nonlinear=True)
    found = gark_fem.solve(problem, solver_parameters={"snes_type": "ksponly"})
    assert found.goal == pytest.approx(gark_fem.solve(problem).goal, rel=1e-10)
    assert any("was continued" in text for text in found.warnings)


@pytest.mark.parametrize(("tolerance", "warned"), [(10.0, True), (1e-10, False)])
def test_a_loose_tolerance_is_kept_with_a_warning(tolerance, warned):
    found = gark_fem.solve(drifting(nonlinear=True), solver_parameters={"snes_atol": tolerance})
    assert ["Tighten" in text for text in found.warnings] == [True] * warned


def test_the_default_factorisation_gives_way_at_a_tiny_pivot():
    dense = np.array([[1e-17, 1.0], [1.0, 1e-17]])
    matrix = fd.PETSc.Mat().createAIJ(2, csr=([0, 2, 4], [0, 1, 0, 1], dense.ravel()))
    system = System({}, None, matrix, None, {}, {}, dimension=1)
    operator = Operator(system, 1, [(np.eye(1), matrix)], Use())
    assert operator.ksp.pc.getType() == "cholesky"
    side = system.zeros()
    side.array_w[:] = 1.0, 2.0
    (solution,) = operator.solve([side])
    assert solution.array_r == pytest.approx([2.0, 1.0])
