"""Newton's method, the descent, and local error control."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from ode import papers
from scipy.optimize import brentq

import gark_fem
from gark_fem import InputError, NumericalError

PLAIN_NEWTON = {"snes_type": "newtonls", "snes_linesearch_type": "basic"}
CHOICES = [{}, {"snes_type": "descent"}, {"snes_type": "newtonls"}]


def test_the_descent_converges_where_newton_fails():
    problem, root = papers.saturating(), brentq(lambda y: y + 100 * np.arctan(y) - 10, 0, 1)
    with pytest.raises(NumericalError, match="Newton's method did not converge"):
        gark_fem.solve(problem, solver_parameters=PLAIN_NEWTON)
    result = gark_fem.gradient(problem)
    assert result.goal == pytest.approx(root, rel=1e-12)
    assert result.initial.dual == pytest.approx([1 / (1 + 100 / (1 + root**2))], rel=1e-12)
    (window,) = gark_fem.descend(problem).windows
    assert window.functional[0] == pytest.approx((100 * np.arctan(10)) ** 2 / 2)
    assert all(a > b for a, b in pairwise(window.functional))


def test_a_stage_without_a_solution_names_both_attempts():
    with pytest.raises(NumericalError, match=r"method did not converge .*, and then the"):
        gark_fem.solve(papers.plain(lambda t, y: 1 + y**2, 1.0, dt=1.0), method="bdf1")


@pytest.mark.parametrize("name", ["imex-gark2", "radau5", "rk4", "bdf3", "imex-bdf3"])
def test_every_solver_ends_at_the_same_discrete_solution(name):
    options = {"method": name, "dt": 0.125}
    states = [gark_fem.solve("catenary", solver_parameters=own, **options).state for own in CHOICES]
    for window in (None, 3):
        result = gark_fem.descend("catenary", window=window, **options)
        assert all(a > b for own in result.windows for a, b in pairwise(own.functional))
        states.append(result.state)
    assert np.ptp(states, axis=0).max() < 2e-11


def test_a_window_of_a_dae():
    found, expected = (job("pendulum", dt=0.25) for job in (gark_fem.descend, gark_fem.solve))
    assert found.state == pytest.approx(expected.state, abs=1e-11)


@pytest.mark.parametrize("problem", papers.linear_examples(100))
def test_one_iteration_solves_a_linear_problem(problem):
    result = gark_fem.descend(problem, method="backward-euler")
    assert result.iterations == 1
    assert result.functional < 1e-15 < 1e-3 < result.windows[0].functional[0]


def test_variable_steps_grow_far_more_slowly_than_the_time_span():
    short, middle, long = (
        gark_fem.descend(papers.logistic(t, t), method=papers.TRAPEZOID, window=1, local_tol=1e-3)
        for t in (0.05, 10.0, 1e4)
    )
    assert short.goal == pytest.approx(100 / (99 * np.exp(5) + 1), rel=0.02)
    assert len(long.grid) < 1.5 * len(middle.grid)
    assert abs(long.goal) < 1e-8


def test_the_jacobian_is_kept_across_steps():
    calls = []

    def jacobian(t, y):
        calls.append(t)
        return -3 * y**2

    problem = papers.plain(lambda t, y: -(y**3), 1.0, dt=0.01, jacobians={"f": jacobian})
    assert gark_fem.solve(problem, method="radau3").goal == pytest.approx(3**-0.5, abs=1e-6)
    assert len(calls) < 20


def test_a_kept_jacobian_that_is_far_too_large_is_noticed():
    def slope(t, y):
        return [-1e14 * (t < 0.5) * (y[0] - 1) + 1.0 * (t > 0.5), -(y[1] ** 2)]

    result = gark_fem.solve(papers.plain(slope, [1.0, 1.0], jumps=[0.5]), method="bdf1")
    assert result.goal == pytest.approx(1.5)


def test_the_smallest_unknown_is_as_accurate_as_the_largest():
    problem = papers.plain(lambda t, y: [-y[0], -1e20 * y[1] ** 2], [1.0, 1e-20], dt=1.0)
    state = gark_fem.solve(problem, method="bdf1").state
    assert state == pytest.approx([0.5, 1e-20 * (5**0.5 - 1) / 2], rel=1e-12, abs=0)


def test_the_users_snes_options_are_honoured():
    exact = gark_fem.solve("catenary", dt=0.25).goal
    loose = gark_fem.solve("catenary", dt=0.25, solver_parameters={"snes_rtol": 0.5}).goal
    assert 1e-6 < abs(loose - exact) < 1


def test_a_monitor_shows_the_default_iteration(capfd):
    options = {"snes_converged_reason": None}
    watched = gark_fem.solve("catenary", dt=0.25, method="bdf1", solver_parameters=options)
    assert capfd.readouterr().out.count("CONVERGED_SNORM_RELATIVE") >= 4
    assert watched.goal == gark_fem.solve("catenary", dt=0.25, method="bdf1").goal


def test_robertson_meets_the_published_values():
    assert gark_fem.solve("robertson").state == pytest.approx(papers.ROBERTSON, rel=2e-3, abs=0)


def test_van_der_pol_meets_the_published_values():
    result = gark_fem.solve("van-der-pol", local_tol=3e-3)
    assert result.state == pytest.approx(papers.VAN_DER_POL, rel=1e-4)


@pytest.mark.parametrize("name", ["bdf", "bdf3", "imex-gark2"])
def test_control_starts_from_rest_and_lands_on_jumps(name):
    problem = papers.plain(lambda t, y: (t > 0.3) * (t - 0.3 - y), 0.0, dt=1.0, jumps=[0.3])
    result = gark_fem.solve(problem, method=name, local_tol=1e-4)
    assert result.goal == pytest.approx(np.exp(-0.7) - 0.3, rel=1e-3)
    assert 0.3 in result.grid.times and result.steps < 500


def test_control_reports_a_blow_up():
    with pytest.raises(NumericalError, match=r"shrunk the step to nothing at t = (0\.9|1)"):
        gark_fem.solve(papers.plain(lambda t, y: y**2, 1.0, 2.0), method="bdf", local_tol=1e-3)


def test_bad_arguments_are_refused():
    problem = replace(papers.saturating(), method=None)
    with pytest.raises(InputError, match="local_tol must lie"):
        gark_fem.solve(problem, local_tol=1e-20)
    with pytest.raises(InputError, match="not both"):
        gark_fem.solve(problem, local_tol=1e-3, times=[0, 1])
    with pytest.raises(InputError, match="window must be"):
        gark_fem.descend(problem, window=0)
    with pytest.raises(InputError, match="Unknown goal"):
        gark_fem.adjoint(problem, goal="other")


@pytest.mark.parametrize("options", [{}, {"snes_linesearch_type": "basic"}])
def test_a_move_out_of_the_domain_does_not_pass_for_convergence(options):
    """A tank drains. In the last step, Newton's first move gives a negative level."""
    low = gark_fem.Crossing(lambda t, y: y[0], 6.457e-4)
    tank = gark_fem.OdeProblem(
        physics={"outflow": lambda t, y: -0.763 * np.sqrt(y)},
        initial=[1.42308],
        t_span=(0, 5),
        dt=0.05,
        until=low,
        goal=gark_fem.OdeGoal(time_of=low),
    )
    result = gark_fem.solve(tank, method="radau5", solver_parameters=options)
    assert result.goal == pytest.approx(2 * (1.42308**0.5 - 6.457e-4**0.5) / 0.763, rel=1e-6)
