"""A quick part of scripts/benchmarks/tolerance.py."""

import math

import numpy as np
import pytest
from adaptivity.cases import benchmark, decay, ode
from scipy.integrate import solve_ivp

import gark_fem
from gark_fem import OdeGoal
from gark_fem.adaptivity.events import Event


@pytest.mark.parametrize(
    ("name", "tol"),
    [("rough", 1e-3), ("pulse", 1e-2), ("balance", 1e-3)],
)
def test_converged_means_within_the_tolerance(name, tol):
    problem, exact = benchmark(name)
    result = gark_fem.adapt(problem, tol)
    assert result.converged
    assert result.error.trusted
    assert abs(exact - result.goal) <= tol
    assert abs(exact - result.corrected_goal) <= result.error.error_bar
    assert len(result.cycles) <= 5


def test_errors_that_cancel_by_luck_do_not_end_the_run():
    problem, exact = benchmark("decay")
    result = gark_fem.adapt(problem, 1e-3)
    first, last = result.cycles[0].error.verdict, result.error.verdict
    assert abs(first.extrapolated) < 1e-3 < abs(first.time)
    assert 2e-4 < abs(last.time) + abs(last.space) < 1e-3
    assert last.extrapolated / (exact - result.goal) == pytest.approx(1, abs=0.05)


def test_only_what_dominates_is_refined():
    problem, _ = benchmark("decay")
    in_time = gark_fem.adapt(problem, 2e-4, settings={"n": 256})
    assert (in_time.cells, in_time.converged) == (256, True)
    assert in_time.steps > 4
    in_space = gark_fem.adapt(problem, 2e-4, dt=0.01)
    assert in_space.cells > 8
    assert in_space.steps < 100


def test_a_smooth_ode_takes_one_refinement_and_does_not_overshoot():
    result = gark_fem.adapt(decay(), 1e-5)
    assert len(result.cycles) == 2
    assert 0.4e-5 < abs(math.exp(-1) - result.goal) < 1e-5


def test_steps_grow_as_well_as_shrink():
    problem = ode(lambda t, y: -40 * y * math.exp(-(((t - 0.6) / 0.03) ** 2)), dt=0.01)
    result = gark_fem.adapt(problem, 2e-4)
    assert abs(math.exp(-1.2 * math.sqrt(math.pi)) - result.goal) < 2e-4
    sizes = result.grid.sizes
    assert sizes.min() < 0.005 < 0.012 < sizes.max()
    assert abs(result.grid.times[sizes.argmin()] - 0.6) < 0.06


def test_every_goal_meets_a_relative_tolerance():
    goals = {
        "slow": OdeGoal(final=lambda t, y: 1e6 * y[0]),
        "fast": OdeGoal(final=lambda t, y: y[1]),
    }
    problem = ode(lambda t, y: [-y[0], -4 * y[1]], [1.0, 1.0], goal=goals)
    result = gark_fem.adapt(problem, rtol=2e-3)
    assert result.converged
    assert result.goals == pytest.approx({"slow": 1e6 / math.e, "fast": math.exp(-4)}, rel=2e-3)


def test_the_fast_physics_drives_the_multirate_ratio():
    physics = {"fast": lambda t, y: [-20 * y[1], 20 * y[0]], "slow": lambda t, y: -0.1 * y}
    problem = ode(None, [1.0, 0.0], dt=0.05, physics=physics, implicit=["slow"])
    result = gark_fem.adapt(problem, 1e-2, method="mr-imex2:ratio=4")
    assert result.converged
    assert abs(result.goal - math.exp(-0.1) * math.cos(20)) < 1e-2
    assert int(result.method.rpartition("=")[2]) > 4


def test_an_unstable_run_that_stays_finite_is_doubted_and_retried():
    problem = ode(lambda t, y: -40 * (y - 1), 0.0)
    assert "too stiff" in gark_fem.estimate(problem).error.verdict.doubts[0]
    result = gark_fem.adapt(problem, 1e-3)
    assert result.converged
    assert abs(result.goal - 1) < 1e-3
    assert result.cycles[0].events == (Event.RETRIED,)
    assert Event.RETRIED.value in result.warnings


def test_a_failed_newton_solve_shortens_the_steps_where_it_failed():
    """y' is 40 y² at first, and so the first stage equation has no root."""
    problem = ode(lambda t, y: 40 * y**2 * math.exp(-((t / 0.02) ** 2)), dt=0.05, implicit=["rate"])
    with pytest.raises(gark_fem.NumericalError):
        gark_fem.solve(problem, method="sdirk2")
    result = gark_fem.adapt(problem, 1e-2, method="sdirk2")
    assert abs(result.goal - 1 / (1 - 0.4 * math.sqrt(math.pi))) < 1e-2
    sizes = result.cycles[0].grid.sizes
    assert sizes[0] < 0.02
    assert sizes[-1] == pytest.approx(0.05, rel=0.1)


def test_a_true_blow_up_is_a_failure():
    problem = ode(lambda t, y: 2 * y**2, implicit=["rate"])
    with pytest.raises(gark_fem.NumericalError, match="Shorter steps did not help"):
        gark_fem.adapt(problem, 1e-2, method="backward-euler", limits=gark_fem.Limits(steps=60))


def test_a_reduced_order_on_the_first_grid_causes_no_overshoot():
    problem, exact = benchmark("balance")
    result = gark_fem.adapt(problem, 1e-4)
    assert result.converged and abs(exact - result.goal) <= 1e-4
    assert result.steps < 100  # first order, as on the first grid, would ask for 800


def test_a_failure_that_moves_on_is_caught_up_with():
    """The slope is not defined for y < 0, where every explicit step that is too long ends."""
    problem = ode(lambda t, y: -30 * np.sqrt(y) ** 2, dt=0.1, method="imex-euler")
    result = gark_fem.adapt(problem, 1e-3)
    assert result.converged and abs(result.goal) < 1e-3
    assert result.cycles[0].grid.sizes.max() < 1 / 30


def test_a_failure_that_has_no_time_is_given_up_after_a_few_attempts():
    """The goal is not defined at any state that the run could end in."""
    problem = decay(goal=OdeGoal(final=lambda t, y: np.log(y[0] - 0.5)))
    with pytest.raises(gark_fem.NumericalError, match=r"did not help, in [2-6] attempts.*goal"):
        gark_fem.adapt(problem, 1e-3)


def test_steps_from_local_error_control_do_not_grow():
    result = gark_fem.adapt(ode(lambda t, y: -20 * y * (y - t), local_tol=1e-3), 1e-6)
    first, last = result.cycles[0].grid, result.grid
    middles = last.times[:-1] + last.sizes / 2
    assert result.converged and len(result.cycles) > 1
    assert (last.sizes < 1.5 * first.sizes[np.searchsorted(first.times, middles) - 1]).all()


def test_automatic_slabs_follow_a_front_and_keep_the_promise():
    settings = {"n": 8, "t_final": 1.0, "width": 0.05}
    result = gark_fem.adapt(
        "travelling-front", 1e-2, slabs="auto", settings=settings, calibrate=False
    )
    assert result.converged and abs(result.goal - (0.25 + 1.0) / 2) < 1e-2
    assert len(result.cycles[0].meshes) == 1 < len(result.meshes)


def test_a_failure_whose_cause_is_a_long_step_far_earlier():
    """The first step of a re-entry turns the speed negative, and the run blows up much later."""

    def flight(t, y):
        drag = 0.6 * np.exp(-y[0] / 7200) * y[1] ** 2 / 300
        turn = (9.81 / y[1] - y[1] / 6.4e6) * np.cos(y[2])
        return [-y[1] * np.sin(y[2]), 9.81 * np.sin(y[2]) - drag, turn]

    def height(t, y):
        return y[0] - 3000

    start, height.terminal = [1.2e5, 7500.0, 0.9], True
    exact = solve_ivp(flight, (0, 1500), start, "Radau", events=height, rtol=1e-9).t[-1]
    landing = gark_fem.Crossing(height, 0.0)
    problem = gark_fem.OdeProblem(
        physics={"flight": flight},
        implicit=["flight"],
        initial=start,
        until=landing,
        goal=OdeGoal(time_of=landing),
        t_span=(0, 1500),
        dt=150.0,
    )
    result = gark_fem.converge(problem, rtol=0.05)
    assert result.converged and abs(result.corrected_goal - exact) <= result.error.error_bar
    assert Event.RETRIED in result.cycles[0].events
