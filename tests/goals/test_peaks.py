"""The largest value over time."""

from dataclasses import replace

import numpy as np
import pytest
from goals.cases import HIGHEST, ode
from pytest import approx

import gark_fem
from gark_fem import OdeGoal, TimeSeries
from gark_fem.estimation.budget import GOAL_TIME


@pytest.mark.parametrize(("method", "order"), [("sdirk2", 2), ("ark4", 4), ("radau5", 5)])
def test_it_is_found_between_the_steps_to_the_order_of_the_method(method, order):
    problem = ode(lambda t, y: np.cos(t) + 0 * y, HIGHEST, t_span=(0, 3))
    for steps in (10, 20, 40):
        result = gark_fem.solve(problem, method=method, dt=3 / steps)
        assert abs(result.goal - 1) < 0.1 * (3 / steps) ** order
        assert abs(result.peak_time - np.pi / 2) < 0.2 * (3 / steps) ** order


@pytest.mark.parametrize(
    ("rate", "window", "time"),
    [(-1, None, 0), (1, None, 1), (-1, (0.33, 0.9), 0.33), (1, (0.2, 0.77), 0.77)],
)
def test_a_peak_at_an_end(rate, window, time):
    problem = ode(lambda t, y: rate * y, replace(HIGHEST, window=window), initial=[1.0])
    result = gark_fem.converge(problem, 1e-8)
    assert result.converged
    assert result.corrected_goal == approx(np.exp(rate * time), abs=1e-8)
    assert result.peak_time == approx(time, abs=1e-7)


def two_hills(lead, width):
    """The second hill is the narrower, and is higher by `lead`."""

    def slope(t, y):
        hills = (1, 0.27, 0.08), (1 + lead, 0.73, width)
        return [sum(-2 * a * (t - c) / w**2 * np.exp(-(((t - c) / w) ** 2)) for a, c, w in hills)]

    return ode(slope, HIGHEST, initial=[np.exp(-((0.27 / 0.08) ** 2))], dt=0.02), max(1, 1 + lead)


@pytest.mark.parametrize("seed", range(12))
def test_two_peaks_of_nearly_equal_height_do_not_fool_the_bar(seed):
    rng = np.random.default_rng(seed)
    problem, exact = two_hills(
        rng.choice([-1, 1]) * 10 ** rng.uniform(-5, -1.5), rng.uniform(0.03, 0.08)
    )
    result = gark_fem.estimate(problem, method=["imex-gark2", "ark4"][seed % 2])
    assert abs(exact - result.corrected_goal) < result.error.error_bar
    assert result.goal + result.error.total == approx(result.reference_goal, abs=1e-12)


@pytest.mark.parametrize("job", [gark_fem.adapt, gark_fem.converge])
@pytest.mark.parametrize("lead", [0, 3e-4])
def test_the_tolerance_holds_between_rivals(job, lead):
    problem, exact = two_hills(lead, 0.03)
    result = job(problem, 1e-4)
    assert result.converged
    assert getattr(result, result.promise) == approx(exact, abs=1e-4)


def test_a_peak_just_after_a_jump():
    series = TimeSeries(None, [0, 0.47, 1], [0, 5], steps=True)
    goal = OdeGoal(peak=lambda t, y, load: load * y[0])
    result = gark_fem.solve(
        ode(lambda t, y: -y, goal, initial=[1.0], parameters={"load": series}), method="ark4"
    )
    assert (result.goal, result.peak_time) == approx((5 * np.exp(-0.47), 0.47), abs=1e-6)


def test_a_spike_of_the_goal_between_the_steps_is_found():
    times = np.linspace(0, 1, 2001)
    series = TimeSeries(None, times, np.where(np.arange(2001) == 1237, 3.0, 0.0))
    goal = OdeGoal(peak=lambda t, y, load: y[0] + load)
    result = gark_fem.estimate(ode(lambda t, y: 1 + 0 * y, goal, parameters={"load": series}))
    assert not result.error.trusted
    assert result.error.error_bar > 3 + times[1237] - result.corrected_goal


def test_what_the_curve_misses_is_booked_near_the_peak_though_the_end_is_read_too():
    end = OdeGoal(final=lambda t, y: y[0])
    both = gark_fem.CombinedGoal(lambda top, end: top + end, top=HIGHEST, end=end)
    problem = ode(lambda t, y: np.cos(t) + 0 * y, both, t_span=(0, 6), dt=0.5)
    result = gark_fem.estimate(problem, method="sdirk2")
    booked = np.flatnonzero(result.error.by_step[GOAL_TIME])
    assert 3 in booked and booked.max() <= 5


@pytest.mark.parametrize("before", [np.r_[0:260:20], [0]])
def test_long_steps_beside_short_ones_invent_no_peak(before):
    pulse = TimeSeries(None, [0, 260, 261, 263, 264, 600], [0, 0, 1, 1, 0, 0])
    problem = ode(lambda t, y, load: load - y, HIGHEST, t_span=(0, 600), parameters={"load": pulse})
    times = np.r_[before, 260:270:0.1, 270:601:30]
    result = gark_fem.solve(problem, method="radau5", times=times)
    excess = np.log(1 + np.exp(-2) - np.exp(-3))
    assert result.goal == approx(1 - excess, abs=2e-4)
    assert result.peak_time == approx(263 + excess, abs=0.01)


def test_pairs_of_close_times_do_not_cost_the_order():
    problem = ode(lambda t, y: np.cos(t) + 0 * y, HIGHEST, t_span=(0, 3))
    times = np.sort(np.r_[np.linspace(0, 3, 21), np.linspace(0, 3, 21)[:-1] + 1e-5])
    assert gark_fem.solve(problem, method="radau5", times=times).goal == approx(1, abs=1e-6)


@pytest.mark.parametrize("dt", [0.2, 0.5])
def test_a_peak_on_a_kink_of_the_reading(dt):
    problem = gark_fem.OdeProblem(
        physics={"all": lambda t, y: [-y[0], 1 - y[1]]},
        initial=[1.0, 0.0],
        goal=gark_fem.OdeGoal(peak=lambda t, y: min(y)),
        t_span=(0, 3),
        dt=dt,
    )
    result = gark_fem.converge(problem, 1e-3)
    assert result.converged and abs(result.corrected_goal - 0.5) <= result.error.error_bar


@pytest.mark.parametrize(("rate", "widest"), [(5, 1e-4), (20, 0.4)])
def test_a_fast_rise_far_from_the_peak_is_no_kink(rate, widest):
    """One polynomial fills the load's four steps. It may overshoot, but the peak is at the end."""
    problem = ode(
        lambda t, y, load: np.array([rate, 0.3]) * (load - y),
        OdeGoal(peak=lambda t, y: y.sum()),
        initial=[0.0, 0.0],
        parameters={"load": TimeSeries(None, [0, 1, 2, 3], [0, 1, 0], steps=True)},
        implicit=["all"],
        t_span=(0, 3),
        dt=0.25,
    )
    result = gark_fem.estimate(problem)
    miss = abs(result.corrected_goal - (2 - np.exp(-rate) - np.exp(-0.3)))
    assert miss <= result.error.error_bar < widest
