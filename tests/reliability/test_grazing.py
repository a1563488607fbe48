"""Kinks and jumps in the state: those that no level reaches, and those that quadrature misreads."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx

import gark_fem
from gark_fem import Goal, OdeGoal, OdeProblem, Problem, Sensitivity, SteadyProblem


def excess(level):
    """Returns the integral of max(sin − level, 0) over the first arch of the sine."""
    half = np.arccos(min(level, 1))
    return 2 * (np.sin(half) - level * half)


def arch(axis, level, cells=5, dt=0.6):
    """The state is sin x or sin t, and the goal is its excess over a level."""
    V = fd.FunctionSpace(fd.IntervalMesh(cells, 3.0), "CG", 1)
    u, v, t, (x,) = (
        fd.Function(V),
        fd.TestFunction(V),
        fd.Constant(0),
        fd.SpatialCoordinate(V.mesh()),
    )
    above, diffusion = fd.max_value(u - fd.Constant(level), 0), -u.dx(0) * v.dx(0) * dx
    if axis == "space":
        physics = {"diffusion": diffusion, "source": fd.sin(x) * v * dx}
        ends = fd.DirichletBC(V, fd.sin(x), "on_boundary")
        return SteadyProblem(u, physics=physics, bcs=ends, goal=Goal(final=above * dx))
    return Problem(
        u,
        t,
        physics={"diffusion": diffusion, "source": fd.cos(t) * v * dx},
        implicit=["diffusion"],
        initial=0,
        goal=Goal(running=above / 3 * dx),
        t_span=(0, 3),
        dt=dt,
    )


def assert_holds(result, exact):
    assert result.error.trusted
    assert abs(result.corrected_goal - exact) <= result.error.error_bar


@pytest.mark.parametrize("axis", ["space", "time"])
def test_a_level_that_only_the_exact_state_passes_is_within_the_bar(axis):
    result = gark_fem.estimate(arch(axis, 0.999))
    assert result.goal == 0 and result.error.error_bar >= excess(0.999)


@pytest.mark.parametrize("axis", ["space", "time"])
def test_a_level_that_is_well_out_of_reach_adds_nothing(axis):
    assert gark_fem.estimate(arch(axis, 2.0)).error.error_bar == 0


@pytest.mark.parametrize(("level", "cells", "rtol"), [(0.998, 7, 1e-3), (0.6, 8, 1e-5)])
def test_the_quadrature_error_of_a_kink_in_space_is_within_the_bar(level, cells, rtol):
    assert_holds(
        gark_fem.converge(arch("space", level, cells), rtol * excess(level)), excess(level)
    )


def test_a_level_that_cells_far_wider_than_a_skin_keep_out_of_reach():
    """A flux heats a thick wall, whose surface has the temperature √t."""
    V = fd.FunctionSpace(fd.IntervalMesh(2, 100.0), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    problem = Problem(
        u,
        fd.Constant(0),
        physics={"heat": -u.dx(0) * v.dx(0) * dx + np.pi**0.5 / 2 * v * fd.ds(1)},
        implicit=["heat"],
        initial=0,
        goal=Goal(running=fd.max_value(u - 0.5, 0) * fd.ds(1)),
        t_span=(0, 1),
        dt=0.1,
    )
    assert_holds(gark_fem.converge(problem, 0.02), 5 / 24)


def weir(goal, crest):
    """A storm fills a tank to just above its crest."""

    def flows(t, y, crest):
        return (0.5 * np.sin(np.pi * t / 7200) ** 2 - 0.2 * y - 2 * np.maximum(y - crest, 0)) / 300

    given = {"implicit": ["flows"], "initial": [0.0], "t_span": (0, 7200), "dt": 1800}
    return OdeProblem(physics={"flows": flows}, parameters={"crest": crest}, goal=goal, **given)


def test_a_brief_spill_between_two_steps_is_found():
    """The volume is from SciPy's DOP853, and the slope from the piecewise closed form."""
    spilled = OdeGoal(running=lambda t, y, crest: 2 * np.maximum(y[0] - crest, 0))
    assert_holds(gark_fem.converge(weir(spilled, 1.97), 1e-2), 0.6547958)
    slope = gark_fem.estimate(weir(Sensitivity(OdeGoal(final=lambda t, y: y[0]), "crest"), 1.973))
    assert slope.goal == 0 and slope.error.error_bar >= 0.088
