"""Small problems whose first levels agree by luck, or seem to show that there is no answer."""

import math

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, dx, grad, inner
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfcinv, k0

import gark_fem
from gark_fem import Crossing, Goal, PointValue, Problem, SteadyProblem
from gark_fem.reliability.checks.hidden_data import NarrowData


def unknown(mesh):
    V = fd.FunctionSpace(mesh, "CG", 1)
    return V, fd.Function(V), fd.TestFunction(V)


def assert_holds(result, exact):
    assert result.converged, result.outlook
    assert abs(result.corrected_goal - exact) < result.error.error_bar


@pytest.mark.parametrize(
    ("acceptors", "donors", "cells", "rtol"),
    [(9.76e16, 1.09e15, 12, 0.01), (3.96e17, 4.71e15, 10, 0.05), (4.04e17, 2.03e16, 10, 0.03)],
)
def test_a_thin_layer_beside_a_wide_one_is_resolved(acceptors, donors, cells, rtol):
    """In a pn junction, the first integral of Poisson's equation gives the field."""
    length, pairs, thermal, charge = 1e-3, 2e10, 0.02585, 1.602e-19 / 1.036e-12
    ends = [thermal * math.asinh(doping / pairs) for doping in (-acceptors, donors)]

    def field(u, end):
        carriers = thermal * (math.cosh(u / thermal) - math.cosh(end / thermal))
        return math.sqrt(
            abs(2 * charge * pairs * (carriers - math.sinh(end / thermal) * (u - end)))
        )

    middle = brentq(lambda u: field(u, ends[0]) - field(u, ends[1]), *ends)
    exact = sum(abs(quad(field, end, middle, args=(end,))[0]) for end in ends)
    V, u, v = unknown(fd.IntervalMesh(cells, length))
    is_left, (left, right) = fd.SpatialCoordinate(V.mesh())[0] < length / 2, map(Constant, ends)
    physics = {
        "poisson": -u.dx(0) * v.dx(0) * dx,
        "carriers": -charge * pairs * fd.sinh(u / thermal) * v * dx(degree=4),
        "doping": charge * fd.conditional(is_left, -Constant(acceptors), Constant(donors)) * v * dx,
    }
    problem = SteadyProblem(
        u,
        physics=physics,
        initial=fd.conditional(is_left, left, right),
        bcs=[fd.DirichletBC(V, left, 1), fd.DirichletBC(V, right, 2)],
        goal=Goal(final=u.dx(0) ** 2 * dx),
    )
    assert_holds(gark_fem.converge(problem, rtol=rtol), exact)


def aquifer(cells, leakage, well, probe):
    """Return a well in a leaky aquifer, and the drawdown at a probe by the method of images."""
    V, u, v = unknown(fd.SquareMesh(cells, cells, 1000.0))
    physics = {
        "seepage": -(inner(grad(u), grad(v)) + Constant(leakage**-2) * u * v) * dx,
        "well": PointValue(2 * math.pi * v, well),
    }
    shifts, signs = np.arange(-4000, 4001, 2000).repeat(2), np.tile([1, -1], 5)
    x, y = (shifts + signs * a - b for a, b in zip(well, probe, strict=True))
    bcs, goal = fd.DirichletBC(V, 0, "on_boundary"), Goal(final=PointValue(u, probe))
    exact = signs @ k0(np.hypot(x[:, None], y) / leakage) @ signs
    return SteadyProblem(u, physics=physics, bcs=bcs, goal=goal), exact


@pytest.mark.parallel([1, 2])
def test_a_probe_beside_a_well_is_doubted_until_cells_lie_between_them():
    problem, exact = aquifer(3, 16.3, (328.7, 677.32), (327.98, 676.08))
    assert NarrowData in map(type, gark_fem.estimate(problem).error.verdict.doubts)
    assert_holds(gark_fem.converge(problem, rtol=0.03), exact)


def test_a_probe_far_from_the_well_is_trusted():
    problem, exact = aquifer(12, 225.0, (620.0, 339.0), (400.0, 520.0))
    result = gark_fem.estimate(problem)
    assert result.error.trusted and abs(result.corrected_goal - exact) < result.error.error_bar


@pytest.mark.parametrize(("stiffness", "load", "cells"), [(1e6, 0.5, 4), (5.0469e7, 0.4262, 3)])
def test_a_bar_far_wider_than_the_goal_is_refined_away(stiffness, load, cells):
    """A string lies on an obstacle, which carries the load between the two free ends."""
    V, u, v = unknown(fd.UnitIntervalMesh(cells))
    pressure = Constant(stiffness) * fd.max_value(u - 0.01, 0)
    physics = {"string": (Constant(load) * v - u.dx(0) * v.dx(0)) * dx, "wall": -pressure * v * dx}
    bcs, goal = fd.DirichletBC(V, 0, "on_boundary"), Goal(final=pressure * dx)
    result = gark_fem.converge(SteadyProblem(u, physics=physics, bcs=bcs, goal=goal), rtol=0.03)
    assert result.converged, result.outlook
    assert result.corrected_goal == approx(load - 2 * math.sqrt(0.02 * load), rel=0.03)


def test_a_crossing_that_the_first_cell_hides_is_found():
    """That cell spreads the boundary value, so the reading starts above its level."""
    V, u, v = unknown(fd.IntervalMesh(3, 0.5))
    problem = Problem(
        u,
        Constant(0.0),
        physics={"diffusion": -1.4e-12 * u.dx(0) * v.dx(0) * dx},
        implicit=["diffusion"],
        initial=0,
        bcs=fd.DirichletBC(V, 1, 1),
        goal=Goal(time_of=Crossing(PointValue(u, 0.024), 0.016, "up")),
        t_span=(0, 5e8),
        dt=5e7,
    )
    assert_holds(gark_fem.converge(problem, rtol=0.01), (0.012 / erfcinv(0.016)) ** 2 / 1.4e-12)
