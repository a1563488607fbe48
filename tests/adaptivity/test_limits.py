import json
import math
import re
from contextlib import contextmanager
from itertools import count

import pytest
from adaptivity.cases import benchmark, decay, ode

import gark_fem
from gark_fem import InputError, Limits
from gark_fem.cli import main
from gark_fem.discretization import RunRecord
from gark_fem.reliability.sampling.in_space import sample_in_space


def foretold(outlook, unit):
    return float(re.search(rf"take.*?([\d,]+) {unit}", outlook)[1].replace(",", ""))


def test_the_outlook_foretells_the_steps():
    stopped = gark_fem.adapt(decay(), 1e-6, max_cycles=1)
    assert not stopped.converged
    steps = gark_fem.adapt(decay(), 1e-6).steps
    assert foretold(stopped.outlook, "steps") == pytest.approx(steps, rel=0.3)


def test_a_limit_on_dofs_is_used_up_but_kept(capfd):
    problem = str(benchmark("decay")[0])
    assert main(["adapt", problem, "--tol", "1e-5", "--max-dofs", "30", "--json"]) == 3
    result = json.loads(capfd.readouterr().out)
    assert not result["converged"]
    assert 20 < result["dofs"] <= 30
    assert "limit of 30 dofs" in result["outlook"]
    assert 100 < foretold(result["outlook"], "dofs") < 300


def test_a_first_mesh_above_the_limit_gets_one_cycle():
    result = gark_fem.adapt(benchmark("decay")[0], 1e-5, max_dofs=5, calibrate=False)
    assert (result.converged, len(result.cycles)) == (False, 1)
    assert "limit of 5 dofs" in result.outlook


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_seconds": 1e-6}, "limit of 1e-06 s"),
        ({"limits": Limits(steps=20)}, "--limit-steps"),
        ({"strategy": lambda last: (0, 0)}, "refined nothing"),
    ],
)
def test_a_run_that_stops_early_says_why(options, reason):
    result = gark_fem.adapt(decay(), 1e-6, **options)
    assert not result.converged
    assert reason in result.outlook
    assert result.corrected_goal == pytest.approx(math.exp(-1), abs=1e-4)


def test_a_tolerance_below_rounding_is_given_up():
    result = gark_fem.adapt(decay(), 1e-20)
    assert (result.converged, len(result.cycles)) == (False, 1)
    assert "Rounding" in result.outlook


def test_a_relative_tolerance_on_a_zero_goal_is_given_up():
    assert "Give --tol" in gark_fem.adapt(ode(lambda t, y: -1 + 0 * y), rtol=1e-3).outlook


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": None}, "needs a tolerance"),
        ({"rtol": -1}, "rtol must be a positive"),
        ({"rtol": 5}, "below 1"),
        ({"max_cycles": 0}, "max_cycles"),
        ({"max_dofs": math.nan}, "max_dofs"),
        ({"strategy": "percentil"}, "Did you mean 'percentile'"),
        ({"strategy": lambda last: 1}, "must return a pair"),
        ({"strategy": lambda last: (0, [1, 0])}, "each of the 8 steps"),
        ({"strategy": lambda last: (0, 40)}, "at most 10"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        gark_fem.adapt(decay(), **{"tol": 1e-6, **options})


def test_a_limit_on_dofs_is_kept_where_conformity_adds_cells():
    result = gark_fem.adapt(benchmark("patch")[0], 1e-5, max_dofs=400, calibrate=False)
    assert 300 < result.dofs <= 400
    assert "limit of 400 dofs" in result.outlook


def test_the_time_of_compiling_is_not_scaled_up_with_the_next_cycle(monkeypatch):
    @contextmanager
    def slow_compiler(note):
        yield
        clock.append(clock[-1] + 1e4)
        note(1e4)

    clock = [0.0]
    monkeypatch.setattr("gark_fem.discretization.run.timing_compilers", slow_compiler)
    monkeypatch.setattr("gark_fem.discretization.run.perf_counter", lambda: clock[-1] + next(ticks))
    ticks = count(step=1e-3)
    result = gark_fem.adapt(decay(), 1e-6, max_seconds=1e4)
    assert result.converged
    assert result.cycles[0].seconds["compiling"] >= 1e4 > 1 > result.cycles[0].seconds["forward"]


def test_the_time_of_sampling_is_not_scaled_up_either(monkeypatch):
    def slow_sampling(*arguments):
        clock.append(clock[-1] + 1e4)
        return sample_in_space(*arguments)

    clock = [0.0]
    monkeypatch.setattr("gark_fem.reliability.assessment.sample_in_space", slow_sampling)
    monkeypatch.setattr("gark_fem.discretization.run.perf_counter", lambda: clock[-1])
    first, _ = gark_fem.adapt(benchmark("rough")[0], 1e-9, max_cycles=2, max_seconds=1e4).cycles
    assert first.seconds["sampling"] > 9e3 and first.seconds["calibration"] < 1


def test_a_short_cycle_does_not_rule_out_a_larger_one(monkeypatch):
    """Scaled up whole, its time would leave room for a few times the steps only."""
    free = gark_fem.adapt(decay(), 1e-6)
    monkeypatch.setattr(RunRecord, "working_seconds", 1.9)
    for module in ("deadline", "adaptivity.resources"):
        monkeypatch.setattr(f"gark_fem.{module}.perf_counter", lambda: 0.0)
    limited = gark_fem.adapt(decay(), 1e-6, max_seconds=5)
    assert limited.converged and limited.goal == free.goal


def test_no_cycle_is_run_that_has_no_time_to_gain_anything(monkeypatch):
    monkeypatch.setattr(RunRecord, "working_seconds", 1e4)
    result = gark_fem.adapt(decay(), 1e-6, max_seconds=1.35e4)
    assert len(result.cycles) == 1 and "limit of 13500" in result.outlook
