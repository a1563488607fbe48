"""Error bars where the data or the goal jumps inside a cell or a step."""

import math

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import ode
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal
from gark_fem.reliability.effort import Effort
from gark_fem.reliability.richardson import Levels, tail_of
from gark_fem.tuning import Tuning

PLACES = [0.324, *np.random.default_rng(0).uniform(0.1, 0.9, 3)]


def assert_holds(result, exact, widest):
    assert result.error.trusted
    assert abs(exact - result.corrected_goal) <= result.error.error_bar < widest


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("datum", ["initial", "source"])
def test_a_step_in_a_closed_rod(place, datum):
    """The total ends as the length of the step."""
    p = parts(fd.UnitIntervalMesh(10))
    step = fd.conditional(p.x < fd.Constant(place), 1, 0)
    problem = (
        heat(p, initial=step) if datum == "initial" else heat(p, step * p.v * fd.dx, initial=0)
    )
    assert_holds(gark_fem.estimate(problem), place, 0.01)


@pytest.mark.parametrize("time", PLACES)
def test_a_switch_that_is_not_named_in_jumps(time):
    assert_holds(gark_fem.estimate(ode(lambda t, y: 0 * y + (t < time), 0.0)), time, 0.02)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("datum", ["source", "goal"])
def test_a_step_that_all_quadrature_points_take_for_a_side_of_a_cell(datum, dimension):
    p = parts(fd.UnitIntervalMesh(10) if dimension == 1 else fd.UnitSquareMesh(4, 4))
    place = fd.Constant(0.5 + 1e-5 * 10**dimension)
    step = fd.conditional(p.x < place, 1, 0)
    problem = heat(p, step * p.v * fd.dx, initial=0)
    if datum == "goal":
        problem = heat(p, initial=1, goal=Goal(final=step * p.u * fd.dx))
    result = gark_fem.estimate(problem)
    assert abs(float(place) - result.corrected_goal) <= result.error.error_bar < 0.05
    place.assign(0.5)
    assert_holds(gark_fem.estimate(problem), 0.5, 1e-9)


@pytest.mark.parametrize("datum", ["source", "goal"])
def test_a_mesh_too_large_to_sample_remembers_that_its_data_jumps(datum, monkeypatch):
    sampled = iter([4])
    monkeypatch.setattr(Effort, "_affordable_halvings", lambda *_: next(sampled, 0))
    p = parts(fd.UnitIntervalMesh(10))
    step = fd.conditional(p.x < fd.Constant(0.5001), 1, 0)
    problem = heat(p, step * p.v * fd.dx, initial=0)
    if datum == "goal":
        problem = heat(p, initial=1, goal=Goal(final=step * p.u * fd.dx))
    result = gark_fem.adapt(problem, 1e-3, calibrate=False)
    assert result.converged and "sampling of data in space" in result.error.verdict.skipped
    assert abs(0.5001 - result.corrected_goal) <= result.error.error_bar


@pytest.mark.parametrize("time", [0.5 - 1e-4, 0.5 + 1e-4])
def test_a_switch_just_beside_the_end_of_a_step(time):
    problem = ode(lambda t, y: 0 * y + (t < time), 0.0)
    result = gark_fem.estimate(problem, dt=0.25, method="gauss4")
    assert abs(time - result.corrected_goal) <= result.error.error_bar < 1e-3


def test_adapt_finds_a_switch_just_beside_the_end_of_a_step():
    problem = ode(lambda t, y: 0 * y + (t < 0.5001), 0.0)
    assert_holds(gark_fem.adapt(problem, 1e-5, dt=0.25, method="gauss4"), 0.5001, 1e-5)


def test_a_lucky_last_change_does_not_narrow_the_bar():
    tail = tail_of(Levels(1.0, 1.0, 0.25, changes=(1.0, -0.5, 0.25, 0.0)), Tuning())
    assert tail.value == -0.25 and tail.bar >= 0.125


def test_rounding_is_not_taken_for_narrow_data():
    p = parts(fd.IntervalMesh(8, 5e-6))
    problem = heat(
        p,
        mass=p.x**2 * p.u * p.v * fd.dx,
        physics={"diffusion": -3e-14 * p.x**2 * p.u.dx(0) * p.v.dx(0) * fd.dx},
        initial=25000,
        goal=Goal(final=3 * p.x**2 * p.u / 5e-6**3 * fd.dx),
        t_span=(0, 1100),
        dt=50,
    )
    assert_holds(gark_fem.estimate(problem), 25000, 1e-4)


def test_an_unstable_third_level_takes_shorter_steps():
    """Upwind DG carries a wave once around a ring, on steps that suit two levels but not three."""
    mesh = fd.PeriodicUnitIntervalMesh(10)
    space, (x,), n = (
        fd.FunctionSpace(mesh, "DG", 1),
        fd.SpatialCoordinate(mesh),
        fd.FacetNormal(mesh),
    )
    u, v, out = fd.Function(space), fd.TestFunction(space), fd.max_value(n[0], 0)
    form = u * v.dx(0) * fd.dx - fd.jump(v) * fd.jump(out * u) * fd.dS
    problem = gark_fem.Problem(
        u,
        fd.Constant(0.0),
        physics={"advection": form},
        initial=fd.sin(2 * math.pi * x),
        goal=Goal(final=u**2 * fd.dx),
        t_span=(0, 1),
        dt=1 / 100,
    )
    assert_holds(gark_fem.estimate(problem), 0.5, 0.02)


def test_an_unstable_reference_corrects_nothing():
    p = parts(fd.UnitIntervalMesh(8))
    changes = {"implicit": [], "t_span": (0, 0.2), "dt": 0.0025}
    result = gark_fem.estimate(heat(p, goal=Goal(final=p.u**2 * fd.dx), **changes), calibrate=False)
    assert abs(result.error.total) > 1e10 and not result.error.trusted
    assert result.corrected_goal == result.goal


def test_skipped_checks_are_named_beside_the_verdict():
    whole, partial = (gark_fem.estimate(heat(), calibrate=each) for each in (None, False))
    assert whole.to_dict()["skipped_checks"] == [] and "skipped" not in str(whole)
    assert "third level in space" in partial.to_dict()["skipped_checks"]
    assert "yes, but some checks were skipped" in str(partial)


def test_smooth_data_on_long_steps_is_not_taken_for_erratic():
    problem = ode(lambda t, y: 1e3 * (math.sin(3 * t) - y) + 3 * math.cos(3 * t), 0.0)
    result = gark_fem.estimate(problem, method="radau5")
    assert_holds(result, math.sin(3), abs(math.sin(3) - result.goal) / 10)


def test_a_kink_beside_a_node_is_found_once_the_smooth_errors_are_gone():
    p, place = parts(fd.UnitIntervalMesh(10)), 0.502
    source = fd.max_value(fd.Constant(place) - p.x, 0) * p.v * fd.dx
    result = gark_fem.converge(heat(p, source, initial=fd.exp(3 * p.x)), 1e-7)
    assert_holds(result, (math.exp(3) - 1) / 3 + place**2 / 2, 1e-7)


def test_the_derivative_of_a_kink_is_a_jump():
    p, place = parts(fd.UnitIntervalMesh(10)), 0.5 + 1e-4
    source = -fd.max_value(fd.Constant(place) - p.x, 0).dx(0) * p.v * fd.dx
    result = gark_fem.estimate(heat(p, source, initial=0))
    assert abs(place - result.corrected_goal) <= result.error.error_bar < 0.05


@pytest.mark.parametrize("place", [0.324, 0.5094573])
def test_a_jump_in_the_diffusivity_of_a_stiff_problem(place):
    """The rod ends in its steady state, in which the flux is the same in both layers."""
    p = parts(fd.UnitIntervalMesh(10))
    layered = fd.conditional(p.x < fd.Constant(place), 10, 40)
    physics = {"diffusion": -layered * p.u.dx(0) * p.v.dx(0) * fd.dx + 10 * p.v * fd.ds(2)}
    problem = heat(p, physics=physics, initial=0, bcs=fd.DirichletBC(p.V, 0, 1), dt=0.125)
    exact = place - place**2 / 2 + (1 - place) ** 2 / 8
    assert_holds(gark_fem.converge(problem, 1e-6), exact, 1e-6)


def test_two_degrees_do_not_share_the_quadrature_error_of_a_flux():
    V = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1)
    u, v, (x, _) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    physics = {
        "conduction": -fd.inner(fd.grad(u), fd.grad(v)) * fd.dx,
        "flux": fd.exp(-(((x - 0.37) / 0.08) ** 2)) * v * fd.ds(4),
    }
    problem = gark_fem.SteadyProblem(
        u, physics=physics, bcs=fd.DirichletBC(V, 0, 3), goal=gark_fem.Goal(final=u * fd.dx)
    )
    result = gark_fem.converge(problem, 1e-4)
    assert result.converged
    assert abs(result.corrected_goal - 0.04 * np.pi**0.5) <= result.error.error_bar


def spot(mesh, centre=0.66, width=0.02, dipole=False):
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v, (x,) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
    s, width = (x - fd.Constant(centre)) / fd.Constant(width), fd.Constant(width)
    source = fd.exp(-(s**2)) / width / np.pi**0.5 * (2 * s / width if dipole else 1)
    return gark_fem.SteadyProblem(
        u,
        physics={"loss": -(u.dx(0) * v.dx(0) + u * v) * fd.dx, "source": source * v * fd.dx},
        bcs=fd.DirichletBC(V, 0, "on_boundary"),
        goal=Goal(final=u * fd.dx),
    )


def test_two_degrees_that_misread_a_dipole_alike_are_found_out():
    result = gark_fem.converge(spot(fd.UnitIntervalMesh(3), dipole=True), rtol=0.05)
    assert_holds(result, -np.sinh(0.16) / np.cosh(0.5) * np.exp(0.02**2 / 4), 0.01)


@pytest.mark.parametrize("centres", [[0.2, 0.43, 0.81], np.linspace(0.1, 0.34, 7).round(2)])
def test_a_narrow_source_is_sampled_in_the_last_cycle(centres):
    given = {"mesh": fd.UnitIntervalMesh(4), "rtol": 0.01, "settings": {"width": 0.004}}
    results = gark_fem.sweep(spot, {"centre": centres}, **given).results
    for centre, result in zip(centres, results, strict=True):
        exact = 1 - np.cosh(centre - 0.5) / np.cosh(0.5) * np.exp(0.004**2 / 4)
        assert_holds(result, exact, 0.01 * exact)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("edge", "widest"), [(0.255, 0.1), (0.25, 1e-6)])
def test_a_heater_whose_edge_lies_just_beside_a_line_of_a_mesh_in_three_dimensions(edge, widest):
    """The total is the heater's area. The mesh is too large to be halved three times."""
    V = fd.FunctionSpace(mesh := fd.UnitCubeMesh(8, 8, 4), "CG", 1)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
    heater = fd.conditional(x[0] < fd.Constant(edge), 1, 0) * v * fd.ds(6)
    problem = gark_fem.SteadyProblem(
        u,
        physics={"loss": -(fd.inner(fd.grad(u), fd.grad(v)) + u * v) * fd.dx, "heater": heater},
        goal=Goal(final=u * fd.dx),
    )
    result = gark_fem.estimate(problem, enrich="p")
    assert abs(edge - result.corrected_goal) <= result.error.error_bar < widest
