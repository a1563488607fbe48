"""Warnings of a method that does not suit the stiffness, and silence where it does."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from derivatives import small_pde

import gark_fem
from gark_fem import NumericalError, OdeGoal, OdeProblem
from gark_fem.discretization.run import ForwardRun
from gark_fem.jobs.prepare import prepare
from gark_fem.stepping.forward.spectra import Rates

OSCILLATOR = np.array([[0.0, 1.0], [-1.0, 0.0]])


def plain(physics, dt=0.1, end=1.0, **more):
    goal = OdeGoal(final=lambda t, y: y[0])
    return OdeProblem(physics=physics, initial=[1, 1], goal=goal, t_span=(0, end), dt=dt, **more)


def stiffness(problem, **options):
    return ForwardRun(prepare(problem, **options), keep_stages=False).stiffness


@pytest.mark.parametrize(
    ("method", "matrix", "limit"),
    [
        ("imex-gark2", -np.eye(2), 2.0),
        ("rk4", -np.eye(2), 2.785),
        ("rk4", OSCILLATOR, 2 * np.sqrt(2)),
        ("mr-erk2:ratio=4", -np.eye(2), 8.0),
    ],
)
@pytest.mark.parametrize("excess", [0.9, 1.5])
def test_the_excess_is_measured_against_the_known_stability_limit(method, matrix, limit, excess):
    rate = excess * limit / 0.1
    found = stiffness(plain({"fast": lambda t, y: rate * matrix @ y}), method=method)
    assert found.excess == pytest.approx(excess, rel=0.05)
    assert found.longest == pytest.approx([0.1 / excess] * 10, rel=0.05)
    assert len(found.warnings) == (excess > 1)


def test_the_warning_names_the_stiff_physics_and_its_advice_works():
    problem = plain({"mild": lambda t, y: -y, "stiff": lambda t, y: -40 * y})
    (warning,) = gark_fem.solve(problem, method="rk4").warnings
    assert "'stiff' is too stiff for rk4" in warning and "dt below 0.063" in warning
    assert not gark_fem.solve(problem, method="rk4", dt=0.063).warnings
    assert not gark_fem.solve(replace(problem, implicit=["stiff"]), method="imex-gark2").warnings


def test_stiffness_that_sets_in_late_explains_a_blow_up():
    problem = plain({"late": lambda t, y: -(1 + 4000 * (t > 0.41)) * y**3}, dt=0.02)
    with np.errstate(all="ignore"), pytest.raises(NumericalError, match="'late' is too stiff"):
        gark_fem.solve(problem)


def test_growth_that_the_problem_has_itself_is_no_instability():
    assert not stiffness(plain({"growth": lambda t, y: 30 * y})).warnings


def test_an_explicit_physics_that_an_implicit_one_keeps_stable_raises_no_alarm():
    physics = {"weak": lambda t, y: -50 * y, "strong": lambda t, y: -200 * y}
    assert not stiffness(plain(physics, implicit=["strong"]), method="imex-euler").warnings
    assert stiffness(plain(physics, implicit=["weak"]), method="imex-euler").warnings


def test_short_steps_where_it_is_stiff_and_long_ones_elsewhere_are_fine():
    problem = plain({"early": lambda t, y: -200 * np.exp(-50 * t) * y})
    times = [*np.linspace(0, 0.1, 21), 0.4, 0.7, 1.0]
    assert 0.3 < stiffness(problem, times=times, method="rk4").excess < 1


def test_gauss4_is_not_blamed_where_nothing_is_stiff():
    assert not stiffness(
        plain({"fast": lambda t, y: 50 * OSCILLATOR @ y}), method="gauss4"
    ).warnings


def test_the_largest_rate_of_a_pde_is_found_within_a_few_percent():
    setup = prepare(small_pde, settings={"n": 200})
    solvers = setup.spaces().solvers(0)
    rates = Rates(solvers).of(["diffusion"], 0.0, solvers.system.initial.value(0.0))
    assert abs(rates).max() == pytest.approx(0.02 * 12 * 200**2, rel=0.05)


def test_explicit_and_undamped_diffusion_are_both_reported():
    problem = small_pde.make_problem(small_pde.make_mesh(40))
    assert not gark_fem.solve(problem).warnings
    (warning,) = gark_fem.solve(problem, method="gauss4").warnings
    assert "does not damp the stiff components of 'diffusion'" in warning
    found = stiffness(replace(problem, t_span=(0.0, 0.03)), method="rk4", dt=0.01)
    assert "'diffusion' is too stiff" in found.warnings[0]
    assert found.excess == pytest.approx(0.01 * 0.02 * 12 * 40**2 / 2.785, rel=0.1)


def test_a_switch_at_the_present_state_is_not_taken_for_stiffness():
    problem = small_pde.make_problem(small_pde.make_mesh())
    v = fd.TestFunction(problem.u.function_space())
    switch = {"switch": -fd.conditional(problem.u > 0, 1.0, 0.0) * v * fd.dx}
    assert not stiffness(replace(problem, physics=switch, implicit=[], initial=0, bcs=[])).warnings
