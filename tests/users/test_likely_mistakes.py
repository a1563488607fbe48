"""Problems that run, but are probably not what was meant."""

import math
import re
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from core.cases import logistic
from firedrake import DirichletBC, UnitIntervalMesh, conditional, sin
from users import measures
from users.heat import heat, parts

import gark_fem
from gark_fem import InputError, OdeGoal, OdeProblem
from gark_fem.fem.meshes.polygons import polygon_warnings
from gark_fem.fem.meshes.refinement import refine_uniformly


@pytest.fixture
def problem():
    return logistic(UnitIntervalMesh(8))


def decay(physics, end=1.0, **more):
    goal = OdeGoal(final=lambda t, y: y[0])
    return OdeProblem(
        physics={"decay": physics}, initial=[1.0], goal=goal, t_span=(0, end), dt=0.1, **more
    )


def test_a_sound_problem_has_no_warning(problem):
    assert gark_fem.solve(problem).warnings == []


def test_jumps_without_time_and_jumps_outside_the_run(problem):
    warnings = " ".join(gark_fem.solve(replace(problem, jumps=[0.1, 3.5])).warnings)
    assert "no form or data contains `t`" in warnings
    assert warnings.count("outside `t_span`") == 1


def test_explosive_growth():
    (warning,) = gark_fem.solve(decay(lambda t, y: y, end=30.0)).warnings
    assert "check the signs" in warning


def test_a_python_condition_on_the_time(problem):
    def make_problem(mesh):
        return 1 if problem.t < 0.5 else 0

    with pytest.raises(InputError, match=r"conditional\(t < 0.5"):
        gark_fem.solve(make_problem, mesh=problem.mesh)


@pytest.mark.parametrize(
    ("data", "warned"),
    [
        (float, True),
        (lambda t: math.sin(3 * t), True),
        (lambda t: t, False),
        (lambda t: sin(3 * t) + 2**t + t**2 / (1 + t) + conditional(t < 0.1, t, 0), False),
    ],
)
def test_time_that_was_turned_into_a_number(data, warned, problem):
    def make_problem(mesh):
        own = logistic(mesh)
        return replace(own, bcs=DirichletBC(own.u.function_space(), data(own.t), 1))

    warnings = gark_fem.solve(make_problem, mesh=problem.mesh).warnings
    assert ["keeps its first value" in text for text in warnings] == [True] * warned


def function(p, expression):
    return fd.Function(p.V).interpolate(expression)


@pytest.mark.parametrize(
    ("source", "frozen"),
    [
        (lambda p: fd.Constant(p.t.values()[0]), "`t` into a number"),
        (lambda p: fd.Constant(fd.assemble(p.u * fd.dx)), "`u` into a number"),
        (lambda p: function(p, p.t * p.x), "`t` into a Function"),
        (lambda p: function(p, 2 * function(p, p.t * p.x)), "`t` into a Function"),
        (lambda p: fd.Function(p.V).assign(1 + p.u), "`u` into a Function"),
        (lambda p: fd.project(p.t * p.x, p.V), "`t` into a Function"),
        (lambda p: function(p, p.x), None),
        (lambda p: fd.Function(p.V).assign(p.u), None),
        (lambda p: function(p, p.t * p.x).assign(1), None),
    ],
)
def test_frozen_values_are_named_with_their_line(source, frozen):
    def make_problem(mesh):
        p = parts(mesh)
        p.u.interpolate(p.x + p.t)
        initial = function(p, p.x + p.t)
        return heat(p, source(p) * p.v * fd.dx, initial=initial, bcs=DirichletBC(p.V, p.x + p.t, 1))

    warnings = gark_fem.solve(make_problem, mesh=UnitIntervalMesh(4)).warnings
    assert len(warnings) == bool(frozen)
    for text in warnings:
        assert frozen in text
        assert re.match(rf"{re.escape(__file__)}, line \d+ \(`", text)


def cut_corner():
    mesh = fd.UnitSquareMesh(4, 4)
    points = mesh.coordinates.dat.data
    points[:, 1] *= 1 - 0.5 * (points[:, 0] - 0.5).clip(0)
    return mesh


def round_inclusion():
    mesh = fd.UnitSquareMesh(6, 6)
    x, y = fd.SpatialCoordinate(mesh)
    marker = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(conditional(y < 0.5, 1, 0))
    mesh = fd.RelabeledMesh(mesh, [marker], [7])
    x, y = mesh.coordinates.dat.data.T
    y += 0.5 * y * (1 - y) * np.sin(np.pi * x)
    return mesh


@pytest.mark.parametrize(
    ("make", "curved"),
    [
        (lambda: fd.UnitDiskMesh(0), "boundary"),
        (lambda: refine_uniformly(fd.UnitDiskMesh(1)).mesh, "boundary"),
        (lambda: fd.UnitBallMesh(1), "boundary"),
        (lambda: fd.UnitIcosahedralSphereMesh(1), "mesh"),
        (lambda: fd.UnitCubedSphereMesh(2), "mesh"),
        (lambda: fd.CircleManifoldMesh(12), "mesh"),
        (round_inclusion, "interface"),
        (lambda: fd.UnitSquareMesh(3, 3), None),
        (lambda: fd.UnitSquareMesh(3, 3, quadrilateral=True), None),
        (lambda: fd.PeriodicUnitSquareMesh(3, 3, direction="x"), None),
        (lambda: fd.UnitCubeMesh(2, 2, 2), None),
        (lambda: fd.UnitCubeMesh(2, 2, 2, hexahedral=True), None),
        (lambda: measures.load("corner").make_mesh(), None),
        (cut_corner, None),
    ],
)
def test_a_polygon_that_stands_for_a_curve(make, curved):
    assert [text.split()[1] for text in polygon_warnings(make())] == [curved] * bool(curved)


def test_a_result_on_a_disc_says_that_it_is_for_the_polygon():
    (warning,) = gark_fem.solve(heat(parts(fd.UnitDiskMesh(1)))).to_dict()["warnings"]
    assert "the error of the geometry is not included" in warning


def test_arguments_in_the_wrong_order():
    with pytest.raises(InputError, match="time first"):
        gark_fem.solve(decay(lambda y, t: -y))


def test_a_misspelt_physics_in_a_budget():
    with pytest.raises(InputError, match="Did you mean 'decay'"):
        gark_fem.estimate(decay(lambda t, y: -y), calibrate=False).error.steps("Decay")


def test_frames_cover_the_long_steps_of_a_graded_grid():
    times = [0.2, 0.4, 0.6, 0.8, *(0.9 + k / 3000 for k in range(300))]
    result = gark_fem.estimate(decay(lambda t, y: -y), times=times, calibrate=False)
    assert {0.2, 0.4, 0.6, 0.8} <= {frame.time for frame in result.error.frames}
