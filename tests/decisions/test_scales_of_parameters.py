"""Derivatives by the parameters of an ODE whose sizes say little about their effects."""

import math

import numpy as np
import pytest
from pytest import approx

import gark_fem
from gark_fem import (
    OdeGoal,
    OdeProblem,
    Sensitivity,
)


@pytest.mark.parametrize("k", [1e-20, -1e-14, 1e-9])
def test_a_parameter_that_is_all_but_zero_in_a_function_of_real_numbers(k):
    problem = OdeProblem(
        physics={"decay": lambda t, y, k: [-math.fsum([1, k]) * y[0]]},
        initial=[1.0],
        parameters={"k": k},
        goal=Sensitivity(OdeGoal(final=lambda t, y: y[0]), "k"),
        t_span=(0, 1),
        dt=0.1,
    )
    result = gark_fem.converge(problem, 1e-3)
    assert result.converged and result.corrected_goal == approx(-math.exp(-1), abs=1e-3)


@pytest.mark.parametrize(("size", "b"), [(1.0, 5e-17), (1.0, 1e-9), (1e7, 1e-2)])
def test_a_parameter_that_is_tiny_beside_the_state_inside_a_modulus(size, b):
    def drag(goal):
        physics = {"drag": lambda t, y, b: -abs(y - b) * (y - b) / size}
        return OdeProblem(
            physics=physics, initial=[size], parameters={"b": b}, goal=goal, t_span=(0, 2), dt=0.1
        )

    final = OdeGoal(final=lambda t, y: y[0])
    result = gark_fem.converge(drag(Sensitivity(final, "b")), 1e-5)
    assert result.converged and result.corrected_goal == approx(8 / 9, abs=1e-5)
    assert gark_fem.gradient(drag(final)).parameters["b"].dual == approx(8 / 9, abs=1e-2)


@pytest.mark.parametrize("exp", [np.exp, math.exp])
@pytest.mark.parametrize(("k", "unit"), [(0.0, 1e-17), (1.0, 1e-17), (0.0, 3e13)])
def test_a_parameter_whose_size_is_no_guide_to_its_effect(exp, k, unit):
    def decay(goal):
        physics = {"decay": lambda t, y, k: -exp(k * unit * t) * y}
        given = {"implicit": ["decay"], "initial": [1.0], "t_span": (0, 1), "dt": 0.1}
        return OdeProblem(physics=physics, parameters={"k": k}, goal=goal, **given)

    final, exact = OdeGoal(final=lambda t, y, k: y[0] + k * unit), unit * (1 - 0.5 / math.e)
    assert gark_fem.gradient(decay(final)).parameters["k"].dual == approx(exact, rel=1e-2, abs=0)
    result = gark_fem.estimate(decay(Sensitivity(final, "k")))
    assert abs(result.corrected_goal - exact) <= result.error.error_bar < 1e-2 * exact


@pytest.mark.parametrize(("heat", "unit"), [(0.0, 1.0), (1e-17, 1.0), (0.0, 1e-15)])
def test_a_parameter_at_zero_that_disturbs_a_state_at_rest(heat, unit):
    def room(goal):
        physics = {"all": lambda t, y, heat: [unit * heat - math.fsum([y[0], -293])]}
        given = {"initial": [293.0], "t_span": (0, 2), "dt": 0.2, "parameters": {"heat": heat}}
        return OdeProblem(physics=physics, goal=goal, **given)

    final, exact = OdeGoal(final=lambda t, y: y[0]), unit * (1 - math.exp(-2))
    assert gark_fem.solve(room(Sensitivity(final, "heat"))).goal == approx(exact, rel=0.01, abs=0)
    assert gark_fem.gradient(room(final)).parameters["heat"].dual == approx(exact, rel=0.01, abs=0)


def test_a_parameter_at_zero_that_is_also_added_to_a_larger_number():
    problem = OdeProblem(
        physics={"all": lambda t, y, m: [m - math.fsum([y[0], -(0.5 + m)])]},
        initial=[0.5],
        parameters={"m": 0.0},
        goal=OdeGoal(final=lambda t, y: y[0]),
        t_span=(0, 1),
        dt=0.1,
    )
    assert gark_fem.gradient(problem).parameters["m"].dual == approx(2 - 2 / math.e, rel=0.01)


def test_a_long_step_does_not_pass_over_a_dead_band():
    def heater(t, y, target):
        return [1 + math.copysign(max(abs(target - y[0]) - 0.5, 0), target - y[0])]

    problem = OdeProblem(
        physics={"heater": heater},
        initial=[300.0],
        parameters={"target": 300.1},
        goal=OdeGoal(final=lambda t, y: y[0]),
        t_span=(0, 0.2),
        dt=0.1,
    )
    assert gark_fem.gradient(problem).parameters["target"].dual == 0


def test_a_tiny_parameter_keeps_the_structure_on_its_own_scale():
    problem = OdeProblem(
        physics={"gain": lambda t, y, p: [1e12 * p + math.sin(1e12 * p), max(p, 2e-12) * 1e12]},
        initial=[0.0, 0.0],
        parameters={"p": 1e-12},
        goal=OdeGoal(final=lambda t, y: y[0] + y[1]),
        t_span=(0, 1),
        dt=0.5,
    )
    assert gark_fem.gradient(problem).parameters["p"].dual == approx(1e12 * (1 + math.cos(1)))
