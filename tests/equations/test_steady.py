"""Steady problems."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from equations import cases
from firedrake import dx, grad, inner
from pytest import approx
from scipy.optimize import brentq

import gark_fem
from gark_fem import Goal, InputError, NumericalError, PointValue, SteadyProblem


def test_converge_resumes_and_stays_on_the_branch_of_the_guess(tmp_path):
    theta = brentq(lambda theta: theta - np.sqrt(6) * np.cosh(theta / 4), 4, 10)
    options = {"settings": {"guess": 2.0}, "out": tmp_path}
    gark_fem.converge(cases.bratu, 1e-2, **options)
    result = gark_fem.converge(cases.bratu, 1e-5, resume=True, **options)
    assert result.converged and len(result.cycles) > 1
    assert result.corrected_goal == approx(2 * np.log(np.cosh(theta / 4)), abs=1e-5)
    assert result.error.temporal == 0
    assert "time" not in str(result).replace("times", "") and "step" not in str(result)
    assert gark_fem.solve(cases.bratu, like=result).goal == approx(result.goal, abs=1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_pseudo_time_passes_a_local_minimum_of_the_residual(sign):
    """Newton's method cycles between 0 and 1 on u³ − 2u + 2, and a descent stops at √(2/3)."""
    V = fd.FunctionSpace(cases.rod(4), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    form = fd.Constant(sign) * (inner(grad(u), grad(v)) + (u**3 - 2 * u + 2) * v) * dx
    result = gark_fem.solve(SteadyProblem(u, physics={"all": form}, goal=Goal(final=u * dx)))
    assert result.goal == approx(min(np.roots([1, 0, -2, 2]).real), abs=1e-12)


def test_an_equation_without_a_solution_says_so():
    with pytest.raises(NumericalError, match=r"No steady state was found.*pseudo-time"):
        gark_fem.adapt(cases.bratu, 1e-3, settings={"heat": 4.0})


def floating(source):
    V = fd.FunctionSpace(cases.rod(), "CG", 1)
    u, v, (x,) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    physics = {"diffusion": -u.dx(0) * v.dx(0) * dx, "source": source(x) * v * dx}
    return SteadyProblem(u, physics=physics, initial=5, goal=Goal(final=PointValue(u, 0.0)))


def test_a_field_without_boundary_values_has_a_zero_mean_if_its_sources_balance():
    result = gark_fem.estimate(floating(lambda x: x * x - 1 / 3))
    assert cases.gap(result) < 1e-8
    assert result.corrected_goal == approx(1 / 60 - 1 / 18, abs=1e-6)
    with pytest.raises(InputError, match="does not balance"):
        gark_fem.solve(floating(lambda x: x * x - 0.3))


def test_a_free_body_needs_its_rigid_modes():
    V = fd.VectorFunctionSpace(cases.square(2), "CG", 1)
    u, v, (x, y) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    physics = {
        "strain": -inner(fd.sym(grad(u)), grad(v)) * dx,
        "pull": inner(fd.FacetNormal(V.mesh()), v) * fd.ds,
    }
    problem = SteadyProblem(u, physics=physics, goal=Goal(final=u[0] * y * fd.ds(2)))
    with pytest.raises(InputError, match="`nullspace`"):
        gark_fem.solve(problem)
    modes = [fd.Function(V).interpolate(fd.as_vector(k)) for k in ((1, 0), (0, 1), (-y, x))]
    rigid = replace(problem, nullspace=fd.VectorSpaceBasis(modes))
    assert gark_fem.estimate(rigid, calibrate=False).reference_goal == approx(0.25, abs=1e-12)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda p: gark_fem.solve(p, dt=0.1), "leave out `dt`"),
        (lambda p: gark_fem.solve(p, method="radau5"), "leave out `method`"),
        (lambda p: gark_fem.adapt(p, 0.1, slabs=2), "has no time"),
        (lambda p: gark_fem.solve(replace(p, goal=Goal(running=p.u * dx))), "has no time"),
    ],
)
def test_what_belongs_to_time_is_refused(job, message):
    with pytest.raises(InputError, match=message):
        job(cases.bratu.make_problem(cases.rod()))


def test_the_gradient_is_that_of_the_exact_solution():
    def peak(heat):
        theta = brentq(lambda theta: theta - np.sqrt(2 * heat) * np.cosh(theta / 4), 0, 4)
        return 2 * np.log(np.cosh(theta / 4))

    found = gark_fem.gradient(cases.bratu, settings={"n": 200})
    assert found.parameters["heat"].dual == approx((peak(3.001) - peak(2.999)) / 0.002, rel=1e-3)
    assert found.initial.l2_norm == 0


def test_the_heated_cavity_blames_each_physics():
    result = gark_fem.estimate("heated-cavity", settings={"n": 4, "rayleigh": 1e4}, calibrate=False)
    assert abs(result.corrected_goal - 2.2448158) < result.error.error_bar < 0.1
    blamed = {name for name, part in result.error.space.items() if abs(part) > 1e-5}
    assert blamed == {"inertia", "viscosity", "pressure", "heat transport"}
    assert "in time" not in str(result)
    assert cases.gap(result) < 1e-8


def test_a_nonlinear_problem_of_degree_three_is_factorised():
    """Its matrix starts as a diagonal, and gains rows of the same sparsity. Here u = xy."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 3)
    u, v, (x, y) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    source = fd.Constant(1.0) * (x * y) ** 3
    physics = {
        "diffusion": -fd.inner(fd.grad(u), fd.grad(v)) * fd.dx,
        "sink": (source - u**3) * v * fd.dx,
    }
    given = {"bcs": fd.DirichletBC(V, x * y, "on_boundary"), "goal": gark_fem.Goal(final=u * fd.dx)}
    assert gark_fem.solve(gark_fem.SteadyProblem(u, physics=physics, **given)).goal == approx(1 / 4)
