import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from adaptivity.cases import benchmark, decay, flash, ode, oscillator

import gark_fem
from gark_fem import solve
from gark_fem.reliability.hindsight import Earlier, Hindsight
from gark_fem.reliability.policy import Policy
from gark_fem.reliability.richardson import Levels, tail_of
from gark_fem.tuning import Tuning


def tail(changes, expected, degree=None):
    return tail_of(Levels(changes[0], abs(changes[0]), expected, degree, tuple(changes)), Tuning())


@pytest.mark.parametrize("ratio", [0.05, 0.25, 0.5, 0.7])
def test_a_geometric_sequence_is_summed_exactly(ratio):
    left = pytest.approx(2 * ratio / (1 - ratio))
    assert tail([2.0, 2 * ratio], 0.01).value == left
    assert tail_of(Levels(2.0, 2.0, 0.01, coarser=2 / ratio), Tuning()).value == left
    assert tail_of(Levels(2.0, 2.0, 0.01, earlier_ratio=ratio), Tuning()).value == left


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_bar_holds_whenever_the_hypothesis_does(count):
    """The error has the term of theory, and one of any size and sign that is no slower than h."""
    random = np.random.default_rng(count)
    for _ in range(500):
        rho = 2.0 ** -random.integers(2, 7)
        sigma, b = random.uniform(rho, 0.5), random.normal() * 10 ** random.uniform(-3, 1)
        goals = [rho**j + b * sigma**j for j in range(count + 1)]
        found = tail(np.diff(goals).tolist(), rho)
        assert abs(goals[1] + found.value) <= found.bar


def test_the_ratio_is_inferred_from_a_cycle_that_is_far_enough_back():
    """The exact goal is zero, and a third of the distance remains. One reference is off by 0.2."""

    def cycle(distance, noise=0.0):
        verdict = SimpleNamespace(time=0.0)
        return noise - distance * 4 / 3, SimpleNamespace(
            spatial=distance, remainder=0.0, verdict=verdict
        )

    def inferred(*history):
        past = Hindsight([Earlier(*each) for each in history[::-1]])
        return past.space_rate(Levels(1.0, 1.0, 1 / 16), -1 / 3, Tuning())

    assert inferred(cycle(5.0), cycle(1.4, noise=-0.2)) == (pytest.approx(1 / 4), True)
    assert inferred(cycle(1.4)) == (pytest.approx(1 / 4), True)
    assert inferred(cycle(1.2)) == (None, False)


def test_the_bars_cover_bsvd_on_uniform_meshes():
    """The goals are those of n = 20, 40 and 80, and the limit is −0.633."""
    first, second, left = -0.399183 - 0.11782, -0.537903 + 0.399183, -0.633 + 0.399183
    found = tail([first, second], 1 / 16)
    assert abs(found.value - left) < found.bar < abs(left)


def test_a_second_change_that_vanishes_by_luck_leaves_a_bar():
    assert tail([1.0, 1e-9], 0.25).bar > 0.1


def test_order_reduction_is_measured():
    problem, exact = benchmark("balance")
    result = gark_fem.estimate(problem)
    true = exact - result.goal
    assert 1 < result.error.verdict.time_order < 1.3
    assert result.error.extrapolated == pytest.approx(true, rel=0.1)
    unchecked = gark_fem.estimate(problem, calibrate=False).error
    assert 0.2 * true < true - unchecked.extrapolated < unchecked.error_bar


def test_data_shorter_than_a_step_is_found():
    problem, exact = flash(0.001)
    result = gark_fem.estimate(problem)
    assert abs(result.error.extrapolated) < 0.01
    assert "shorter than the steps near t = 0.5625" in result.error.verdict.doubts[0]
    assert result.error.error_bar > 0.5 * abs(exact - result.goal)


def test_data_narrower_than_a_cell_is_found():
    result = gark_fem.estimate(benchmark("speck")[0])
    assert abs(result.error.extrapolated) < 1e-20
    assert "narrower than the cells near (0.562)" in result.error.verdict.doubts[0]


def test_a_goal_that_does_not_converge_yet_gets_further_levels_or_a_doubt():
    result = gark_fem.estimate(oscillator(12, 0.25))
    assert result.error.trusted
    assert abs(math.cos(12) - result.corrected_goal) < result.error.error_bar < 0.1
    (doubt,) = gark_fem.adapt(oscillator(12, 0.25), 1e-3, max_cycles=1).error.verdict.doubts
    assert "does not converge yet in time" in doubt


def test_an_oscillation_that_all_three_levels_damp_away_is_found():
    first = gark_fem.adapt(oscillator(60, 0.5), 1e-9, max_cycles=1)
    assert abs(first.error.extrapolated) < 0.1 < abs(math.cos(60) - first.goal)
    assert abs(math.cos(60) - first.corrected_goal) < first.error.error_bar
    assert "too long for an oscillation" in first.error.verdict.doubts[0]
    result = gark_fem.adapt(oscillator(60, 0.5), 0.1, method="radau5")
    assert result.converged
    assert abs(math.cos(60) - result.goal) < 0.1


def test_an_exact_run_is_trusted():
    result = gark_fem.adapt(ode(lambda t, y: 2 * t + 0 * y), 1e-10)
    assert (result.converged, len(result.cycles)) == (True, 1)
    assert result.goal == pytest.approx(2.0, abs=1e-13)


def test_the_error_of_loose_solves_is_measured_and_ends_the_run():
    problem = ode(lambda t, y: -(y**3), 2.0, dt=0.02, implicit=["rate"], t_span=(0, 0.4))
    loose = {"snes_atol": 1e-2}
    gap = max(
        abs(solve(problem, dt=dt).goal - solve(problem, dt=dt, solver_parameters=loose).goal)
        for dt in (0.02, 0.01)
    )
    verdict = gark_fem.estimate(problem, solver_parameters=loose).error.verdict
    assert verdict.floor == pytest.approx(gap, rel=1e-6)
    assert any("Inexact solves" in text for text in verdict.doubts)
    result = gark_fem.adapt(problem, 1e-3, solver_parameters=loose, calibrate=False)
    assert not result.converged
    assert "solver_parameters" in result.outlook


def test_the_bar_of_a_smooth_run_is_tight():
    result = gark_fem.estimate(decay())
    true = math.exp(-1) - result.goal
    assert abs(true - result.error.extrapolated) < result.error.error_bar < 0.15 * abs(true)


def test_a_jump_inside_a_very_short_step_widens_the_bar():
    """No stage of the first three levels falls between the jump and the start of its step."""
    problem = ode(lambda t, y: 0 * y + (t > 0.50002), 0.0, method="gauss4")
    result = gark_fem.estimate(problem, times=[0, 0.5, 0.5005, 1])
    assert abs(result.goal - 0.49998) == pytest.approx(2e-5)
    assert abs(result.corrected_goal - 0.49998) < result.error.error_bar


@pytest.mark.parametrize("power", [0.7, 1.0, 2.0, 8 / 3])
@pytest.mark.parametrize("degree", [1, 2, 4])
def test_the_bar_between_degrees_covers_an_algebraic_rate(degree, power):
    """The exact goal is zero."""
    run, reference, third = (-(float(k) ** -power) for k in range(degree, degree + 3))
    found = tail([reference - run, third - reference], 0.0, degree)
    assert abs(reference + found.value) < found.bar < 5 * abs(third)


def test_a_large_estimate_takes_a_higher_degree_and_a_coarser_run(monkeypatch):
    """The limits on size are lowered, so that a small cube counts as large."""
    small = Tuning(third_level_dofs=(100, 100, 100))
    monkeypatch.setattr("gark_fem.jobs.estimate.Policy", partial(Policy, tuning=small))
    path, exact = benchmark("cube")
    result = gark_fem.estimate(path, settings={"n": 2}, dt=0.05)
    assert result.enrich == "p" and "third level in space" in result.error.verdict.skipped
    assert abs(result.corrected_goal - exact) < result.error.error_bar
    assert gark_fem.estimate(path, settings={"n": 2}, enrich="h").enrich == "h"


def test_a_coarser_run_narrows_the_bar_of_a_run_that_is_too_long_for_a_third_level(monkeypatch):
    monkeypatch.setattr("gark_fem.reliability.effort.Effort._fits", lambda *_, **__: False)
    problem = decay(dt=0.05)
    result, bare = gark_fem.estimate(problem), gark_fem.estimate(problem, calibrate=False)
    assert "third level in time" in result.error.verdict.skipped
    assert abs(result.corrected_goal - math.exp(-1)) < result.error.error_bar
    assert result.error.error_bar < bare.error.error_bar / 3
