"""The solvers of large problems, on small ones, against direct solves."""

from collections import defaultdict
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from core.cases import logistic
from firedrake import (
    COMM_SELF,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    UnitCubeMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    dx,
    exp,
    grad,
    inner,
    sym,
)
from petsctools import OptionsManager
from pytest import approx

import gark_fem
from gark_fem import Goal, Problem
from gark_fem.fem.functions import dump
from gark_fem.fem.spaces.lowest_order import coarse_level
from gark_fem.stepping.solving import choice, costs, linear, operators, options
from gark_fem.stepping.vectors import multiply


@pytest.fixture
def as_large(monkeypatch):
    """Runs a job as if it were large. Also gives each solve's iterations, by preconditioner."""
    iterations, solve = defaultdict(list), operators.Operator.solve

    def counting(self, *arguments, **keywords):
        solutions = solve(self, *arguments, **keywords)
        # A factorisation that is kept for later matrices sits inside another solver.
        ksp = self.solver.ksp
        kept = ksp.getAttr("inner")
        iterations[(kept._inner if kept else ksp).pc.getType()].append(ksp.its)
        return solutions

    def run(job, problem, stiff_iterations=1e6, **arguments):
        iterations.clear()
        with monkeypatch.context() as patch:
            patch.setattr(choice, "SMALL", 100)
            patch.setattr(options, "SUBDOMAIN", 500)
            patch.setattr(costs, "CALL", 0.0)
            patch.setattr(costs, "STIFF_ITERATIONS", stiff_iterations)
            for kind, rates in costs.FACTORISATIONS.items():
                patch.setitem(costs.FACTORISATIONS, kind, rates._replace(entry=1e9))
            patch.setattr(operators.Operator, "solve", counting)
            return job(problem, **arguments), dict(iterations)

    return run


def plume(mesh, wind=0.0, nonlinear=False, steps=2):
    V = FunctionSpace(mesh, "CG", 2)
    u, v, t, k = Function(V), TestFunction(V), Constant(0.0), Constant(1e-3 if wind else 1.0)
    x, y = SpatialCoordinate(mesh)
    speed = Constant(wind) * (1 + u / 10 if nonlinear else 1)
    return Problem(
        u,
        t,
        physics={"transport": -(k * inner(grad(u), grad(v)) + speed * u.dx(0) * v) * dx},
        implicit=["transport"],
        initial=exp(-5 * (x**2 + y**2)),
        bcs=DirichletBC(V, exp(-5 * y**2), 1),
        parameters={"k": k},
        goal=Goal(final=u * u * dx),
        t_span=(0.0, 0.05 * steps),
        dt=0.05,
    )


def assert_same_gradient(krylov, direct):
    assert krylov.goal == approx(direct.goal, rel=1e-8)
    assert krylov.parameters["k"].dual == approx(direct.parameters["k"].dual, rel=1e-6)


@pytest.mark.parametrize(
    ("method", "enrich", "preconditioners"),
    [
        ("imex-gark2", "p", {"gamg", "mg"}),
        ("sdirk2", "h", {"gamg"}),
        ("radau3", "h", {"fieldsplit", "gamg"}),  # The modes are found with a single stage.
    ],
)
def test_the_budget_is_the_same(method, enrich, preconditioners, as_large):
    problem = logistic(UnitCubeMesh(4, 4, 4), steps=2)
    arguments = {"method": method, "enrich": enrich, "calibrate": False}
    direct = gark_fem.estimate(problem, **arguments)
    krylov, iterations = as_large(gark_fem.estimate, problem, **arguments)
    assert iterations.keys() == {"jacobi", *preconditioners}
    assert krylov.error.parts == approx(direct.error.parts, abs=1e-7 * abs(direct.error.total))


def test_the_budget_is_the_same_where_jacobi_solves_the_stages(as_large):
    problem, arguments = logistic(UnitCubeMesh(4, 4, 4), steps=2), {"calibrate": False}
    direct = gark_fem.estimate(problem, **arguments)
    krylov, iterations = as_large(gark_fem.estimate, problem, stiff_iterations=1, **arguments)
    assert iterations.keys() == {"jacobi"}
    assert krylov.error.parts == approx(direct.error.parts, abs=1e-7 * abs(direct.error.total))


@pytest.mark.parallel([1, 2])
def test_iterations_do_not_grow_with_the_mesh(as_large):
    for n in (8, 48):
        krylov, iterations = as_large(gark_fem.gradient, plume(UnitSquareMesh(n, n)))
        assert 5 < max(iterations["mg"]) < 20
        assert_same_gradient(krylov, gark_fem.gradient(plume(UnitSquareMesh(n, n, comm=COMM_SELF))))


@pytest.mark.parallel([1, 2])
def test_thin_cells_take_few_iterations(as_large):
    """Jacobi's smoother takes some 400."""
    krylov, iterations = as_large(gark_fem.gradient, plume(UnitSquareMesh(200, 4), steps=20))
    assert iterations.keys() == {"mg"} and max(iterations["mg"]) < 70
    alone = plume(UnitSquareMesh(200, 4, comm=COMM_SELF), steps=20)
    assert_same_gradient(krylov, gark_fem.gradient(alone))


def test_earlier_solutions_spare_iterations(as_large):
    counts = as_large(gark_fem.solve, plume(UnitSquareMesh(16, 16), steps=20))[1]["mg"]
    assert sum(counts[-10:]) < 0.6 * 10 * counts[0]


def test_right_sides_that_are_zero_leave_no_bad_guess(as_large):
    problem = plume(UnitSquareMesh(8, 8), steps=8)
    late = DirichletBC(problem.u.function_space(), abs(problem.t - 0.3) + problem.t - 0.3, 1)
    problem = replace(problem, initial=0.0, bcs=late)
    krylov, iterations = as_large(gark_fem.gradient, problem)
    assert "asm" not in iterations
    assert_same_gradient(krylov, gark_fem.gradient(problem))


@pytest.mark.parallel([1, 2])
def test_other_solvers_take_over_where_advection_defeats_multigrid(as_large):
    for wind, method, solver in ((0.1, None, "mg"), (3.0, "radau3", "asm"), (300.0, None, "lu")):
        for nonlinear in (False, True):
            problem = plume(UnitSquareMesh(24, 24), wind, nonlinear)
            krylov, iterations = as_large(gark_fem.gradient, problem, method=method)
            assert solver in iterations, (wind, nonlinear)
            alone = plume(UnitSquareMesh(24, 24, comm=COMM_SELF), wind, nonlinear)
            assert_same_gradient(krylov, gark_fem.gradient(alone, method=method))


def test_a_steady_problem_that_defeats_multigrid_is_not_taken_for_singular(as_large):
    flow = plume(UnitSquareMesh(24, 24), 30.0)
    steady = gark_fem.SteadyProblem(flow.u, physics=flow.physics, bcs=flow.bcs, goal=flow.goal)
    assert as_large(gark_fem.solve, steady)[0].goal == approx(gark_fem.solve(steady).goal, rel=1e-8)


def test_a_large_steady_problem_that_is_singular_is_refused(as_large):
    u = Function(VectorFunctionSpace(UnitSquareMesh(12, 12), "CG", 1))
    physics = {"bending": -inner(sym(grad(u)), grad(TestFunction(u.function_space()))) * dx}
    floating = gark_fem.SteadyProblem(u, physics=physics, goal=Goal(final=u[0] * dx))
    with pytest.raises(gark_fem.InputError, match="do not determine"):
        as_large(gark_fem.solve, floating)


@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_users_unstable_preconditioner_gives_no_wrong_number(nonlinear):
    problem = plume(UnitSquareMesh(24, 24), 30.0, nonlinear)
    unstable = {"ksp_type": "gmres", "pc_type": "ilu", "ksp_rtol": 1e-10, "ksp_max_it": 200}
    with pytest.raises(gark_fem.NumericalError, match="solver_parameters"):
        gark_fem.solve(problem, solver_parameters=unstable)


def test_the_coarse_level_holds_the_linear_functions_of_every_field():
    mesh = UnitSquareMesh(3, 3)
    x, y = SpatialCoordinate(mesh)

    def state(vector, broken):
        space = VectorFunctionSpace(mesh, *vector) * FunctionSpace(mesh, *broken)
        function = Function(space)
        function.sub(0).interpolate(as_vector([x, 1 - 2 * y]))
        function.sub(1).interpolate(3 * x + y)
        return function

    fine, linear = state(("CG", 3), ("DG", 1)), state(("CG", 1), ("CG", 1))
    prolongation = coarse_level(fine.function_space())()
    assert multiply(prolongation, dump(linear)).array == approx(dump(fine).array)
    assert coarse_level(linear.function_space()) is None
    assert coarse_level(FunctionSpace(mesh, "RT", 2)) is None


def test_an_indefinite_matrix_gets_a_factorisation_that_pivots(monkeypatch):
    monkeypatch.setattr(linear.LinearSolver, "_kinds", lambda _: ["cholmod", "pivoting"])
    V = FunctionSpace(UnitSquareMesh(24, 24), "CG", 2)
    u, v = Function(V), TestFunction(V)
    problem = Problem(
        u,
        Constant(0.0),
        physics={"growth": (30 * u * v - inner(grad(u), grad(v))) * dx},
        implicit=["growth"],
        initial=1,
        goal=Goal(final=u * dx),
        t_span=(0.0, 0.1),
        dt=0.1,
    )
    assert gark_fem.solve(problem, method="backward-euler").goal == approx(1 / (1 - 3))


def test_the_reference_knows_how_often_its_full_steps_are_taken(monkeypatch):
    seen, start = [], linear.LinearSolver.__init__

    def noting(self, system, matrix, stages, use):
        seen.extend([use.solves] * (not use.is_mass))
        start(self, system, matrix, stages, use)

    monkeypatch.setattr(linear.LinearSolver, "__init__", noting)
    gark_fem.estimate(plume(UnitSquareMesh(2, 2), steps=8), calibrate=False)
    assert seen[:3] == [2 * 8, 2 * 16, 2 * 8]  # The run, and the reference's half and full steps.


def test_the_coarse_matrices_of_a_thin_sandwich_plate_do_not_fill_in():
    mesh = UnitCubeMesh(10, 10, 3)
    heights = mesh.coordinates.dat.data[:, 2]
    heights[:] = np.interp(heights, np.linspace(0, 1, 4), [0, 0.002, 0.018, 0.02])
    V, x = VectorFunctionSpace(mesh, "CG", 1), SpatialCoordinate(mesh)
    u, v = fd.TrialFunction(V), TestFunction(V)
    stress = fd.conditional(abs(x[2] - 0.01) < 0.008, 1e-3, 1) * sym(grad(u))
    matrix = fd.assemble(inner(stress, grad(v)) * dx, bcs=DirichletBC(V, 0, (1, 2))).petscmat
    axes = [as_vector(k) for k in np.eye(3)]
    motions = [Function(V).interpolate(k) for k in (*axes, *(fd.cross(k, x) for k in axes))]
    (basis := fd.VectorSpaceBasis(motions)).orthonormalize()
    matrix.setNearNullSpace(basis.nullspace())
    ksp = fd.PETSc.KSP().create()
    ksp.setOperators(matrix)
    manager = OptionsManager(options.GAMG, "sandwich")
    manager.set_from_options(ksp)
    with manager.inserted_options():
        ksp.setUp()
    levels = [ksp.pc.getMGSmoother(k).getOperators()[0] for k in range(ksp.pc.getMGLevels())]
    *coarsest, _, finest = (level.getInfo()["nz_used"] for level in levels)
    assert 0 < sum(coarsest) < finest / 4
