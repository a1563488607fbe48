"""Goals and physics that jump where the state crosses a threshold."""

import math

import firedrake as fd
import pytest
from adaptivity.cases import ode
from firedrake import And, Constant, conditional, dx
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, OdeGoal, PointValue

LENGTH = 1 - 2 * math.asin(math.e / 4) / math.pi
# y' = 1 − y + 3 H(y − 0.43) from y = 0, at t = 1.
IGNITED = 4 - (4 - 0.43) / 0.57 / math.e


def cooling(goal, dimension=1):
    """u = e^−t sin(πx), and times sin(πy) on a square."""
    p = parts(fd.UnitIntervalMesh(8) if dimension == 1 else fd.UnitSquareMesh(8, 8))
    p.limit = Constant(0.25)
    return heat(
        p,
        physics={"diffusion": Constant(1 / dimension / math.pi**2) * p.diffusion},
        initial=math.prod(fd.sin(math.pi * x) for x in fd.SpatialCoordinate(p.mesh)),
        bcs=fd.DirichletBC(p.V, 0, "on_boundary"),
        goal=goal(p),
        parameters={"limit": p.limit},
        dt=0.1,
    )


def area(p):
    return Goal(final=conditional(p.u > p.limit, 1, 0) * dx)


def duration(p):
    return Goal(running=PointValue(conditional(p.u > 2 * p.limit, 1, 0), [0.5]))


def assert_closes(result):
    assert result.goal + result.error.total == pytest.approx(result.reference_goal, abs=1e-10)


@pytest.mark.parametrize(
    ("goal", "dimension", "exact", "tol"),
    [(area, 1, LENGTH, 1e-4), (area, 2, 0.22297, 1e-2), (duration, 1, math.log(2), 1e-3)],
)
def test_the_area_and_the_time_above_a_threshold(goal, dimension, exact, tol):
    result = gark_fem.adapt(cooling(goal, dimension), tol)
    assert result.converged and abs(exact - result.goal) < tol
    first = result.cycles[0]
    assert_closes(first)
    assert first.error.space["diffusion"] > 0.3 * (exact - first.goal) > 0


@pytest.mark.parametrize(
    ("goal", "slope"),
    [(area, -2 * math.e / math.pi / math.sqrt(1 - math.e**2 / 16)), (duration, -4)],
)
def test_the_derivative_by_the_threshold(goal, slope):
    problem = cooling(goal)
    assert gark_fem.gradient(problem).parameters["limit"].dual == pytest.approx(slope, rel=0.2)
    verified = gark_fem.verify(problem)
    assert {check.status for check in [*verified.taylor, *verified.identity]} == {"ok"}


@pytest.mark.parametrize(
    ("integrand", "exact"),
    [
        (lambda u: conditional(And(u > 1.3, u < 1.31), 1, 0), 0.01),
        (lambda u: fd.sign(u - 1.3), 0.4),
        (lambda u: conditional(2 * conditional(u > 1.3, 1, 0) > 1, 1, 0), 0.7),
        (lambda u: conditional(u >= 1.3, 1 + fd.sqrt(u - 1.3), 0), 0.7 + 0.7**1.5 / 1.5),
        (lambda u: conditional(0 * u + fd.min_value(u, 1) > 1, 1, 0) + u, 1.5),
    ],
)
def test_the_level_set_is_found_inside_a_cell(integrand, exact):
    """The state stays 1 + x."""
    p = parts()
    problem = heat(
        p, physics={"diffusion": Constant(0) * p.v * dx}, goal=Goal(final=integrand(p.u) * dx)
    )
    assert gark_fem.solve(problem).goal == pytest.approx(exact, abs=3e-4)


def test_the_level_set_is_found_whatever_the_rule():
    p = parts()
    goal = Goal(final=conditional(p.u > 1.3, 1, 0) * dx(scheme="canonical", degree=1))
    problem = heat(p, physics={"diffusion": Constant(0) * p.diffusion}, goal=goal)
    assert gark_fem.solve(problem).goal == pytest.approx(0.7, abs=2e-3)


@pytest.mark.parametrize("mean", [fd.avg, lambda u: u], ids=["restricted", "continuous"])
def test_the_level_set_is_found_on_an_interface(mean):
    square = fd.UnitSquareMesh(2, 2)
    marker = fd.Function(fd.FunctionSpace(square, "HDiv Trace", 0))
    marker.interpolate(conditional(abs(fd.SpatialCoordinate(square)[1] - 0.5) < 0.01, 1, 0))
    p = parts(fd.RelabeledMesh(square, [marker], [9]))
    goal = Goal(final=conditional(mean(p.u) > 1.3, 1, 0) * fd.dS(9))
    result = gark_fem.gradient(heat(p, physics={"diffusion": Constant(0) * p.diffusion}, goal=goal))
    assert result.goal == pytest.approx(0.7, abs=5e-3)
    assert result.initial.dual.dat.data_ro.sum() == pytest.approx(1, rel=0.1)


def test_a_physics_whose_derivative_is_zero():
    p = parts()
    problem = heat(p, conditional(fd.ne(p.u, -1), 1, 0) * p.v * dx, implicit=["diffusion", "extra"])
    assert gark_fem.solve(problem).goal == pytest.approx(2.5)


def test_a_conditional_that_is_continuous_is_left_as_firedrake_reads_it():
    p, limit = parts(), Constant(1.3)
    form = conditional(p.u > limit, 2 * (p.u - limit) + 1, 1) * dx
    result = gark_fem.solve(
        heat(p, physics={"diffusion": Constant(0) * p.v * dx}, goal=Goal(final=form))
    )
    p.u.assign(result.state)
    assert result.goal == pytest.approx(fd.assemble(form), rel=1e-14)


def test_an_ignition_front():
    """McKean's wave for u_t = k u_xx − u + H(u − 1/5) has the speed 3 √k / 2."""
    p, root = parts(fd.UnitIntervalMesh(12)), 0.15
    xi = (p.x - 0.3) / root - 1.5 * p.t
    wave = conditional(xi < 0, 1 - 0.8 * fd.exp(xi / 2), 0.2 * fd.exp(-2 * xi))
    physics = {
        "diffusion": root**2 * p.diffusion - p.u * p.v * dx,
        "ignition": conditional(p.u > 0.2, 1, 0) * p.v * dx,
    }
    bc = fd.DirichletBC(p.V, wave, "on_boundary")
    result = gark_fem.adapt(heat(p, physics=physics, initial=wave, bcs=bc, dt=0.1), 2e-3)
    behind = 0.525 - 1.6 * root * (1 - math.exp(-0.525 / root / 2))
    exact = behind + 0.1 * root * (1 - math.exp(-2 * 0.475 / root))
    assert result.converged and abs(exact - result.goal) < 2e-3
    assert_closes(result.cycles[0])
    assert abs(result.cycles[0].error.space["ignition"]) > 0.1 * abs(exact - result.cycles[0].goal)


def test_a_field_that_ignites_everywhere_at_once():
    p = parts()
    problem = heat(p, (1 - p.u + conditional(p.u > 0.43, 3, 0)) * p.v * dx, initial=0, dt=0.1)
    result = gark_fem.adapt(problem, 1e-2)
    assert result.converged and abs(IGNITED - result.goal) < 1e-2
    with pytest.raises(gark_fem.InputError, match="state decides when there is a jump"):
        gark_fem.gradient(problem)


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (ode(lambda t, y: 1 - y + 3.0 * (y > 0.43), 0.0), IGNITED),
        (ode(lambda t, y: -y, goal=OdeGoal(running=lambda t, y: float(y[0] > 0.5))), math.log(2)),
    ],
)
def test_python_functions_that_jump(problem, exact):
    result = gark_fem.adapt(problem, 3e-3)
    assert result.converged and abs(exact - result.goal) < 3e-3
    for cycle in result.cycles:
        assert_closes(cycle)


@pytest.mark.parametrize(
    ("cells", "steps", "rate", "end", "share", "point"),
    [
        pytest.param(30, 17, 1.005313, 0.778045, 0.828624, None, id="quadrature"),
        pytest.param(27, 14, 0.642697, 0.81244, 0.150252, None, id="quadrature-to-level-4"),
        pytest.param(9, 21, 1.797516, 0.699826, 0.297066, None, id="interpolation-in-space"),
        pytest.param(29, 18, 1.052496, 0.924638, 0.365027, 0.63725, id="interpolation-in-time"),
    ],
)
def test_levels_that_agree_by_luck(cells, steps, rate, end, share, point):
    """In each case the named erratic error hardly changes between the second and third level."""
    p = parts(fd.UnitIntervalMesh(cells), degree=2)
    if point is None:
        p.limit, exact = Constant(share * math.exp(-rate * end)), 1 - 2 * math.asin(share) / math.pi
        goal = area(p)
    else:
        limit = Constant(math.sin(math.pi * point) * math.exp(-rate * end * share))
        goal, exact = Goal(running=PointValue(conditional(p.u > limit, 1, 0), [point])), end * share
    problem = heat(
        p,
        physics={"diffusion": Constant(rate / math.pi**2) * p.diffusion},
        initial=fd.sin(math.pi * p.x),
        bcs=fd.DirichletBC(p.V, 0, "on_boundary"),
        goal=goal,
        t_span=(0, end),
        dt=end / steps,
    )
    result = gark_fem.estimate(problem, method="ark4")
    assert result.error.trusted
    assert abs(exact - result.corrected_goal) <= result.error.error_bar < abs(exact - result.goal)
