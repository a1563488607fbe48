"""Matrices whose rounding moves the state, and error bars in any units."""

import firedrake as fd
import pytest
from firedrake import dx, grad, inner
from pytest import approx

import gark_fem
from gark_fem import Goal, InputError, Problem, SteadyProblem

HEAD, SAND = 1e7, 1e-9


def aquifer(clay, steady=True, cells=16):
    """A wall of clay cuts a long aquifer in two. The head is the same on both sides."""
    V = fd.FunctionSpace(fd.RectangleMesh(cells, cells, 1000.0, 10.0), "CG", 2)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())[0]
    k = fd.conditional(fd.And(x > 250, x < 500), fd.Constant(clay), SAND)
    common = {
        "physics": {"seepage": -k * inner(grad(u), grad(v)) * dx},
        "bcs": fd.DirichletBC(V, HEAD, 1),
        "goal": Goal(final=u / 10 * fd.ds(2)),
    }
    if steady:
        return SteadyProblem(u, **common)
    timed = {"implicit": ["seepage"], "initial": HEAD, "t_span": (0, 1e13), "dt": 5e12}
    return Problem(u, fd.Constant(0.0), mass=SAND * u * v * dx, **timed, **common)


@pytest.mark.parametrize("clay", [1e-15, 1e-17])
def test_a_steady_solve_wins_back_the_digits_that_its_matrix_loses(clay):
    assert gark_fem.solve(aquifer(clay)).goal == approx(HEAD, rel=1e-8)


@pytest.mark.parametrize("clay", [1e-22, 0.0])
def test_a_state_that_is_left_to_rounding_is_refused(clay):
    with pytest.raises(InputError, match="do not determine"):
        gark_fem.solve(aquifer(clay, cells=32))


def test_the_bar_of_a_run_in_time_holds_the_rounding_of_its_matrix():
    result = gark_fem.estimate(aquifer(1e-15, steady=False), calibrate=False)
    assert result.error.verdict.floor == approx(abs(result.goal - HEAD), rel=0.9)
    assert result.error.verdict.floor > 1e-6 * HEAD
    assert abs(result.corrected_goal - HEAD) < result.error.error_bar


def test_a_steady_bar_does_not_depend_on_the_units():
    V = fd.FunctionSpace(fd.UnitIntervalMesh(8), "CG", 1)
    u, v, k = fd.Function(V), fd.TestFunction(V), fd.Constant(1.0)
    physics = {"diffusion": -k * inner(grad(u), grad(v)) * dx, "source": k * v * dx}
    bcs, goal = fd.DirichletBC(V, 1, 1), Goal(final=u * dx)
    problem = SteadyProblem(u, physics=physics, bcs=bcs, goal=goal)
    verdicts = []
    for unit in (1.0, 1e-15, 1e15):
        k.assign(unit)
        result = gark_fem.estimate(problem)
        assert abs(result.corrected_goal - 4 / 3) < result.error.error_bar < 1e-3
        verdicts.append((result.error.error_bar, result.error.verdict.floor))
    assert verdicts[1:] == [approx(verdicts[0], rel=1e-6, abs=0)] * 2
