"""A higher degree must solve the same problem as finer cells do, or not be taken."""

import math

import firedrake as fd
import numpy as np
import pytest
from pytest import approx
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, Problem
from gark_fem.fem.forms.resolution import cells_resolve_data, steps_resolve_data
from gark_fem.jobs.prepare import prepare
from gark_fem.reliability.richardson import Levels, tail_of
from gark_fem.tuning import Tuning


def model_of(make):
    return prepare(lambda mesh: make(parts(mesh)), mesh=fd.UnitIntervalMesh(4)).model


def from_array(p):
    data = fd.Function(p.V)
    data.dat.data[:] = np.exp(fd.Function(p.V).interpolate(p.x).dat.data_ro)
    return data


def changed_afterwards(p):
    data = fd.Function(p.V).interpolate(p.x)
    data.dat.data[:] = np.exp(data.dat.data_ro)
    return data


def nested(p):
    return fd.Function(p.V).interpolate(fd.Function(p.V).interpolate(fd.exp(p.x / 2)) ** 2)


def in_the_state(p):
    return p.u.interpolate(fd.exp(p.x))


@pytest.mark.parametrize(
    ("data", "enrich"),
    [(nested, "p"), (in_the_state, "p"), (from_array, "h"), (changed_afterwards, "h")],
)
def test_data_keeps_up_or_counts_in_the_error(data, enrich):
    """The rod is closed, so its total stays ∫ eˣ."""

    def make_problem(mesh):
        p = parts(mesh)
        return heat(p, initial=data(p))

    result = gark_fem.converge(make_problem, 1e-6, mesh=fd.UnitIntervalMesh(4))
    assert result.converged and result.enrich == enrich
    assert abs(result.corrected_goal - (math.e - 1)) <= result.error.error_bar


@pytest.mark.parametrize(("place", "follows"), [(0.5, True), (0.4, False)])
def test_a_material_follows_the_degree_only_if_its_edge_is_a_node(place, follows):
    def make(p):
        material = fd.Function(fd.FunctionSpace(p.mesh, "DG", 0))
        material.interpolate(fd.conditional(p.x < fd.Constant(place), 1, 2))
        return heat(p, -material * p.u * p.v * fd.dx)

    assert model_of(make).data_follows_degree == follows


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (lambda p: -fd.CellDiameter(p.mesh) * p.u.dx(0) * p.v.dx(0) * fd.dx, "their size"),
        (lambda p: -fd.Constant(1 / p.mesh.num_cells()) * p.u * p.v * fd.dx, "from the mesh"),
        (lambda p: (p.u.dx(0) * p.v - 50 * p.u * p.v) * fd.ds(2), "needs a penalty"),
    ],
)
def test_obstacles(extra, reason):
    assert reason in model_of(lambda p: heat(p, extra(p))).obstacle_to_higher_degree


@pytest.mark.parametrize("number", ["cells", "longest", "none"])
def test_a_large_uniform_mesh_shows_its_numbers_without_being_halved(number, monkeypatch):
    monkeypatch.setattr("gark_fem.fem.model.MANY_CELLS", 1)

    def make(p):
        sizes = fd.Function(fd.FunctionSpace(p.mesh, "DG", 0)).interpolate(fd.CellDiameter(p.mesh))
        value = {"cells": p.mesh.num_cells(), "longest": sizes.dat.data_ro.max(), "none": 1}
        return heat(p, -fd.Constant(value[number]) * p.u * p.v * fd.dx)

    assert bool(model_of(make).obstacle_to_higher_degree) == (number != "none")


def test_a_term_that_vanishes_with_the_cells_is_not_taken_for_physics():
    def make_problem(mesh):
        p = parts(mesh)
        return heat(p, -fd.Constant(mesh.num_cells() ** -2.0) * p.u * p.v * fd.dx)

    result = gark_fem.converge(make_problem, 1e-4, mesh=fd.UnitIntervalMesh(4))
    assert result.converged and abs(result.corrected_goal - 1.5) <= result.error.error_bar
    assert result.degrees == {"u": 1} and "degree is kept" in result.warnings[0]


def test_an_interior_penalty_stays_sufficient():
    """The penalty 3/h suits linear elements, and makes cubic ones unstable."""
    mesh = fd.UnitIntervalMesh(4)
    space, (x,), n = (
        fd.FunctionSpace(mesh, "DG", 1),
        fd.SpatialCoordinate(mesh),
        fd.FacetNormal(mesh),
    )
    u, v, h = fd.Function(space), fd.TestFunction(space), fd.avg(fd.CellDiameter(mesh))
    fluxes = sum(fd.dot(fd.avg(fd.grad(a)), fd.jump(b, n)) for a, b in ((u, v), (v, u)))
    form = -u.dx(0) * v.dx(0) * fd.dx + (fluxes - 3 / h * fd.jump(u) * fd.jump(v)) * fd.dS
    problem = Problem(
        u,
        fd.Constant(0.0),
        physics={"diffusion": form},
        implicit=["diffusion"],
        initial=fd.cos(fd.pi * x),
        goal=Goal(final=u**2 * fd.dx),
        t_span=(0, 0.1),
        dt=0.01,
    )
    result = gark_fem.converge(problem, 1e-6)
    assert result.converged and result.degrees["u"] > 1 and not result.warnings
    assert result.corrected_goal == approx(math.exp(-0.2 * math.pi**2) / 2, abs=1e-6)


def test_a_mixed_pair_keeps_its_difference():
    mesh = fd.UnitIntervalMesh(3)
    space = fd.FunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    state, (x,) = fd.Function(space), fd.SpatialCoordinate(mesh)
    (a, b), (v, w) = fd.split(state), fd.TestFunctions(space)
    problem = Problem(
        state,
        fd.Constant(0.0),
        physics={"exchange": (b * v - b * w) * fd.dx},
        initial=[0, fd.exp(x)],
        goal=Goal(final=a**2 * fd.dx),
        fields=["a", "b"],
        t_span=(0, 1),
        dt=0.25,
    )
    result = gark_fem.converge(problem, 1e-8)
    assert result.degrees["a"] == result.degrees["b"] + 1 > 2
    assert result.corrected_goal == approx((1 - 1 / math.e) ** 2 * (math.e**2 - 1) / 2, abs=1e-8)


SHAPES = {
    "pulse": lambda s: fd.exp(-(s**2)),
    "front": fd.tanh,
    "resonance": lambda s: 1 / (1 + s**2),
    "rounded kink": lambda s: fd.sqrt(1 + s**2),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_screening_passes_wide_data_and_no_narrow_data_however_faint(shape):
    p, place, width = parts(fd.UnitIntervalMesh(8)), fd.Constant(0.5), fd.Constant(1.0)
    faint = (1 + 1e-9 * sum(SHAPES[shape]((k - place) / width) for k in (p.x, p.t))) * p.v * fd.dx
    problem, times = prepare(heat(p, faint)).model.problem, np.linspace(0, 1, 9)
    rng = np.random.default_rng(0)
    for where in [0.5, *rng.uniform(0.1, 0.9, 10)]:
        place.assign(where)
        for size, resolved in ((0.2, True), (10 ** rng.uniform(-7, -2.5), False)):
            width.assign(size)
            assert cells_resolve_data(problem, [0.0]) == resolved
            assert steps_resolve_data(problem, times) == resolved


def test_a_mesh_that_has_moved_is_refined_anew():
    p = parts()
    problem = heat(p, initial=p.x**2)
    assert gark_fem.estimate(problem).corrected_goal == approx(1 / 3)
    p.mesh.coordinates.dat.data[:] *= 2
    assert gark_fem.estimate(problem).corrected_goal == approx(8 / 3)


@pytest.mark.parametrize("family", ["CG", "DG"])
def test_the_unknowns_of_a_higher_degree_are_predicted(family):
    p = parts(fd.UnitSquareMesh(3, 3))
    u = fd.Function(fd.FunctionSpace(p.mesh, family, 1))
    physics, goal = (
        {"decay": -u * fd.TestFunction(u.function_space()) * fd.dx},
        Goal(final=u * fd.dx),
    )
    first = prepare(Problem(u, p.t, physics=physics, goal=goal, t_span=(0, 1), dt=1))
    assert first.predicted_dofs("p", 3) == approx(fd.FunctionSpace(p.mesh, family, 4).dim())


def test_a_goal_that_pauses_between_two_degrees_is_not_taken_to_have_converged():
    """The state changes by 0.6 of its last change, so the goal may well move by a third."""
    lucky, known = (
        tail_of(Levels(-2.6, 9.0, 0.0, 3, (-2.6, 0.1), least_ratio=k**2), Tuning())
        for k in (0, 0.6)
    )
    assert lucky.bar < 0.6 and known.bar > 3


def test_a_front_that_no_degree_resolves_shows_in_the_ratio(monkeypatch):
    """The state is odd about the front, so its integral is exact at every degree."""
    ratios = []

    def note(given):
        ((before, last),) = (each.changes for each in given.calibration.states["space"].values())
        ratios.append(last / before)
        return []

    monkeypatch.setattr("gark_fem.reliability.assessment.CHECKS", [note])
    for steepness in (1.0, 40.0):
        p = parts(fd.UnitIntervalMesh(5))
        start = fd.tanh(fd.Constant(steepness) * (p.x - 0.5))
        gark_fem.estimate(heat(p, initial=start, t_span=(0, 1e-5), dt=5e-6), enrich="p")
    assert ratios[0] < 0.3 < 0.5 < ratios[1]
