"""`converge` keeps its promise, and chooses degrees and methods for the reasons that it gives."""

import json
import math

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import benchmark, decay, ode
from output.cases import assert_same, assert_same_run
from pytest import approx
from users.heat import heat, parts

import gark_fem
from gark_fem import InputError, NumericalError, converge
from gark_fem.cli import main
from gark_fem.output.report import writing
from gark_fem.reliability.effort import Effort
from gark_fem.stepping import Trajectory

DECAY, EXACT = benchmark("decay")


def assert_within(result, exact):
    assert result.converged and result.error.trusted
    assert abs(result.corrected_goal - exact) <= result.error.error_bar <= result.tol


@pytest.fixture(scope="module")
def smooth():
    return converge(DECAY, 1e-9)


def test_a_smooth_problem_gets_a_higher_degree_and_order(smooth):
    assert_within(smooth, EXACT)
    assert smooth.degrees["u"] > 1 and smooth.method != "imex-gark2"
    assert smooth.dofs * smooth.steps < 10_000
    assert smooth.error.total == approx(smooth.reference_goal - smooth.goal, rel=1e-5)
    assert smooth.to_dict()["cycles"][0]["degrees"] == {"u": 1}


def test_the_summary_starts_with_the_corrected_goal_and_names_the_changes(smooth):
    text = " ".join(str(smooth).split())
    assert text.startswith(f"Corrected goal {EXACT:.7f}"[:-1])
    assert f"write the degree {smooth.degrees['u']} in place of 1" in text
    assert f"--method {smooth.method.partition(':')[0]}" in text


def test_like_takes_the_chosen_degree_and_method(smooth):
    again = gark_fem.solve(DECAY, like=smooth)
    assert again.goal == approx(smooth.goal, abs=1e-12)
    assert gark_fem.gradient(DECAY, like=again).goal == approx(smooth.goal, abs=1e-12)
    named = gark_fem.solve(DECAY, like=smooth, method="sdirk2")
    assert (named.method, named.degrees) == ("sdirk2", smooth.degrees)


def test_like_does_not_take_a_method_that_was_named():
    earlier = gark_fem.adapt(decay(), 1e-3, method="rk4")
    assert gark_fem.solve(decay(), like=earlier).method == "imex-gark2"


def test_a_run_is_saved_resumed_and_reported(smooth, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(writing, "write_report", lambda *_: None)
        converge(DECAY, 1e-9, max_cycles=1, out=tmp_path)
    resumed = converge(DECAY, 1e-9, out=tmp_path, resume=True)
    assert resumed.corrected_goal == approx(smooth.corrected_goal, abs=1e-12)
    assert (resumed.changes, resumed.dofs) == (smooth.changes, smooth.dofs)
    assert_same(gark_fem.load(tmp_path), resumed)
    assert smooth.changes[-1].what in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="job was converge"):
        gark_fem.adapt(DECAY, 1e-9, out=tmp_path, resume=True)


def test_resuming_after_a_change_of_method_gives_the_unbroken_run(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "write_report", lambda *_: None)
    problem = stiff(1e3)
    first = converge(problem, 1e-12, max_cycles=1, out=tmp_path)
    assert first.changes and not first.converged
    assert_same_run(converge(problem, 1e-12, out=tmp_path, resume=True), converge(problem, 1e-12))


def test_the_command(capfd):
    assert main(["converge", str(DECAY), "--tol", "1e-6", "--json", "--slabs", "2"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert (result["promise"], result["slabs"]) == ("corrected_goal", 2)
    assert abs(result["corrected_goal"] - EXACT) <= result["error_bar"] <= 1e-6


@pytest.mark.parallel(2)
def test_two_ranks_choose_as_one_does():
    shared, alone = (
        converge(DECAY, 1e-8, mesh=fd.UnitIntervalMesh(8, comm=comm))
        for comm in (fd.COMM_WORLD, fd.COMM_SELF)
    )
    assert_within(shared, EXACT)
    assert (shared.changes, shared.dofs, shared.steps) == (alone.changes, alone.dofs, alone.steps)


@pytest.mark.parametrize(("name", "tol"), [("rough", 1e-5), ("nagumo", 1e-5), ("speck", 1e-2)])
def test_rough_problems_get_cells_first(name, tol):
    problem, exact = benchmark(name)
    result = converge(problem, tol)
    assert_within(result, exact)
    assert result.cycles[1].cells > result.cycles[0].cells


def test_data_that_disagrees_with_the_boundary_is_judged_on_finer_cells():
    p = parts(fd.UnitIntervalMesh(4))
    problem = heat(p, initial=1, bcs=fd.DirichletBC(p.V, 0, 2), t_span=(0, 0.1), dt=0.02)
    waves = np.pi * np.arange(0.5, 50)
    result = converge(problem, 1e-7)
    assert_within(result, (2 / waves**2) @ np.exp(-0.1 * waves**2))
    assert result.enrich == "h"
    assert np.diff([cycle.degrees["u"] for cycle in result.cycles]).max() == 1


def stiff(rate, **more):
    """The solution is sin 3t."""
    physics = {
        "relaxation": lambda t, y: -rate * y,
        "forcing": lambda t, y: 0 * y + rate * math.sin(3 * t) + 3 * math.cos(3 * t),
    }
    return ode(None, 0.0, physics=physics, **more)


def test_a_physics_that_limits_the_steps_becomes_implicit():
    result = converge(stiff(2e3), 1e-8)
    assert_within(result, math.sin(3))
    assert max(cycle.steps for cycle in result.cycles) < 200
    assert result.cycles[0].method == "imex-gark2:implicit=relaxation+forcing"


def test_a_source_that_balances_a_stiff_physics_becomes_implicit():
    problem, exact = benchmark("balance")
    result = converge(problem, 1e-6, settings={"n": 200})
    assert_within(result, exact)
    assert "implicit=source" in result.cycles[1].method
    assert "implicit=['diffusion', 'source']" in result.changes[0].how


def test_a_cheap_physics_that_carries_the_error_gets_micro_steps():
    slow = {f"slow{k}": lambda t, y: -0.01 * y**3 for k in range(3)}
    physics = {**slow, "spin": lambda t, y: 8 * y[::-1] * [-1, 1]}
    problem = ode(None, [1.0, 0.0], 0.02, physics=physics)
    result = gark_fem.adapt(problem, 1e-2, refine="method")
    assert result.converged and result.steps == 50
    assert result.method.startswith("mr-imex2:fast=spin")
    assert result.goal == approx(math.cos(8) / math.sqrt(1 + 0.06 * 3 / 4), abs=1e-2)


@pytest.mark.parametrize("named", [{"method": "ars222"}, {}])
def test_a_named_method_is_kept(named):
    result = converge(decay() if named else decay(method="ars222"), 1e-7, **named)
    assert_within(result, math.exp(-1))
    assert (result.method, result.changes) == ("ars222", ())


def test_constraints_get_a_method_that_keeps_them():
    problem = ode(
        lambda t, y: np.array([-y[1], y[0] - y[1]]),
        [1.0, 1.0],
        mass=np.diag([1.0, 0.0]),
        implicit=["rate"],
    )
    assert_within(converge(problem, 1e-10), math.exp(-1))


def test_adapt_keeps_the_degree_and_the_method_unless_it_may_change_them():
    plain = gark_fem.adapt(DECAY, 1e-4)
    assert (plain.degrees, plain.method, plain.promise) == ({"u": 1}, "imex-gark2", "goal")
    result = gark_fem.adapt(DECAY, 1e-6, refine=["degree", "steps"])
    assert result.converged and abs(result.goal - EXACT) < 1e-6
    assert (result.cells, result.method) == (result.cycles[0].cells, "imex-gark2")


@pytest.mark.parametrize(("refine", "lacking"), [("cells", "steps"), ("steps", "cells")])
def test_a_run_says_what_it_would_have_to_refine(refine, lacking):
    result = gark_fem.adapt(DECAY, 1e-5, refine=refine)
    assert not result.converged and f"Add {lacking} to --refine" in result.outlook
    assert getattr(result, lacking) == getattr(result.cycles[0], lacking)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"refine": "cell"}, "cells"),
        ({"refine": ""}, "at least one"),
        ({"refine": 3}, "must be names"),
        ({"refine": "degree", "strategy": "uniform"}, "Only the strategy"),
        ({"method": "ark4:implicit=heat"}, "implicit physics"),
        ({"tol": None}, "converge needs a tolerance"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        converge(decay(), **{"tol": 1e-3} | arguments)


def test_a_method_that_fails_is_taken_back(monkeypatch):
    advance = Trajectory.advance

    def failing(self, n, inputs):
        if self.integrator.name != "imex-gark2":
            raise NumericalError("This method fails.")
        return advance(self, n, inputs)

    monkeypatch.setattr(Trajectory, "advance", failing)
    result = converge(decay(), 1e-7)
    assert_within(result, math.exp(-1))
    assert result.method == "imex-gark2" and "another method" in " ".join(result.warnings)


def test_a_degree_that_fails_is_taken_back(monkeypatch):
    advance = Trajectory.advance

    def failing(self, n, inputs):
        if self.solvers(n).system.coarse_level is not None:
            raise NumericalError("Only linear elements work.")
        return advance(self, n, inputs)

    monkeypatch.setattr(Trajectory, "advance", failing)
    result = converge(DECAY, 1e-5)
    assert_within(result, EXACT)
    assert result.degrees == {"u": 1} and "higher degree" in " ".join(result.warnings)


@pytest.mark.parametrize("has_mesh", [False, True])
def test_a_reference_is_the_next_run_where_they_coincide(has_mesh, monkeypatch):
    march, labels = Trajectory.march, []
    monkeypatch.setattr(Trajectory, "march", lambda run, k: labels.append(k) or march(run, k))
    problem = DECAY if has_mesh else decay()
    result = gark_fem.adapt(problem, 1e-12, strategy="uniform", max_cycles=3, calibrate=False)
    assert labels == ["forward", *["reference"] * 3]
    assert result.goal == approx(gark_fem.solve(problem, like=result).goal, abs=1e-13)
    assert result.error.total == approx(result.reference_goal - result.goal, rel=1e-6)


def test_no_steps_are_wasted_where_the_last_one_holds_the_error():
    problem = ode(
        lambda t, y: 1e6 * (math.sin(3 * t) - y) + 3 * math.cos(3 * t), 0.0, implicit=["rate"]
    )
    result = gark_fem.adapt(problem, 1e-10)
    assert result.converged and abs(result.goal - math.sin(3)) < 1e-10
    assert max(cycle.steps for cycle in result.cycles) < 50


def test_a_corner_gets_cells_first():
    problem, exact = benchmark("corner")
    first, second = converge(problem, 1e-5, max_cycles=2).cycles
    assert second.cells > first.cells and second.degrees == first.degrees
    assert abs(second.corrected_goal - exact) <= second.error.error_bar


def test_a_run_that_cannot_afford_a_third_level_does_not_count_on_one(monkeypatch):
    wants = Effort._wants_third_level
    monkeypatch.setattr(
        Effort, "_wants_third_level", lambda s, k, e: k == "time" and wants(s, k, e)
    )
    assert_within(converge(DECAY, 1e-6, enrich="h"), EXACT)


def test_a_third_level_between_degrees_is_run_however_large_but_within_the_limits(monkeypatch):
    monkeypatch.setattr(Effort, "_fits", lambda *_, **__: False)
    assert converge(DECAY, 1e-9, max_cycles=1).error.verdict.space_ratio
    dofs = 2 * gark_fem.solve(DECAY).dofs
    limited = converge(DECAY, 1e-9, max_cycles=1, limits=gark_fem.Limits(dofs=dofs))
    assert "third level in space" in limited.error.verdict.skipped


def test_the_bar_holds_in_every_cycle_once_the_data_is_known_to_jump():
    problem, exact = benchmark("nerve")
    for cycle in gark_fem.adapt(problem, 0.1, max_cycles=2).cycles:
        assert abs(cycle.corrected_goal - exact) <= cycle.error.error_bar
