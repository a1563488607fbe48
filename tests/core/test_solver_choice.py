"""The choice of a linear solver follows what is measured on the matrix."""

from dataclasses import replace
from unittest.mock import Mock

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from pytest import approx
from users.heat import heat

from gark_fem import NumericalError
from gark_fem.deadline import OutOfTime, deadline
from gark_fem.fem.spaces.lowest_order import coarse_level, rigid_motions
from gark_fem.jobs.prepare import unverified
from gark_fem.stepping import Operator, Structure, System, Trajectory, Use, irregular, multiply
from gark_fem.stepping.solving import linear, options, solvers, subdomains
from gark_fem.stepping.solving.fill import fill_of

HARD = [
    (1, 16, 1.0, {"jump": 1e3}),
    (4, 4, 1.0, {"jump": 1e3}),
    (3, 6, 0.02, {"jump": 1e3}),
    (1, 12, 1.0, {"elastic": True}),
    (2, 6, 1.0, {"elastic": True, "jump": 1e3}),
]


def system_of(mesh, degree=1, jump=1.0, elastic=False):
    """Returns a system whose metric is the matrix of conduction, or of elasticity."""
    V = (fd.VectorFunctionSpace if elastic else fd.FunctionSpace)(mesh, "CG", degree)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    k = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    k.interpolate(fd.conditional(fd.SpatialCoordinate(mesh)[0] > 0.5, fd.Constant(jump), 1))
    form = k * inner(fd.sym(grad(u)) if elastic else grad(u), grad(v)) * dx
    matrix = fd.assemble(form, bcs=fd.DirichletBC(V, 0, 1), mat_type="aij").petscmat
    hooks = {"coarse_level": coarse_level(V), "rigid_motions": rigid_motions(V)}
    fields, dimension = {"u": np.arange(matrix.getLocalSize()[0])}, mesh.topological_dimension
    steady = Structure(steady=True)
    return System(
        {}, None, matrix, None, {}, fields, dimension=dimension, structure=steady, **hooks
    )


def solved(system, expected, made=1):
    """Returns the operator after some solves, which it checks."""
    operator = Operator(system, 1, [(np.eye(1), system.metric)], Use(solves=expected))
    for k in range(made):
        known = irregular(system.zeros())
        known.array_w[:] = np.sin((k + 1) * known.array_r)
        (found,) = operator.solve([multiply(system.metric, known)])
        assert (found - known).norm() < 1e-5 * known.norm()
    return operator


def kind(*arguments):
    return solved(*arguments).solver.choice.kind


@pytest.mark.parametrize("method", ["amd", "metis"])
@pytest.mark.parametrize("degree", [1, 3])
def test_the_fill_is_that_of_a_dense_factorisation(method, degree):
    system = system_of(fd.UnitCubeMesh(*[6 // degree] * 3), degree)
    fill = fill_of(system.metric, system.coarse_level and system.coarse_level(), method, 3)
    starts, columns, _ = system.metric.getValuesCSR()
    dense = np.zeros([system.size] * 2)
    dense[np.repeat(range(system.size), np.diff(starts)), columns] = -1.0
    dense += np.diag(1 + np.diff(starts))
    counts = (np.linalg.cholesky(dense[np.ix_(fill.order, fill.order)]) != 0).sum(axis=0)
    assert (fill.entries, fill.flops) == (counts.sum(), counts @ counts)
    assert fill.entries < (np.linalg.cholesky(dense) != 0).sum()


def test_the_factorisation_takes_the_order_that_was_measured():
    operator = solved(system_of(fd.UnitCubeMesh(6, 6, 6), 2), 1000)
    factor = operator.ksp.pc.getFactorMatrix().getInfo()["nz_used"]
    assert factor == approx(operator.solver.choice._sparsity.fill.entries, rel=0.01)


def test_a_matrix_that_is_not_symmetric_is_factorised_with_rows_of_the_same_sparsity():
    system = system_of(fd.UnitSquareMesh(20, 20), 4)
    scales = irregular(system.zeros()) + 3
    system.metric.diagonalScale(scales)
    operator = solved(system, 1000)
    assert (operator.solver.choice.kind, operator.ksp.pc.getType()) == ("native", "lu")


def test_a_plate_is_factorised_where_a_cube_with_as_many_rows_is_not():
    plate, cube = (
        system_of(fd.BoxMesh(80, 80, 1, 1, 1, 1 / 80)),
        system_of(fd.UnitCubeMesh(23, 23, 23)),
    )
    few = 3 if fd.COMM_WORLD.size == 1 else 18  # MUMPS takes longer to set up than CHOLMOD.
    assert kind(plate, few) in ("native", "cholmod", "mumps")
    assert kind(cube, few) == "multigrid"
    assert kind(cube, 1000) in ("cholmod", "mumps")
    assert kind(replace(cube, memory=2e7), 1000) == "multigrid"


def test_an_iteration_gives_way_when_it_proves_slow_or_is_needed_often():
    thin = system_of(fd.BoxMesh(8, 8, 8, 1, 0.03, 1e-3), 2)
    unused = Operator(thin, 1, [(np.eye(1), thin.metric)], Use())
    assert unused.solver.choice.kind == "multigrid" != kind(thin, 1)
    cube = system_of(fd.UnitCubeMesh(8, 8, 8), 2)
    assert kind(cube, 1, 1) == "multigrid" != kind(cube, 1, 60)


@pytest.mark.parametrize(
    ("degree", "cells", "height", "options"),
    HARD,
)
def test_the_iterations_stay_few_without_any_factorisation(
    degree, cells, height, options, monkeypatch
):
    monkeypatch.setattr(linear.LinearSolver, "_kinds", lambda _: ["multigrid", "schwarz"])
    mesh = fd.BoxMesh(cells, cells, cells, 1, 1, height)
    assert solved(system_of(mesh, degree, **options), 20, 2).ksp.its <= 45


@pytest.mark.parametrize(("degree", "symmetric"), [(1, True), (2, True), (2, False)])
def test_the_deadline_is_seen_between_subdomains(degree, symmetric, monkeypatch):
    system, checks = system_of(fd.UnitCubeMesh(*[10 // degree] * 3), degree), []
    if not symmetric:
        system.metric.diagonalScale(irregular(system.zeros()) + 3)
    monkeypatch.setattr(linear.LinearSolver, "_kinds", lambda _: ["schwarz"])
    monkeypatch.setattr(options, "SUBDOMAIN", 200)
    solved(system, 1)

    def late_at_the_third(ranks):
        checks.append(ranks)
        if len(checks) == 3:
            raise OutOfTime

    monkeypatch.setattr(subdomains, "check_deadline", late_at_the_third)
    with pytest.raises(OutOfTime), deadline(np.inf, fd.COMM_WORLD):
        solved(system, 1)
    assert checks == [fd.COMM_WORLD.size] * 3


def test_subdomains_that_are_not_definite_count_as_a_failure_of_the_solver(monkeypatch):
    system = system_of(fd.UnitCubeMesh(5, 5, 5), 2)
    system.metric.shift(-0.05)
    monkeypatch.setattr(linear.LinearSolver, "_kinds", lambda _: ["schwarz"])
    with pytest.raises(NumericalError, match="not positive definite"):
        solved(system, 1)


@pytest.mark.parametrize(("h", "expected"), [(1e-4, True), (1.0, False)])
def test_jacobi_is_taken_for_a_short_step_alone(h, expected):
    V = fd.FunctionSpace(fd.UnitCubeMesh(10, 10, 10), "CG", 2)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    mass, stiffness = (fd.assemble(k * dx).petscmat for k in (u * v, inner(grad(u), grad(v))))
    system = System({}, None, mass, None, {}, {"u": np.arange(V.dim())}, dimension=3)
    summands = [(np.eye(1), mass), (h * np.eye(1), stiffness)]
    operator, known = Operator(system, 1, summands, Use(solves=20)), irregular(system.zeros())
    (found,) = operator.solve([multiply(operator.matrix, known)])
    assert (found - known).norm() < 1e-8 * known.norm()
    assert (operator.solver.choice.kind == "jacobi") == expected


@pytest.mark.parametrize(("spare", "made"), [(np.inf, 2), (0, 3)])
def test_a_large_solver_is_dropped_when_a_run_with_other_steps_begins(spare, made, monkeypatch):
    monkeypatch.setattr(solvers, "SPARE_BYTES", spare)
    monkeypatch.setattr(solvers, "stage_operator", operators := Mock(wraps=solvers.stage_operator))
    given = unverified(heat(), {"method": "bdf1"})
    spaces, grid = given.spaces(), given.grid
    grids = [replace(grid, times=np.linspace(0, 1, steps + 1)) for steps in (2, 2, 4, 2)]
    for each in grids:
        Trajectory(spaces, given.integrator, each).run()
    assert operators.call_count == made


@pytest.mark.parametrize("at_first", [True, False])
def test_a_zero_on_the_diagonal_rules_the_smoothers_out(at_first):
    system = system_of(fd.UnitCubeMesh(8, 8, 8), 2)
    one, hollow, diagonal = np.eye(1), system.metric.copy(), system.metric.getDiagonal()
    diagonal.array_w[diagonal.array_r.argmin()] = 0.0
    hollow.setDiagonal(diagonal)
    operator = Operator(system, 1, [(one, hollow if at_first else system.metric)], Use(matrices=2))
    if not at_first:
        assert operator.solver.choice.kind == "multigrid"
        operator.update([(one, hollow)])
    known = irregular(system.zeros())
    assert (operator.solve([multiply(hollow, known)])[0] - known).norm() < 1e-6 * known.norm()


def test_rigid_motions_have_no_strain():
    V = fd.VectorFunctionSpace(fd.UnitCubeMesh(2, 2, 2), "CG", 1)
    strain = inner(fd.sym(grad(fd.TrialFunction(V))), grad(fd.TestFunction(V))) * dx
    matrix, motions = fd.assemble(strain, mat_type="aij").petscmat, rigid_motions(V)().getVecs()
    assert len(motions) == 6 and max(multiply(matrix, k).norm() for k in motions) < 1e-13
    assert rigid_motions(fd.FunctionSpace(V.mesh(), "CG", 1)) is None


@pytest.mark.parallel(2)
@pytest.mark.parametrize("degree", [1, 3])
def test_two_ranks_predict_the_fill_of_the_whole_from_their_own_rows(degree):
    fills = []
    for comm in (fd.COMM_SELF, fd.COMM_WORLD):
        system = system_of(fd.UnitCubeMesh(*[15 // degree] * 3, comm=comm), degree)
        coarse = system.coarse_level and system.coarse_level()
        fills.append(fill_of(system.metric, coarse, "metis", 3)[:2])
    assert fills[1] == approx(fills[0], rel=0.4)


@pytest.mark.parallel(2)
def test_two_ranks_choose_and_converge_alike(monkeypatch):
    test_a_plate_is_factorised_where_a_cube_with_as_many_rows_is_not()
    test_an_iteration_gives_way_when_it_proves_slow_or_is_needed_often()
    test_the_deadline_is_seen_between_subdomains(2, True, monkeypatch)
    monkeypatch.undo()
    for case in HARD:
        test_the_iterations_stay_few_without_any_factorisation(*case, monkeypatch)
