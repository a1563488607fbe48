"""A run that is stopped gives what it knows, and a hopeless one is told at once.

The clock is a stand-in that jumps when the run gets to a chosen place.
"""

import json
import logging
import math
from functools import partial

import firedrake as fd
import numpy as np
import pytest
from pytest import approx
from users.heat import heat, parts

import gark_fem
from gark_fem import InputError, NumericalError, deadline, progress
from gark_fem.cli import main
from gark_fem.output.saved.folder import SUMMARY
from gark_fem.stepping.solving import linear, newton

SMALL = ["bsvd", "--set", "n=4", "--set", "t_final=0.1"]


@pytest.fixture
def time_is_up(monkeypatch):
    """Lets the time run out when the status first holds some words."""

    def once(*words):
        def status():
            return ": ".join(each.doing for each in progress._activities)

        def clock():
            if seen or all(word in status() for word in words):
                seen.append(status())
            return math.inf if seen else 0.0

        seen = []
        monkeypatch.setattr(deadline, "perf_counter", clock)

    return once


@pytest.mark.parametrize("place", ["finer reference", "estimating", "checking the estimate"])
def test_a_first_cycle_that_is_stopped_gives_the_forward_goal(place, time_is_up):
    problem = heat()
    time_is_up(place)
    result = gark_fem.converge(problem, 1e-9, max_seconds=100)
    assert (result.converged, result.cycles, result.error.trusted) == (False, [], False)
    assert result.goal == result.corrected_goal == approx(gark_fem.solve(problem).goal)
    assert result.error.error_bar == math.inf
    assert "limit of 100" in result.outlook and "no error bar" in str(result)


@pytest.mark.parallel(2)
def test_all_ranks_stop_together(time_is_up):
    for place in ("finer reference", "checking the estimate"):
        test_a_first_cycle_that_is_stopped_gives_the_forward_goal(place, time_is_up)


@pytest.mark.parametrize("place", ["assembling", "solving"])
def test_a_run_that_knows_nothing_gives_no_number(place, time_is_up, capfd):
    time_is_up(place)
    status = main(["converge", *SMALL, "--tol", "1e-3", "--max-seconds", "100", "--json"])
    found = json.loads(capfd.readouterr().out)
    assert (status, found["converged"], found["trusted"], found["cycles"]) == (3, False, False, [])
    assert found["goal"] is found["corrected_goal"] is found["error_bar"] is found["error"] is None


def test_a_run_that_is_stopped_in_its_set_up_says_so_in_its_folder(time_is_up, tmp_path):
    problem = heat()
    time_is_up("assembling")
    gark_fem.converge(problem, 1e-1, max_seconds=100, out=tmp_path)
    summary = json.loads((tmp_path / SUMMARY).read_text())
    assert (summary["run"]["status"], summary["converged"]) == ("stopped", False)
    assert gark_fem.converge(problem, 1e-1, max_cycles=1, out=tmp_path, resume=True).cycles


def test_a_stopped_run_gives_its_last_cycle_and_can_be_resumed(time_is_up, tmp_path):
    converge = partial(gark_fem.converge, "catenary", 1e-5, dt=0.1)
    unbroken = converge()
    for place, cycles in (("estimating", 0), ("cycle 2", 1)):
        time_is_up(place)
        stopped = converge(max_seconds=1e6, out=tmp_path, resume=True)
        assert (stopped.converged, len(stopped.cycles)) == (False, cycles)
        assert stopped.goal == unbroken.cycles[0].goal
    assert stopped.error.error_bar == unbroken.cycles[0].error.error_bar
    resumed = converge(out=tmp_path, resume=True)
    assert resumed.corrected_goal == unbroken.corrected_goal


@pytest.mark.parametrize("inside", ["newton", "krylov"])
def test_the_deadline_comes_through_petscs_callbacks(inside, monkeypatch, capfd):
    module = newton if inside == "newton" else linear

    def late(ranks):
        raise deadline.OutOfTime

    monkeypatch.setattr(module, "check_deadline", late)
    p = parts()
    problem = heat(p, -(p.u**3) * p.v * fd.dx, implicit=["diffusion", "extra"])
    options = {"ksp_type": "gmres", "pc_type": "jacobi"} if inside == "krylov" else {}
    result = gark_fem.adapt(problem, 1e-6, max_seconds=100, solver_parameters=options)
    assert math.isnan(result.goal) and "limit of 100" in result.outlook
    assert capfd.readouterr().err == ""


def test_a_tolerance_below_rounding_is_told_before_the_first_estimate(caplog):
    with caplog.at_level(logging.INFO, "gark_fem"):
        result = gark_fem.converge("catenary", rtol=1e-16)
    told = [k for k in caplog.messages if k.startswith(("goal 3.3", "Rounding", "cycle"))]
    assert [k.split()[0] for k in told] == ["goal", "Rounding", "cycle"]
    assert not result.converged and "Rounding" in result.outlook


@pytest.mark.parametrize("where", ["physics", "mass", "steady", "ode"])
def test_a_coefficient_that_is_not_finite_is_named_without_a_run(where):
    p = parts()
    bad = fd.sqrt(fd.Constant(-1.0)) * p.u * p.v * fd.dx
    if where == "ode":
        problem = gark_fem.OdeProblem(
            physics={"extra": lambda t, y: y * np.nan},
            initial=[1.0],
            goal=gark_fem.OdeGoal(final=lambda t, y: y[0]),
            t_span=(0, 1),
            dt=0.1,
        )
    elif where == "steady":
        problem = gark_fem.SteadyProblem(p.u, physics={"extra": bad}, goal=heat(p).goal)
    else:
        problem = heat(p, mass=bad) if where == "mass" else heat(p, bad)
    with pytest.raises(InputError, match=r"(mass form|'extra').* not finite"):
        gark_fem.converge(problem, 1e-3)


def test_data_that_ends_within_the_run_is_not_retried():
    p = parts()
    with pytest.raises(NumericalError, match=r"'extra' is not finite.*check its data") as info:
        gark_fem.converge(heat(p, fd.sqrt(0.9 - p.t) * p.v * fd.dx, t_span=(0, 2)), 1e-3)
    assert "attempts" not in str(info.value)


def test_a_degree_that_cannot_fit_is_refused_before_anything_is_assembled(monkeypatch):
    u = fd.Function(fd.FunctionSpace(fd.UnitCubeMesh(6, 6, 6), "CG", 7))
    physics = {"decay": -u * fd.TestFunction(u.function_space()) * fd.dx}
    goal = gark_fem.Goal(final=u * fd.dx)
    problem = gark_fem.Problem(u, fd.Constant(0), physics=physics, goal=goal, t_span=(0, 1), dt=1)
    monkeypatch.setattr("gark_fem.fem.model.MeshModel.verify", None)
    with pytest.raises(InputError, match="lower degree"):
        gark_fem.converge(problem, 1e-3, limits=gark_fem.Limits(memory=1))
