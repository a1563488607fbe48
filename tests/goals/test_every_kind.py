"""What holds for every kind of goal and of data."""

import runpy
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from equations.cases import gap
from goals import cases
from pytest import approx
from scipy.optimize import brentq
from scipy.signal import lsim

import gark_fem

KINDS = ["pulse", "ratio", "well", "logged"]
BATTERY = Path(__file__).parents[2] / "examples" / "battery.py"


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("slabs", [1, 2])
def test_the_budget_closes_and_the_tolerance_holds(name, slabs):
    case = getattr(cases, name)
    tol = abs(case.exact - gark_fem.solve(case).goal) / 3
    result = gark_fem.adapt(case, tol, slabs=slabs)
    assert result.converged
    assert abs(case.exact - result.goal) < tol
    assert all(gap(cycle) < 1e-8 for cycle in result.cycles)


@pytest.mark.parametrize("name", KINDS)
def test_the_derivatives_match_reruns(name):
    checks = gark_fem.verify(getattr(cases, name))
    assert {check.status for check in (*checks.taylor, *checks.identity)} == {"ok"}


@pytest.mark.parametrize("name", ["pulse", "ratio"])
@pytest.mark.parametrize("estimator", ["tangent", "recovery"])
def test_the_other_estimators(name, estimator):
    case = getattr(cases, name)
    result = gark_fem.estimate(case, estimator=estimator, calibrate=False, settings={"n": 16})
    assert abs(case.exact - result.corrected_goal) < min(
        result.error.error_bar, abs(result.error.total) / 4
    )


def particle_by_modes():
    """Return the peak, its time and the final mean, from the sphere's eigenfunctions."""
    known = runpy.run_path(BATTERY)
    radius, times = known["RADIUS"], np.linspace(0, known["END"], 22001)
    flux, speed = np.interp(times, known["TIMES"], known["FLUX"]), known["DIFFUSIVITY"] / radius**2
    brackets = ((k * np.pi, (k + 0.5) * np.pi - 1e-9) for k in range(1, 101))
    roots = np.array([brentq(lambda z: np.tan(z) - z, *ends) for ends in brackets])
    rates, gains = np.append(0, speed * roots**2), np.append(3, 2 + 0 * roots) / radius
    rest = 2 / radius / speed * (0.1 - (1 / roots**2).sum())  # The fast modes follow at once.
    _, surface, modes = lsim(
        (-np.diag(rates), gains[:, None], [np.ones(101)], [[rest]]), flux, times
    )
    return known["START"] + surface.max(), times[surface.argmax()], known["START"] + modes[-1, 0]


def test_the_battery_particle(tmp_path):
    peak, time, mean = particle_by_modes()
    result = gark_fem.converge(BATTERY, 0.05, out=tmp_path)
    assert result.converged
    assert result.corrected_goal == approx(peak, abs=0.05)
    assert result.goals["excess"] == approx(100 * (peak / mean - 1), abs=0.05)
    assert result.peak_time == approx(time, abs=1)
    assert gark_fem.load(tmp_path).peak_times == result.peak_times
    assert "Peak of peak" in (tmp_path / "report.html").read_text()
    assert len(gark_fem.converge(BATTERY, 0.05, out=tmp_path, resume=True).cycles) == len(
        result.cycles
    )


def test_all_together_on_the_tape():
    from firedrake.adjoint import (
        Control,
        ReducedFunctional,
        continue_annotation,
        pause_annotation,
        taylor_test,
    )
    from pyadjoint import Tape, set_working_tape

    mesh = cases.rod()
    k = fd.Function(fd.FunctionSpace(mesh, "R", 0), val=1.5)

    def arguments(u, v, t, x):
        series = gark_fem.TimeSeries(t, cases.TIMES, cases.VALUES)
        peak, total = gark_fem.Goal(peak=u * fd.ds(2)), gark_fem.Goal(final=u * fd.dx)
        return {
            "physics": {"sink": gark_fem.PointValue(k * (series - u) * v, 0.8)},
            "bcs": fd.DirichletBC(u.function_space(), series, 1),
            "goal": gark_fem.CombinedGoal(lambda a, b: a * np.exp(b), a=peak, b=total),
        }

    continue_annotation()
    try:
        with set_working_tape(Tape()):
            functional = ReducedFunctional(
                gark_fem.solve(cases.heat(mesh, arguments)).goal, Control(k)
            )
    finally:
        pause_annotation()
    assert taylor_test(functional, k, fd.Function(k.function_space(), val=0.1)) > 1.9


@pytest.mark.parallel(2)
def test_each_kind_on_two_ranks():
    for case in (getattr(cases, name) for name in KINDS):
        shared, alone = (
            gark_fem.estimate(case, mesh=case.make_mesh(comm=comm))
            for comm in (fd.COMM_WORLD, fd.COMM_SELF)
        )
        assert shared.goals == approx(alone.goals, rel=1e-10)
        assert shared.error.parts == approx(alone.error.parts, rel=1e-6, abs=1e-12)
        assert shared.error.error_bar == approx(alone.error.error_bar, rel=1e-4)
