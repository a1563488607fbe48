"""Sandu's "On the properties of Runge-Kutta discrete adjoints", section 3.

The problem is y' = −y z + cos t, ε z' = y² + 1 − z, with the goal y + z at t = 1. As ε → 0 the
adjoint μ of z is O(ε) away from the end, and λ is the adjoint of the reduced problem.
"""

import numpy as np
import pytest
from derivatives.methods_under_test import METHODS, PHYSICS
from derivatives.sweeps import adjoints_of
from scipy.integrate import solve_ivp

from gark_fem import OdeGoal, OdeProblem
from gark_fem.discretization.run import ForwardRun
from gark_fem.jobs.prepare import prepare
from gark_fem.methods import get_method
from gark_fem.results.conversion import solution_of

EPSILONS = [1e-2, 1e-4, 1e-6, 1e-8]
STEPS = 10


def suits(method):
    """One tableau for all physics, with R(∞) = 0 and an invertible A."""
    tableau = get_method(method).bind(PHYSICS, PHYSICS).tableau
    single = tableau.partitions == 1 and np.linalg.matrix_rank(tableau.A) == tableau.stages
    return single and tableau.r_infinity() == 0


SUITED = [name for name in METHODS if not name.startswith("mr-") and suits(METHODS[name])]


def slope(t, state, epsilon):
    y, z = state
    return np.array([-y * z + np.cos(t), (y**2 + 1 - z) / epsilon])


def jacobian(t, state, epsilon):
    y, z = state
    return np.array([[-z, -y], [2 * y / epsilon, -1 / epsilon]])


def adjoints(method, epsilon, steps=STEPS):
    """(λ_n, μ_n) for each n, and the run."""
    problem = OdeProblem(
        physics={"all": lambda t, y: slope(t, y, epsilon)},
        jacobians={"all": lambda t, y: jacobian(t, y, epsilon)},
        implicit=["all"],
        initial=[1.0, 2.0],
        goal=OdeGoal(final=lambda t, y: y[0] + y[1]),
        t_span=(0.0, 1.0),
        dt=1 / steps,
    )
    run = ForwardRun(prepare(problem, method=method), keep_stages=True)
    return np.array([adjoint.array_r for adjoint in adjoints_of(run.trajectory)]), run


@pytest.fixture(scope="module")
def reduced():
    """λ(0) for ε = 0, where z = y² + 1 and so the goal is y + y² + 1."""

    def both(t, joined):
        y, flow = joined
        return [-(y**3) - y + np.cos(t), (-3 * y**2 - 1) * flow]

    y, flow = solve_ivp(both, (0, 1), [1.0, 1.0], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return (1 + 2 * y) * flow


def test_which_methods_the_result_is_about():
    assert {"backward-euler", "sdirk2", "radau3", "radau5", "ars443"} <= set(SUITED)
    assert "gauss4" not in SUITED


@pytest.mark.parametrize("name", SUITED)
def test_the_stiff_adjoint_is_of_order_epsilon_and_the_other_keeps_its_accuracy(name, reduced):
    errors = {}
    for epsilon in EPSILONS:
        found, run = adjoints(METHODS[name], epsilon)
        assert 0.05 * epsilon < abs(found[: STEPS // 2, 1]).max() < epsilon
        assert not solution_of(run.record()).warnings
        errors[epsilon] = abs(found[0, 0] - reduced)
    for epsilon in EPSILONS:
        assert errors[epsilon] <= 1.05 * errors[1e-8] + epsilon
    finer, run = adjoints(METHODS[name], 1e-12, 2 * STEPS)
    coarser = adjoints(METHODS[name], 1e-12)[0]
    observed = np.log2(abs((coarser[0, 0] - reduced) / (finer[0, 0] - reduced)))
    assert observed == pytest.approx(run.trajectory.integrator.order, abs=0.3)


@pytest.mark.parametrize("epsilon", EPSILONS[1:])
def test_gauss4_keeps_the_stiff_adjoint_and_says_so(epsilon):
    found, run = adjoints("gauss4", epsilon)
    assert found[:, 1] == pytest.approx(1.0, abs=2e3 * epsilon)
    (warning,) = solution_of(run.record()).warnings
    assert "gauss4 does not damp" in warning and "radau5" in warning
