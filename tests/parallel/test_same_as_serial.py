"""Each rank also runs the whole problem alone, and the two results are compared."""

import numpy as np
import pytest
from core.cases import logistic
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    CellDiameter,
    Constant,
    DirichletBC,
    FacetNormal,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunctions,
    UnitSquareMesh,
    VectorFunctionSpace,
    assemble,
    avg,
    dS,
    ds,
    dx,
    grad,
    inner,
    jump,
    sin,
    split,
)
from pytest import approx

import gark_fem
from gark_fem import Goal, Problem
from gark_fem.fem.meshes.refinement import refine


def coupled(mesh):
    """A continuous field with moving boundary data, and a discontinuous one."""
    V = FunctionSpace(mesh, "CG", 2) * FunctionSpace(mesh, "DG", 0)
    state, t, k = Function(V), Constant(0.0), Constant(0.2)
    (a, b), (p, q) = split(state), TestFunctions(V)
    x, y = SpatialCoordinate(mesh)
    penalty = jump(b) * jump(q) / avg(CellDiameter(mesh)) * abs(FacetNormal(mesh)("+")[0] ** 2)
    return Problem(
        state,
        t,
        physics={
            "diffusion": -k * (inner(grad(a), grad(p)) * dx + penalty * dS),
            "reaction": a * b * (q - p) * dx,
        },
        implicit=["diffusion"],
        initial=[x * y, 1 + sin(4 * x + y)],
        bcs=[DirichletBC(V.sub(0), k * sin(7 * t * y), 1)],
        goal=Goal(final=a * b * dx, running=a * ds(2)),
        parameters={"k": k},
        t_span=(0.0, 0.2),
        dt=0.05,
    )


def both(make, job, n=5, **options):
    meshes = (UnitSquareMesh(n, n, comm=comm) for comm in (COMM_WORLD, COMM_SELF))
    return [job(make(mesh), **options) for mesh in meshes]


def centres(mesh):
    space = VectorFunctionSpace(mesh, "DG", 0)
    return Function(space).interpolate(SpatialCoordinate(mesh)).dat.data_ro


def in_order(mesh, values):
    """Values of all ranks' cells, sorted by place."""
    places, values = (np.concatenate(mesh.comm.allgather(a)) for a in (centres(mesh), values))
    return values[np.lexsort(places.round(9).T)]


def assert_same_budget(shared, alone):
    scale, rounding = abs(alone.error.total), 1e-13 * abs(alone.goal)
    assert (shared.dofs, shared.cells, shared.steps) == (alone.dofs, alone.cells, alone.steps)
    assert shared.goal == approx(alone.goal, rel=1e-11)
    assert shared.error.parts == approx(alone.error.parts, rel=1e-9, abs=rounding)
    assert shared.error.steps() == approx(alone.error.steps(), abs=1e-9 * scale)
    cells = [in_order(result.mesh, result.error.cells()) for result in (shared, alone)]
    assert cells[0] == approx(cells[1], abs=1e-9 * scale)


@pytest.mark.parallel(3)
def test_a_budget_on_three_ranks():
    """Three ranks on two cores wait for each other a lot, so the longer test has two."""
    assert_same_budget(*both(coupled, gark_fem.estimate, calibrate=False))


@pytest.mark.parallel(2)
def test_budgets_gradients_and_adaptation():
    for estimator in ("secant", "tangent", "recovery"):
        options = {"estimator": estimator, "enrich": "h", "calibrate": False}
        assert_same_budget(*both(coupled, gark_fem.estimate, **options))
    assert_same_budget(
        *both(logistic, gark_fem.estimate, method="radau3", enrich="p", calibrate=False)
    )

    shared, alone = both(coupled, gark_fem.gradient)
    assert shared.parameters["k"].dual == approx(alone.parameters["k"].dual, rel=1e-9)
    assert shared.initial.l2_norm == approx(alone.initial.l2_norm, rel=1e-9)

    # The solution depends on x alone, so whole columns of cells tie for marking.
    for strategy in ("tolerance", "percentile"):
        options = {"tol": 2e-4, "strategy": strategy, "max_cycles": 3, "calibrate": False}
        shared, alone = both(logistic, gark_fem.adapt, 6, **options)
        assert len(shared.cycles) == len(alone.cycles) > 1
        assert_same_budget(shared, alone)


@pytest.mark.parallel(3)
def test_refined_meshes_are_balanced_and_keep_their_shape_and_labels():
    mesh = UnitSquareMesh(6, 6)
    mesh.coordinates.dat.data[:, 0] *= 2
    for _ in range(3):
        mesh = refine(mesh, (np.linalg.norm(centres(mesh), axis=1) < 0.5).astype(int))
        counts = np.array(mesh.comm.allgather(mesh.cell_set.size))
        assert abs(counts / counts.mean() - 1).max() < 0.2
    assert counts.sum() > 500
    assert assemble(1 * dx(mesh)) == approx(2)
    assert assemble(1 * ds(3, domain=mesh)) == approx(2)
