"""Diffusivities that vary inside the cells, against the resistance of a slab, ∫ dx / k."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from firedrake import ds, dx, grad, inner
from pytest import approx
from scipy.integrate import quad

import gark_fem
from gark_fem import Goal, Sensitivity, SteadyProblem


def slab(mesh, diffusivity):
    """A unit flux enters on the left, so the goal is the resistance."""
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v, k = fd.Function(V), fd.TestFunction(V), diffusivity(fd.SpatialCoordinate(mesh)[0])
    return SteadyProblem(
        u,
        physics={"conduction": -k * inner(grad(u), grad(v)) * dx, "inflow": v * ds(1)},
        bcs=fd.DirichletBC(V, 0, 2),
        goal=Goal(final=u * ds(1)),
    )


def neck(x, exp=fd.exp):
    return 1 - 0.85 * exp(-(((x - 0.655) / 0.025) ** 2))


NECK = quad(lambda x: 1 / neck(x, np.exp), 0, 1, points=[0.655])[0]


@pytest.mark.parallel([1, 2])
def test_a_neck_on_which_all_degrees_agree_is_resolved():
    result = gark_fem.converge(slab(fd.UnitIntervalMesh(8), neck), rtol=0.01)
    assert not result.cycles[0].error.trusted
    assert result.converged and result.corrected_goal == approx(NECK, abs=result.error.error_bar)


def test_the_bar_holds_a_neck_across_quadrilaterals():
    result = gark_fem.estimate(slab(fd.UnitSquareMesh(8, 1, quadrilateral=True), neck), enrich="p")
    assert 0.04 < abs(result.corrected_goal - NECK) < result.error.error_bar


def test_insulation_that_ends_just_beyond_a_node_is_resolved():
    problem = slab(fd.IntervalMesh(5, 0.3), lambda x: fd.conditional(x < 0.083, 0.04, 1.2))
    result = gark_fem.converge(problem, rtol=1e-3)
    exact = 0.083 / 0.04 + 0.217 / 1.2
    assert result.converged and result.corrected_goal == approx(exact, abs=result.error.error_bar)


def test_so_is_the_derivative_by_its_diffusivity():
    k = fd.Constant(0.02)
    problem = slab(fd.UnitIntervalMesh(4), lambda x: fd.conditional(x < 0.81, 1, k))
    problem = replace(problem, parameters={"k": k}, goal=Sensitivity(problem.goal, "k"))
    result = gark_fem.converge(problem, rtol=1e-2)
    exact = -0.19 / 0.02**2
    assert result.converged and result.corrected_goal == approx(exact, abs=result.error.error_bar)
