"""Plain problems: their functions, derivatives, controls and mistakes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from ode import papers
from scipy.linalg import expm

import gark_fem
from gark_fem import InputError, OdeGoal
from gark_fem.differences import derivative

MATRIX = np.array([[-1.0, 30.0], [-2.0, -3.0]])
LINEAR = papers.plain(lambda t, y: MATRIX @ y, [1.0, 2.0], dt=0.01, method="radau5")


@pytest.mark.parametrize("jacobians", [{}, {"f": lambda t, y: MATRIX}])
def test_the_gradient_of_a_linear_system_is_its_exponential(jacobians):
    result = gark_fem.gradient(replace(LINEAR, jacobians=jacobians))
    assert result.initial.dual == pytest.approx(expm(MATRIX)[0], abs=1e-7)
    assert not result.warnings


def test_a_wrong_jacobian_is_pointed_out():
    result = gark_fem.solve(replace(LINEAR, jacobians={"f": lambda t, y: MATRIX.T}), dt=0.02)
    assert "entry [0, 1] is -2" in result.warnings[0]


@pytest.mark.parametrize(
    ("function", "x", "exact", "accuracy"),
    [
        (lambda x: np.exp(x) - 1, 1e-12, 1 + 1e-12, 1e-15),
        (lambda x: x / (1e-9 + x), 1e-9, 2.5e8, 1e-15),
        (lambda x: np.sqrt(x), 1e-10, 5e4, 1e-15),
        (lambda x: abs(x) * x, -0.7, 1.4, 1e-11),
        (lambda x: np.array([math.sin(x[0])]), 0.3, math.cos(0.3), 1e-11),
        (lambda x: np.cbrt(x), 8.0, 1 / 12, 1e-11),
    ],
)
def test_numerical_derivatives(function, x, exact, accuracy):
    with np.errstate(invalid="ignore"):
        found = derivative(function, np.array([x]), np.ones(1))
    assert found.item() == pytest.approx(exact, rel=accuracy)


@pytest.mark.parametrize(
    ("values", "goal", "weights"),
    [([1.0, 2.0], 1.75, [0.25, 0.75]), ([1.0, 2.0, 4.0], 2.625, [0.125, 0.5, 0.375])],
)
def test_constant_and_linear_controls(values, goal, weights):
    problem = papers.plain(
        lambda t, y, u: u, 0.0, parameters={"u": values}, controls={"u": [0, 0.25, 1]}
    )
    result = gark_fem.gradient(problem)
    assert result.goal == pytest.approx(goal)
    assert result.parameters["u"].dual == pytest.approx(weights)


def test_a_function_cannot_change_the_state():
    def slope(t, y):
        y *= -1
        return y

    assert gark_fem.solve(papers.plain(slope, 1.0), method="rk4").goal == pytest.approx(0.36788)


def test_adapt_reaches_its_tolerance():
    result = gark_fem.adapt("catenary", 1e-3, method="bdf3", dt=0.1)
    assert result.converged and abs(result.goal - papers.CATENARY) < 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"physics": {"f": lambda t, y: [1.0]}}, "'f' must return 2 real numbers"),
        ({"physics": {"f": lambda t, y: None}}, "must return 2 real numbers"),
        ({"physics": {"f": lambda t, y: 1j * y}}, "must return 2 real numbers"),
        ({"physics": {"f": lambda t, y: y[2]}}, r"test_problems.py, line \d+: IndexError"),
        ({"physics": {"f": lambda t, y, rate: y}}, "Unknown parameter 'rate'"),
        ({"physics": {"f": 3}}, "must be a function"),
        ({"physics": [abs]}, "must be a dictionary"),
        ({"implicit": ["g"]}, "in `implicit`"),
        ({"jacobians": {"f": lambda t, y: y}}, "2 × 2 real numbers"),
        ({"initial": [1.0, np.nan]}, "finite real numbers"),
        ({"initial": [[1.0, 2.0]]}, "flat list"),
        ({"goal": lambda t, y: y[0]}, "must be an OdeGoal"),
        ({"goal": OdeGoal()}, "is empty"),
        ({"goal": OdeGoal(lambda t, y: y)}, "must return a number"),
        ({"goal": OdeGoal(running=lambda t, y: y[0], window=(0, 2))}, "must lie in `t_span`"),
        ({"mass": [0, 0]}, "is zero"),
        ({"mass": [1]}, "2 × 2"),
        ({"t_span": (1, 0)}, "start < end"),
        ({"fields": ["x", "x"]}, "2 different names"),
        ({"controls": {"u": [0, 1]}}, "in `controls`"),
        ({"parameters": {"u": [1, 2]}, "controls": {"u": [0, 0.5]}}, "cover `t_span`"),
        ({"parameters": {"u": [1, 2, 3]}, "controls": {"u": [0, 1]}}, "piecewise"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        gark_fem.solve(replace(LINEAR, **change))
