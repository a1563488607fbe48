"""A derivative follows a jump or a kink that moves, or is refused by name."""

import math
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import decay, ode
from firedrake import dx
from pytest import approx
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, InputError, OdeGoal, PointValue, TimeSeries
from gark_fem.fem.forms.plateaus import goals_with_flat_thresholds
from gark_fem.fem.problem.checks import checked


@pytest.mark.parametrize("job", [gark_fem.gradient, gark_fem.verify])
@pytest.mark.parametrize(
    "change",
    [
        lambda p, k: {"extra": fd.conditional(p.t < k, 1, 0) * p.v * dx},
        lambda p, k: {"extra": fd.sign(p.x - k) * p.v * dx},
        lambda p, k: {"extra": abs(p.t - k) / (p.t - k) * p.v * dx},
        lambda p, k: {"extra": (p.t - k) / (fd.sqrt((p.t - k) ** 2) + 1e-30) * p.v * dx},
        lambda p, k: {"goal": Goal(running=PointValue(p.u.dx(0), [k * p.t]))},
        lambda p, k: {"extra": fd.max_value(0, p.x - k).dx(0) * p.v * dx},
        lambda p, k: {"extra": fd.grad(abs(p.x - k))[0] * p.v * dx},
        lambda p, k: {"extra": fd.sqrt((p.x - k) ** 2).dx(0) * p.v * dx},
        lambda p, k: {"initial": fd.conditional(fd.And(p.x > 0.1, p.x < k), 1, 0)},
        lambda p, k: {"extra": k * p.v * dx, "goal": Goal(running=p.u * dx, window=(0, k))},
    ],
)
def test_a_parameter_that_moves_a_jump_is_refused_by_name(job, change):
    p, edge = parts(), fd.Constant(0.3)
    with pytest.raises(InputError, match="'edge' moves a jump"):
        job(heat(p, **change(p, edge), parameters={"edge": edge}))


def test_a_parameter_that_moves_a_kink_or_scales_a_jump_has_its_derivative():
    """The heat that a half wave of the length `stop` adds is 2 · stop / π."""
    p, stop, power = parts(), fd.Constant(0.3), fd.Constant(1.0)
    wave = fd.conditional(p.t < stop, fd.sin(fd.pi * p.t / stop), 0)
    extra = (wave + fd.conditional(p.t < 0.3, power, 0)) * p.v * dx
    problem = heat(p, extra, jumps=[0.3], dt=0.02, parameters={"stop": stop, "power": power})
    found = gark_fem.gradient(problem, method="radau5").parameters
    assert (found["stop"].dual, found["power"].dual) == approx((2 / math.pi, 0.3))


def test_the_slope_of_a_squared_kink_has_its_derivative():
    p, edge = parts(), fd.Constant(0.5)
    slope = (fd.max_value(0, p.x - edge) ** 2).dx(0)
    found = gark_fem.gradient(heat(p, slope * p.v * dx, parameters={"edge": edge}))
    assert found.parameters["edge"].dual == approx(-1)


def test_the_slope_of_a_kink_in_the_state_is_a_threshold():
    """Here u = 1 + x, so the goal is 2 − level."""
    p, level = parts(), fd.Constant(1.4)
    given = {"goal": Goal(final=fd.max_value(0, p.u - level).dx(0) * dx), "implicit": []}
    still = heat(
        p, physics={"none": fd.Constant(0) * p.v * dx}, parameters={"level": level}, **given
    )
    found = gark_fem.gradient(still)
    assert (found.goal, found.parameters["level"].dual) == approx((0.6, -1), rel=0.02)


def test_a_front_that_is_written_as_the_slope_of_a_kink_has_the_right_speed():
    """Stefan's problem is compared with finite volumes."""
    x = (np.arange(100) + 0.5) / 100
    u = 1 + x
    for _ in range(4000):
        u += np.diff(np.r_[0, np.diff(np.maximum(0, u - 1.41)), 0]) / 4
    p = parts(fd.UnitIntervalMesh(20))
    physics = {"diffusion": -fd.max_value(0, p.u - 1.41).dx(0) * p.v.dx(0) * dx}
    stefan = heat(p, physics=physics, goal=Goal(final=p.x * p.u * dx), t_span=(0, 0.1), dt=0.005)
    assert gark_fem.solve(stefan).goal == approx((x * u).mean(), abs=1e-3)


def test_a_steep_tanh_has_finite_derivatives_far_from_its_switch():
    p, level = parts(), fd.Constant(0.5)
    power = level * fd.tanh((p.u - level) / 1e-4) * p.v * dx
    found = gark_fem.gradient(
        heat(p, power, implicit=["extra"], parameters={"level": level}, dt=0.01, t_span=(0, 0.01))
    )
    assert found.parameters["level"].dual == approx(0.01)


def test_a_bump_whose_width_is_a_parameter_has_its_derivative():
    p, width = parts(fd.UnitIntervalMesh(10)), fd.Constant(0.3)
    bump = fd.conditional(abs(p.x - 0.5) / width < 1, width**2 - (p.x - 0.5) ** 2, 0)
    centre = fd.Constant(0.5)
    wave = fd.conditional(abs(p.x - centre) < 0.2, fd.cos(fd.pi * (p.x - centre) / 0.4) ** 2, 0)
    parameters = {"width": width, "centre": centre}
    found = gark_fem.gradient(heat(p, (bump + wave * p.x) * p.v * dx, parameters=parameters))
    assert [each.dual for each in found.parameters.values()] == approx([4 * 0.3**2, 0.2], rel=1e-4)


@pytest.mark.parametrize("inner", ["rounded", "warm"])
def test_a_function_with_an_inner_iteration_has_its_derivative(inner):
    """Both find z = y, the one to seven digits and the other from its last answer."""
    guess = [1.0]

    def root(y):
        if inner == "rounded":
            return round(float(y), 7)
        for _ in range(8):
            guess[0] -= (guess[0] ** 3 - y**3) / (3 * guess[0] ** 2)
        return guess[0]

    problem = ode(lambda t, y, rate: [-rate * root(y[0])], parameters={"rate": 1.0})
    slope = gark_fem.gradient(problem, method="radau5").parameters["rate"].dual
    assert slope == approx(-1 / math.e, rel=1e-3)


@pytest.mark.parametrize("tanh", [np.tanh, math.tanh])
def test_a_clock_time_as_a_parameter_has_its_derivative(tanh):
    span = {"t_span": (1.7e9 - 4e4, 1.7e9 + 4e4), "parameters": {"stop": 1.7e9}}
    problem = ode(lambda t, y, stop: [tanh((stop - t) / 3600)], 0.0, 1000, **span)
    assert gark_fem.gradient(problem, method="radau5").parameters["stop"].dual == approx(2)


def test_a_jump_that_the_state_or_a_parameter_of_a_function_moves_is_refused():
    def infusion(t, y, stop, dose):
        return dose * (t < stop) - y

    given = {"jumps": [0.7], "dt": 0.05}
    with pytest.raises(InputError, match=r"'stop' moves a jump of the physics 'rate' at t = 0.7"):
        gark_fem.gradient(ode(infusion, 0.0, parameters={"stop": 0.7, "dose": 1.0}, **given))
    fixed = ode(
        lambda t, y, dose: infusion(t, y, 0.7, dose), 0.0, parameters={"dose": 1.0}, **given
    )
    slope = gark_fem.gradient(fixed, method="radau5").parameters["dose"].dual
    assert slope == approx(math.exp(-0.3) - math.exp(-1))
    hidden = ode(lambda t, y, stop: [30 * math.sin(10 * t) + (t < stop)], parameters={"stop": 0.53})
    late = ode(lambda t, y, stop: (t > stop) - 20 * y, 1e4, 0.01, parameters={"stop": 0.935})
    onset = ode(lambda t, y, stop: [1.0 * (t >= stop)], parameters={"stop": 0.0})
    delay = ode(lambda t, y, stop: [1.0 * (t < 0.313 + stop)], parameters={"stop": 1e-12})
    both = ode(lambda t, y, stop: [(t < stop) + 5.0 * (t < 0.5)], parameters={"stop": 0.5})
    cut = decay(goal=OdeGoal(peak=lambda t, y, stop: y[0] * (t > stop)), parameters={"stop": 0.3})
    twins = ode(
        lambda t, y, stop: [(t < stop) + 1.0 * (t < 0.5)], dt=0.25, parameters={"stop": 0.3}
    )
    for problem in (hidden, late, onset, delay, both, cut, twins):
        with pytest.raises(InputError, match="'stop' moves a jump"):
            gark_fem.gradient(problem)
    with pytest.raises(InputError, match=r"state decides .* the goal 'goal' at t = 0.69"):
        gark_fem.gradient(decay(goal=OdeGoal(running=lambda t, y: float(y[0].real > 0.5))))
    p = parts()
    thermostat = heat(p, fd.conditional(p.u < 1.4, 1, 0.1) * p.v * dx, initial=1)
    with pytest.raises(InputError, match=r"state decides .* the physics 'extra'"):
        gark_fem.adjoint(thermostat)


@pytest.mark.parametrize("offset", [0.0, 1e5, 1e9])
def test_an_offset_of_the_state_or_the_time_hides_no_jump(offset):
    def tank(t, y, inflow):
        return inflow - (y - offset) * (1.1 if y[0].real > offset + 0.5 else 1.0)

    above = OdeGoal(running=lambda t, y: y[0] - offset + 0.1 * (y[0].real > offset + 0.5))
    given = {"parameters": {"inflow": 1.0}}
    for problem in (
        ode(tank, offset, **given),
        ode(lambda t, y, inflow: inflow - (y - offset), offset, goal=above, **given),
    ):
        with pytest.raises(InputError, match="state decides"):
            gark_fem.gradient(problem)

    late = {"t_span": (offset, offset + 1)}
    pump = ode(lambda t, y, k: k * (t - offset < k / 2) - y, parameters={"k": 1.1}, **late)
    with pytest.raises(InputError, match=f"'k' moves a jump .* t = {offset + 0.55:.12g}"):
        gark_fem.gradient(pump)

    timed = ode(
        lambda t, y, inflow: inflow * (t < 0.5) - (y - offset), offset, jumps=[0.5], **given
    )
    slope = gark_fem.gradient(timed, method="radau5").parameters["inflow"].dual
    assert slope == approx(math.exp(-0.5) - math.exp(-1), rel=1e-3)


def test_a_height_in_kelvin_has_a_derivative_and_a_handover_has_none():
    log = {"air": TimeSeries(None, [0, 0.3, 0.6, 1], [272, 274, 275], steps=True), "base": 273.15}
    days = ode(lambda t, y, air, base: [max(air - base, 0)], parameters=log)
    assert gark_fem.gradient(days).parameters["base"].dual == approx(-0.7)
    pumps = {"parameters": {"stop": 0.5}, "jumps": [0.5]}
    with pytest.raises(gark_fem.NumericalError, match="'stop' is not finite"):
        gark_fem.gradient(ode(lambda t, y, stop: [1.0 * (t < stop) + (t >= 0.5)], **pumps))


def test_a_peak_on_the_brink_of_a_jump_is_refused_unless_its_time_is_named():
    def rise(peak, **more):
        return ode(lambda t, y: 1 - y, 0.0, 0.1, goal=OdeGoal(peak=peak), **more)

    with pytest.raises(InputError, match="largest where it jumps"):
        gark_fem.converge(rise(lambda t, y: y[0] * (y[0].real < 0.513)), 1e-4)
    result = gark_fem.converge(rise(lambda t, y: y[0] * (t < 0.53), jumps=[0.53]), 1e-4)
    assert result.corrected_goal == approx(1 - math.exp(-0.53), abs=1e-4)


def test_a_threshold_on_a_cellwise_constant_quantity_is_named():
    p = parts()
    state = fd.Function(p.V * fd.FunctionSpace(p.mesh, "DG", 0))
    smooth, flat = fd.split(state)
    integrands = {
        "value": fd.conditional(smooth > 0.43, flat, 0),
        "slope": fd.conditional(smooth.dx(0) > 0.43, 1, 0),
        "cells": fd.conditional(flat > 0.43, 1, 0),
        "kink": fd.conditional(flat > 0.43, flat - 0.43, 0),
    }
    goals = {name: Goal(final=each * dx) for name, each in integrands.items()}
    physics = {"decay": -fd.inner(state, fd.TestFunction(state.function_space())) * dx}
    problem = checked(
        replace(heat(p, goal=goals), u=state, physics=physics, implicit=[], initial=0)
    )
    assert goals_with_flat_thresholds(problem) == ["slope", "cells"]
    result = gark_fem.gradient(
        heat(p, goal=Goal(final=fd.conditional(p.u.dx(0) > 0.43, 1, 0) * dx))
    )
    assert any("constant in each cell" in each for each in result.warnings)


@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_peak_on_a_kink_that_a_parameter_moves_is_refused(on_mesh):
    """An oven ramps up at the rate r to the level a. The lag is largest where the ramp ends."""

    def problem(*names):
        timed = {"t_span": (0, 4), "dt": 0.25, "jumps": [2.0]}
        if not on_mesh:
            return gark_fem.OdeProblem(
                physics={"all": lambda t, y, r=0.5, a=1.0: a * min(r * t, 1) - y},
                initial=[0.0],
                goal=gark_fem.OdeGoal(peak=lambda t, y, r=0.5, a=1.0: a * min(r * t, 1) - y[0]),
                parameters={name: {"r": 0.5, "a": 1.0}[name] for name in names},
                **timed,
            )
        V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
        u, v, t = fd.Function(V), fd.TestFunction(V), fd.Constant(0.0)
        known = {"r": fd.Constant(0.5), "a": fd.Constant(1.0)}
        lag = known["a"] * fd.min_value(known["r"] * t, 1) - u
        given = {"physics": {"all": lag * v * fd.dx}, "goal": gark_fem.Goal(peak=lag * fd.dx)}
        return gark_fem.Problem(u, t, parameters={k: known[k] for k in names}, **given, **timed)

    with pytest.raises(gark_fem.InputError, match="'r' moves the kink at t = 2"):
        gark_fem.gradient(problem("r"))
    result = gark_fem.gradient(problem("a"))
    assert result.parameters["a"].dual == pytest.approx(result.goal)
