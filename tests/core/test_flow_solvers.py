"""Iterations for saddle points, kept factorisations, and Firedrake's own preconditioners."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, div, dot, dx, grad, inner
from pytest import approx

import gark_fem
from gark_fem import Goal, InputError, Problem, SteadyProblem
from gark_fem.stepping.solving import choice, costs, coupled, linear
from gark_fem.stepping.solving import inner as inner_solver

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def cavity(steady=True, cells=6, unit=1.0, **more):
    """A lid drives a flow in a closed box, and a wall warms it. The density is `unit`."""
    mesh = fd.UnitSquareMesh(cells, cells)
    V = fd.FunctionSpace(mesh, "CG", 2)
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1) * V
    z, nu, rho, (x, y) = fd.Function(Z), Constant(0.05), Constant(unit), fd.SpatialCoordinate(mesh)
    (u, p, T), (v, q, s) = fd.split(z), fd.TestFunctions(Z)
    physics = {
        "viscosity": -rho * nu * inner(grad(u), grad(v)) * dx,
        "pressure": (p * div(v) + div(u) * q) * dx,
        "inertia": rho * (T * v[1] - inner(dot(grad(u), u), v)) * dx,
        "heat": -(nu * inner(grad(T), grad(s)) + dot(u, grad(T)) * s) * dx,
    }
    lid = fd.as_vector([4 * x * (1 - x) * y**4, 0])
    given = {
        "physics": physics,
        "bcs": [
            fd.DirichletBC(Z.sub(0), lid, "on_boundary"),
            fd.DirichletBC(Z.sub(2), 1 - x, (1, 2)),
        ],
        "goal": Goal(final=(u[0] * y + p * x / rho) * dx),
        "parameters": {"nu": nu},
    }
    if steady:
        return SteadyProblem(z, **given, **more)
    mass, timed = (rho * inner(u, v) + T * s) * dx, {"t_span": (0, 0.2), "dt": 0.1}
    return Problem(z, Constant(0.0), mass=mass, implicit=list(physics), **timed, **given, **more)


def goal_and_slope(problem, **options):
    result = gark_fem.gradient(problem, **options)
    return result.goal, float(result.parameters["nu"].dual)


@pytest.fixture
def started(monkeypatch):
    """The kind of each solver that is started for a stage."""
    kinds, start = [], linear.LinearSolver._start

    def noted(solver):
        kinds.extend([solver.choice.kind] * bool(solver._use.stage))
        start(solver)

    monkeypatch.setattr(linear.LinearSolver, "_start", noted)
    return kinds


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("steady", "unit"), [(True, 1.0), (True, 1e12), (False, 1e-9)])
def test_the_iteration_for_saddle_points_agrees_with_a_factorisation(
    steady, unit, started, monkeypatch
):
    expected = goal_and_slope(cavity(steady), solver_parameters=DIRECT)
    dear = costs.FACTORISATIONS["pivoting"]._replace(flop=1e3, substitution=1e3)
    monkeypatch.setitem(costs.FACTORISATIONS, "pivoting", dear)
    monkeypatch.setattr(choice, "SMALL", 0)
    monkeypatch.setattr("gark_fem.discretization.run.has_faint_goal", lambda run: False)
    started.clear()
    assert goal_and_slope(cavity(steady, unit=unit)) == approx(expected, rel=1e-7)
    assert set(started) == {"saddle"}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("unit", "iterations"), [(1.0, 40), (1e-9, 40), (1.0, 1)])
def test_coupled_stages_need_no_common_matrix_unless_their_iteration_fails(
    unit, iterations, monkeypatch
):
    expected = goal_and_slope(cavity(steady=False), method="radau5")
    stages, start = set(), linear.LinearSolver._start
    monkeypatch.setattr(linear.LinearSolver, "_start", lambda k: (stages.add(k._stages), start(k)))
    monkeypatch.setattr(coupled, "SMALL", 0)
    monkeypatch.setattr(coupled, "MOST_ITERATIONS", iterations)
    monkeypatch.setattr(coupled.DecoupledOperator, "_whole_is_cheaper", lambda _: False)
    found = goal_and_slope(cavity(steady=False, unit=unit), method="radau5")
    assert found == approx(expected, rel=1e-8)
    assert stages == ({1, 3} if iterations == 1 else {1})


def test_an_old_factorisation_serves_later_stages_and_the_adjoint(monkeypatch):
    renewals, renew = [], inner_solver.Equilibrated._renew
    monkeypatch.setattr(inner_solver.Equilibrated, "_renew", lambda *k: renewals.append(renew(*k)))
    expected, usual = goal_and_slope(cavity(steady=False), dt=0.025), len(renewals)
    monkeypatch.setattr(choice.Choice, "price", 200)
    assert goal_and_slope(cavity(steady=False), dt=0.025) == approx(expected, rel=1e-9)
    assert len(renewals) - usual < usual / 2


ASSEMBLED = {
    "pc_type": "python",
    "pc_python_type": "firedrake.AssembledPC",
    "assembled_pc_type": "lu",
}
MASS = {"pc_type": "python", "pc_python_type": "firedrake.MassInvPC", "Mp_pc_type": "lu"}
SCHUR = {
    "mat_type": "matfree",
    "ksp_type": "fgmres",
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "lower",
    "pc_fieldsplit_0_fields": "0,2",
    "pc_fieldsplit_1_fields": "1",
    "fieldsplit_0": {"ksp_type": "preonly", **ASSEMBLED},
    "fieldsplit_1": {"ksp_type": "preonly", **MASS},
}


@pytest.mark.parallel([1, 2])
def test_a_solver_that_was_tuned_in_firedrake_is_kept():
    options = SCHUR | {"fieldsplit_0_assembled_pc_factor_mat_solver_type": "mumps"}
    tuned = cavity(False, 3, solver_parameters=options, appctx={"mu": Constant(0.05)})
    assert goal_and_slope(tuned) == approx(goal_and_slope(cavity(False, 3)), rel=1e-7)


SIZES = []


class Noting(fd.AuxiliaryOperatorPC):
    """A user's own preconditioner, which reads a coefficient from the `appctx`."""

    def form(self, pc, v, u):
        k = self.get_appctx(pc)["k"]
        SIZES.append(u.function_space().dim())
        return k * inner(grad(u), grad(v)) * dx + u * v * dx, None


def test_the_appctx_follows_the_finer_spaces_and_coupled_stages_go_without():
    V = fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 1)
    u, v, (x, _) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    plain = Problem(
        u,
        Constant(0.0),
        physics={"all": (x * v - (1 + u * u) * inner(grad(u), grad(v))) * dx},
        implicit=["all"],
        goal=Goal(final=u * u * dx),
        t_span=(0, 1),
        dt=0.5,
    )
    options = {"ksp_type": "gmres", "pc_type": "python", "pc_python_type": f"{__name__}.Noting"}
    tuned = replace(plain, solver_parameters=options, appctx={"k": 1 + u * u})
    found, expected = (gark_fem.estimate(k, calibrate=False).error.total for k in (tuned, plain))
    assert found == approx(expected, rel=1e-6) and {16, 49} <= set(SIZES)
    assert "coupled stages" in " ".join(gark_fem.solve(tuned, method="radau5").warnings)
    with pytest.raises(InputError, match="KeyError: 'k'"):
        gark_fem.solve(replace(tuned, appctx={}))
    with pytest.raises(InputError, match="MeshHierarchy"):
        gark_fem.solve(tuned, solver_parameters={"aux_pc_type": "mg"})


def test_a_near_null_space_reaches_the_users_multigrid(monkeypatch):
    mesh = fd.RectangleMesh(24, 3, 8, 1)
    V = fd.VectorFunctionSpace(mesh, "CG", 1)
    u, v, (x, y) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
    plain = SteadyProblem(
        u,
        physics={"all": (v[1] - inner(fd.sym(grad(u)), grad(v))) * dx},
        bcs=fd.DirichletBC(V, 0, 1),
        goal=Goal(final=u[1] * dx),
    )
    counts, solve = [], fd.LinearVariationalSolver.solve

    def noted(solver):
        solve(solver)
        counts.append(len(solver.snes.ksp.getOperators()[1].getNearNullSpace().getVecs()))

    monkeypatch.setattr(fd.LinearVariationalSolver, "solve", noted)
    options, modes = {"ksp_type": "cg", "pc_type": "gamg"}, [(1, 0), (0, 1), (-y, x)]
    found = gark_fem.solve(replace(plain, solver_parameters=options, near_nullspace=modes))
    assert found.goal == approx(gark_fem.solve(plain).goal, rel=1e-8) and np.unique(counts) == [3]


@pytest.mark.parametrize("steady", [True, False])
@pytest.mark.parametrize("is_checked", [False, True])
def test_a_failure_for_lack_of_memory_is_called_that(steady, is_checked, monkeypatch):
    """The iteration fails in the check of the equations, or else in the run."""
    monkeypatch.setattr(choice, "SMALL", 0)
    monkeypatch.setattr(costs, "of_factorisation", lambda *_: costs.Cost(1.0, 1.0, 1e20))
    monkeypatch.setitem(linear.options.KRYLOV, "ksp_max_it", 1)
    monkeypatch.setattr("gark_fem.stepping.solving.newton.relax", lambda _, guess: guess)
    if is_checked:
        monkeypatch.setattr("gark_fem.stepping.forward.structure._check_index", lambda *_: None)
    kind = gark_fem.NumericalError if is_checked else InputError
    with pytest.raises(kind, match="Raise --limit-memory") as failure:
        gark_fem.solve(cavity(steady))
    assert "guess" not in str(failure.value)
