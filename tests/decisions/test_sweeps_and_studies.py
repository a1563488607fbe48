"""A goal for each value of a setting, and the classical study on three grids."""

import csv
import json
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from decisions.cases import bar
from firedrake import dx
from pytest import approx

import gark_fem
from gark_fem import Goal, InputError, grid_convergence
from gark_fem.cli.command import main

COOLING = SimpleNamespace(
    make_mesh=lambda cells=4: fd.UnitIntervalMesh(cells),
    make_problem=bar(lambda u, p: Goal(final=u * dx))["problem"],
)
GROWTH = """
import gark_fem

def make_problem(k=0.1, start=1.0):
    return gark_fem.OdeProblem(
        physics={"growth": lambda t, y: k * y**2},
        initial=[start],
        goal=gark_fem.OdeGoal(final=lambda t, y: y[0]),
        t_span=(0, 1),
        dt=0.25,
    )
"""


@pytest.mark.parallel([1, 2])
def test_each_value_starts_from_its_neighbour_and_meets_the_tolerance():
    result = gark_fem.sweep(COOLING, {"k": np.array([1.0, 1.1, 1.2])}, 1e-5)
    assert result.converged and len(result.results[0].cycles) > len(result.results[2].cycles) == 1
    for settings, each in zip(result.settings, result.results, strict=True):
        exact = 2 / np.pi * np.exp(-settings["k"])
        assert abs(each.corrected_goal - exact) <= each.error.error_bar <= 1e-5


def test_a_steady_sweep_does_not_stay_on_its_neighbours_branch():
    """Below π², only zero solves u'' + k u (1 − u) = 0. The value at 15 is from solve_bvp."""

    def make_problem(mesh, k=1.0):
        V = fd.FunctionSpace(mesh, "CG", 2)
        u, v = fd.Function(V), fd.TestFunction(V)
        physics = {"all": (fd.Constant(k) * u * (1 - u) * v - u.dx(0) * v.dx(0)) * dx}
        bcs = fd.DirichletBC(V, 0, "on_boundary")
        return gark_fem.SteadyProblem(
            u, physics=physics, bcs=bcs, initial=1, goal=Goal(final=(1 + u) * dx)
        )

    result = gark_fem.sweep(make_problem, {"k": [9.0, 15.0]}, 1e-3, mesh=fd.UnitIntervalMesh(8))
    assert [each.corrected_goal for each in result.results] == approx([1, 1.258932], abs=1e-3)


def test_a_setting_of_the_mesh_gets_its_own_mesh():
    first, second = gark_fem.sweep(COOLING, {"cells": [4, 7]}, 1e-5).results
    assert second.cycles[0].cells == 7 and second.cycles[0].degrees == first.degrees


def test_a_value_that_fails_does_not_end_the_others(tmp_path, capsys):
    (path := tmp_path / "growth.py").write_text(GROWTH)
    words = ["converge", str(path), "--tol=1e-5", "--sweep", "k=0.2,text,0.5", "--json"]
    out = tmp_path / "out"
    assert main([*words, "--out", str(out)]) == 3
    printed = json.loads(capsys.readouterr().out)
    good, bad, last = printed["sweep"]
    assert [good["corrected_goal"], last["corrected_goal"]] == approx([1.25, 2.0], abs=1e-5)
    assert bad["settings"] == {"k": "text"} and "must be a number" in bad["failure"]
    assert gark_fem.load(out).to_dict() == printed
    rows = list(csv.DictReader((out / "tables/sweep.csv").open()))
    assert [(row["k"], row["converged"]) for row in rows] == [
        ("0.2", "True"),
        ("text", "False"),
        ("0.5", "True"),
    ]
    assert (out / "figures/sweep.pdf").exists() and "--sweep" in (out / "report.html").read_text()
    assert main([*words, "--out", str(out), "--resume"]) == 3
    assert json.loads(capsys.readouterr().out) == printed
    assert main([*words, "--out", str(out), "--resume", "--set", "start=0.5"]) == 2


@pytest.mark.parametrize(
    ("over", "message"),
    [({"q": [1, 2]}, "Unknown setting 'q'"), ({"k": 1.0}, "a list of values"), ({}, "a list")],
)
def test_mistakes_in_a_sweep_are_refused(over, message):
    with pytest.raises(InputError, match=message):
        gark_fem.sweep(COOLING, over, 1e-3)


def test_the_published_example():
    """This is the first column of table 1 in Celik and others (2008)."""
    found = grid_convergence([6.063, 5.972, 5.863], [18000, 8000, 4500], 2)
    assert (found.order, found.extrapolated) == approx((1.534, 6.1685), abs=5e-4)
    errors = found.approximate_error, found.extrapolated_error, found.gci
    assert errors == approx((0.0150, 0.0171, 0.0217), abs=6e-5)


@pytest.mark.parametrize("order", [0.3, 1.0, 4.0])
def test_a_power_law_on_uneven_grids_is_found_exactly(order):
    cells = np.array([500, 9000, 1300])
    found = grid_convergence(2 - 3 * cells ** (-order / 3), cells, 3)
    assert (found.order, found.extrapolated) == approx((order, 2))


@pytest.mark.parametrize(
    ("values", "behaviour"),
    [
        ((1, 2, 1.5), "oscillating"),
        ((1, 2, 4), "diverging"),
        ((1, 2, 3), "diverging"),
        ((1 + 1e-15, 1, 2), "diverging"),
        ((1, 2, 2), "stagnant"),
    ],
)
def test_grids_that_do_not_converge_give_no_index(values, behaviour):
    found = grid_convergence(values, (10, 20, 40), 1)
    assert (found.behaviour, found.order, found.extrapolated, found.gci) == (behaviour, *[None] * 3)


@pytest.mark.parallel([1, 2])
def test_a_study_halves_cells_and_steps():
    result, exact = gark_fem.study(COOLING, method="sdirk2"), 2 / np.pi / np.e
    alone = gark_fem.solve(COOLING, settings={"cells": 16}, dt=0.025, method="sdirk2")
    assert result.goal == approx(alone.goal, rel=1e-12) and result.order == approx(2, abs=0.05)
    assert abs(result.extrapolated - exact) < 0.05 * abs(result.goal - exact)
    assert result.gci == approx(1.25 * abs(1 - exact / result.goal), rel=0.05)
    assert abs(result.corrected_goal - exact) <= result.error.error_bar and not result.warnings


@pytest.mark.parametrize(("depth", "cells", "order"), [(73.0, 4, "3.1"), (88.0, 10, "0.00")])
def test_an_order_that_theory_cannot_explain_gets_a_warning(depth, cells, order):
    """The error of a value between two nodes changes with its place in the cell."""
    V = fd.FunctionSpace(fd.IntervalMesh(cells, 100), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    problem = gark_fem.SteadyProblem(
        u,
        physics={"all": -u.dx(0) * (v.dx(0) + 0.04 * v) * fd.dx},
        bcs=[fd.DirichletBC(V, 10, 1), fd.DirichletBC(V, 14, 2)],
        goal=gark_fem.Goal(final=gark_fem.PointValue(u, depth)),
    )
    (warning,) = gark_fem.study(problem).warnings
    assert f"order of the goal 'goal' is {order}" in warning


def test_a_study_is_saved_resumed_and_reported(tmp_path):
    result = gark_fem.study("catenary", dt=0.2, out=tmp_path)
    assert gark_fem.load(tmp_path).to_dict() == result.to_dict()
    (tmp_path / "cycle-003").rename(tmp_path / "lost")
    with pytest.raises(InputError, match="--resume"):
        gark_fem.load(tmp_path)
    assert gark_fem.study("catenary", dt=0.2, out=tmp_path, resume=True).gci == result.gci
    (row,) = csv.DictReader((tmp_path / "tables/study.csv").open())
    assert float(row["gci"]) == result.gci
    assert f"${100 * result.gci:.3g}\\%$" in (tmp_path / "tables/study.tex").read_text()
    assert "corrected goal & $3.35" in (tmp_path / "tables/budget.tex").read_text()
    assert f"the observed order {result.order:.2f}" in (tmp_path / "report.html").read_text()


def test_a_gci_that_is_too_small_for_a_regular_order_gets_a_warning():
    """The nodes of all three grids lie beside the top of a groundwater mound."""
    V = fd.FunctionSpace(fd.IntervalMesh(4, 1000.0), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    problem = gark_fem.SteadyProblem(
        u,
        physics={"flow": -u * u.dx(0) * v.dx(0) * fd.dx, "rain": 2.6e-4 * v * fd.dx},
        initial=10,
        bcs=[fd.DirichletBC(V, 10, 1), fd.DirichletBC(V, 12, 2)],
        goal=gark_fem.Goal(final=gark_fem.Maximum(u)),
    )
    top, result = 500 + 0.022 / 2.6e-4, gark_fem.study(problem)
    exact = (100 + 0.044 * top + 2.6e-4 * top * (1000 - top)) ** 0.5
    assert abs(result.goal / exact - 1) > result.gci
    assert "outside the GCI" in " ".join(result.warnings)
