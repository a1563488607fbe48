"""Levels that agree on a false solution: beyond a pole, without a wave, or in another basin."""

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import ode
from firedrake import dx
from pytest import approx
from scipy.integrate import solve_ivp

import gark_fem
from gark_fem import Goal, OdeGoal, PointValue, SteadyProblem
from gark_fem.reliability.checks.damping import DampedOscillation
from gark_fem.reliability.checks.poles import CrossedPole
from gark_fem.reliability.checks.waves import LostWave


def on_a_line(cells, diffusivity, reaction, ends, goal=lambda u: u * dx):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(cells), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    diffusion = -fd.Constant(diffusivity) * u.dx(0) * v.dx(0) * dx
    return SteadyProblem(
        u,
        physics={"diffusion": diffusion, "reaction": reaction(u) * v * dx},
        bcs=[fd.DirichletBC(V, fd.Constant(value), end) for end, value in ends.items()],
        goal=Goal(final=goal(u)),
    )


def duct(k, cells=8):
    """u'' + k²u = 0 has the solution cos kx."""
    ends, square = {1: 1, 2: np.cos(k)}, fd.Constant(k**2)
    return on_a_line(cells, 1, lambda u: square * u, ends, lambda u: PointValue(u, 0.7))


def uptake(denominator, dt=0.125):
    """A substrate is used up at t = 0.3. With a denominator K + y, less than 1e-100 is left."""
    return ode(lambda t, y: -y / denominator(y), 0.3, dt)


def doubts(result):
    return set(map(type, result.error.verdict.doubts))


def test_a_step_over_a_pole_is_shortened_until_it_stays_clear():
    result = gark_fem.converge(uptake(lambda y: 0.002 + y), 0.01)
    assert CrossedPole in doubts(result.cycles[0])
    assert result.converged and result.corrected_goal == approx(0, abs=0.01)


@pytest.mark.parametrize(
    "slope",
    [
        lambda t, y: -y / (1e-4 + abs(y)),
        lambda t, y: -y / np.expm1(y),
        lambda t, y: -1.0 - (y > 0),
        lambda t, y: -1 - np.sqrt(abs(y)),
    ],
    ids=["saturation", "removable", "jump", "cusp"],
)
def test_a_bounded_physics_has_no_pole(slope):
    assert CrossedPole not in doubts(gark_fem.estimate(ode(slope, 0.3), calibrate=False))


@pytest.mark.parallel([1, 2])
def test_a_steady_state_may_lie_across_a_pole():
    """Michaelis and Menten's slab has a dead core, at whose edge coarse cells undershoot."""

    def slab(saturation):
        K = fd.Constant(saturation)
        problem = on_a_line(16, 1, lambda u: -50 * u / (K + u), {2: 1})
        return gark_fem.estimate(problem, calibrate=False)

    assert CrossedPole in doubts(slab(0.01))
    assert CrossedPole not in doubts(slab(0.1))


@pytest.mark.parallel([1, 2])
def test_a_wave_that_the_cells_cannot_carry_is_resolved():
    result = gark_fem.converge(duct(150), rtol=0.01)
    assert LostWave in doubts(result.cycles[0])
    assert result.converged and result.corrected_goal == approx(np.cos(105), rel=0.01)


def test_growth_along_a_flow_is_no_wave():
    result = gark_fem.estimate(on_a_line(20, 1e-9, lambda u: u - u.dx(0), {1: 1}))
    assert result.error.trusted
    assert result.corrected_goal == approx(np.e - 1, abs=result.error.error_bar)


def test_two_levels_that_settle_in_the_same_wrong_basin_are_not_enough():
    """A phase-locked loop slips three cycles after a step in frequency. Long steps slip two."""

    def slope(t, y):
        return np.array([y[1], -2.828 * np.cos(y[0]) * y[1] - 4 * np.sin(y[0])])

    exact = solve_ivp(slope, (0, 40), [0, 8], rtol=1e-10, atol=1e-10).y[0, -1]
    problem = ode(slope, [0.0, 8.0], 1.0, t_span=(0, 40))
    result = gark_fem.converge(problem, rtol=0.01)
    assert result.converged and result.corrected_goal == approx(exact, rel=0.01)


def heating(source, cooled):
    """The last unknown is a temperature, which the square of the one before it raises."""
    return lambda t, y: np.array([*source(t, y), cooled * (20 - y[-1]) + y[-2] ** 2])


@pytest.mark.parametrize(
    ("slope", "initial"),
    [
        (heating(lambda t, y: [50 * y[0] * (1 - y[0])], 0.2), [1e-6, 25]),
        (heating(lambda t, y: [y[1], 2 * y[1] - 400 * y[0] - y[1] ** 3], 0.2), [1e-4, 0, 25]),
        (heating(lambda t, y: [y[1], -400 * y[0]], 0.2), [0.02, 0, 25]),
        (
            heating(lambda t, y: [y[1], -400 * (1 + np.cos(40 * t) / 3) * y[0] - y[1] ** 3], 0.2),
            [1e-4, 0, 25],
        ),
    ],
    ids=["growth", "flutter", "ringing", "parametric resonance"],
)
def test_the_bar_holds_what_a_wiped_out_mode_would_have_driven(slope, initial):
    exact = solve_ivp(slope, (0, 10), initial, rtol=1e-8, atol=1e-14).y[-1, -1]
    goal = OdeGoal(final=lambda t, y: y[-1])
    result = gark_fem.estimate(
        ode(slope, initial, 2.0, t_span=(0, 10), goal=goal, implicit=["rate"])
    )
    assert DampedOscillation in doubts(result)
    assert 0.1 < abs(result.corrected_goal - exact) < result.error.error_bar


def test_a_wiped_out_mode_may_outgrow_the_state():
    result = gark_fem.converge(
        ode(lambda t, y: 200 * (y - y**3), 1e-9, 0.5, implicit=["rate"]), 0.1
    )
    assert result.converged and result.corrected_goal == approx(1, abs=0.1)


def test_degrees_that_agree_at_one_point_of_an_unresolved_cell_are_not_enough():
    """A wheel presses a rail on an elastic bed down by 1 / (4b³), here with b = 70."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(3), "CG", 1)
    w = fd.Function(V * V)
    (u, M), (v, q) = fd.split(w), fd.TestFunctions(V * V)
    physics = {
        "bending": (u.dx(0) * q.dx(0) - M.dx(0) * v.dx(0) - M * q) * dx,
        "bed": -fd.Constant(4 * 70**4) * u * v * dx,
        "wheel": v * fd.ds(1),
    }
    problem = SteadyProblem(w, physics=physics, goal=Goal(final=PointValue(u, 0.0)))
    result = gark_fem.converge(problem, rtol=0.05)
    assert result.converged and result.corrected_goal * 4 * 70**3 == approx(1, rel=0.05)
