"""DAEs of index 1."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ode import papers

import gark_fem
from gark_fem import InputError, OdeGoal, OdeProblem

# z = x² and x' = −x², so x = 1 / (1 + t) for a = 1.
SPLIT = OdeProblem(
    physics={
        "decay": lambda t, y: [-y[1], 0.0],
        "law": lambda t, y, a: [0.0, np.exp(y[1]) - np.exp(a * y[0] ** 2)],
    },
    implicit=["law"],
    mass=[1, 0],
    initial=[1.0, -3.0],
    fields=["x", "z"],
    parameters={"a": 1.0},
    goal=OdeGoal(final=lambda t, y: y[1], running=lambda t, y: 2 * y[1]),
    t_span=(0.0, 1.0),
    dt=0.05,
)
FIT = {"imex-euler": 1, "imex-gark2": 2, "ars443": 3, "radau3": 3, "bdf3": 3, "imex-bdf2": 2}


def test_the_initial_state_is_made_consistent():
    y = -np.cos(0.5)
    start = gark_fem.adjoint("pendulum", dt=0.5).states[0]
    assert start == pytest.approx([np.sin(0.5), 0, y, 0, y], abs=1e-14)


@pytest.mark.parametrize("name", FIT)
def test_methods_keep_their_order(name):
    coarse, fine = (gark_fem.solve(SPLIT, method=name, dt=dt).goal - 1.25 for dt in (0.025, 0.0125))
    assert np.log2(coarse / fine) == pytest.approx(FIT[name], abs=0.25)


@pytest.mark.parametrize("name", ["imex-gark2", "radau3", "imex-bdf2"])
def test_derivatives_and_budget_include_the_consistent_start(name):
    checked = gark_fem.verify(SPLIT, method=name, dt=0.125)
    assert {check.status for check in [*checked.taylor, *checked.identity]} == {"ok"}
    assert gark_fem.gradient(SPLIT, method=name, dt=0.125).initial.dual[1] == 0
    result = gark_fem.estimate(SPLIT, method=name, dt=0.125)
    assert result.error.total == pytest.approx(result.reference_goal - result.goal, abs=1e-12)
    assert result.error.extrapolated == pytest.approx(1.25 - result.goal, rel=0.1)


def test_the_multiplier_of_a_running_goal():
    """With the goal ∫ z = 1 − x(1), λ = 1 − (x(1) / x)² and 0 = 1 − λ + exp(z) μ."""
    problem = replace(SPLIT, goal=OdeGoal(running=lambda t, y: y[1]))
    path = gark_fem.adjoint(problem, method="radau5")
    t = path.grid.times
    assert path.adjoints[:, 0] == pytest.approx(1 - (1 + t) ** 2 / 4, abs=1e-7)
    t = (t[1:] + t[:-1]) / 2
    multiplier = -((1 + t) ** 2) / 4 * np.exp(-1 / (1 + t) ** 2)
    assert path.discrete[:, 1] == pytest.approx(multiplier, abs=2e-4)


def test_a_final_goal_in_the_algebraic_unknown_moves_to_the_differential_one():
    path = gark_fem.adjoint(replace(SPLIT, goal=OdeGoal(lambda t, y: y[1])), method="radau5")
    assert path.adjoints[:, 0] == pytest.approx((1 + path.grid.times) ** 2 / 4, abs=1e-7)
    assert not path.adjoints[:, 1].any()


@pytest.mark.parametrize("name", ["backward-euler", "radau5"])
def test_the_product_of_adjoint_and_variation_is_constant(name):
    discrete, continuous = papers.pendulum_drifts(name, 0.1)
    assert discrete < 1e-11
    assert continuous > 1e-2


def test_reduction_adjoint_and_discretisation_commute():
    assert max(papers.commutation_gaps("backward-euler", 0.1)) < 1e-11
    assert papers.commutation_gaps("radau3", 0.1)[0] < 1e-11


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("rk4", "explicit stage"),
        ("ark3", "explicit stage"),
        ("gauss4", "not stiffly accurate"),
        ("strang", "explicit stage"),
    ],
)
def test_unfit_methods_are_refused_by_name(name, reason):
    with pytest.raises(InputError, match=f"{name} cannot take the constraints on z: .*{reason}"):
        gark_fem.solve(SPLIT, method=name)


def test_an_explicit_constraint_or_a_stale_one_is_refused():
    with pytest.raises(InputError, match="without the physics 'law'"):
        gark_fem.solve(replace(SPLIT, implicit=["decay"]))
    with pytest.raises(InputError, match="the data has jumps"):
        gark_fem.solve(replace(SPLIT, jumps=[0.5]))


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda t, y: 0.0, "do not determine"),
        (lambda t, y: y[1] ** 2 + 1, "could not be solved"),
    ],
)
def test_constraints_without_a_regular_solution_are_refused(constraint, message):
    problem = papers.plain(lambda t, y: [y[1], constraint(t, y)], [1.0, 0.3], mass=[1, 0])
    with pytest.raises(InputError, match=message):
        gark_fem.solve(problem)


def test_robertson_with_its_conservation_law_as_a_constraint():
    def kinetics(t, y):
        slow, back = 0.04 * y[0], 1e4 * y[1] * y[2]
        return [back - slow, slow - back - 3e7 * y[1] ** 2, y.sum() - 1]

    problem = papers.plain(kinetics, [1.0, 0.0, 0.5], 1e11, 1e11, mass=[1, 1, 0])
    result = gark_fem.solve(problem, method="radau5", times=[0, *np.geomspace(1e-5, 1e11, 65)])
    assert result.state == pytest.approx(papers.ROBERTSON, rel=1e-4, abs=0)


def test_optimal_control_converges_to_the_known_optimum():
    optimise = runpy.run_path(Path(__file__).parents[2] / "examples/optimal_control.py")["optimise"]
    coarse, fine = np.array(optimise(2)), np.array(optimise(4))
    assert np.log2(coarse / fine) == pytest.approx([4, 2], abs=0.3)
    assert 0 < fine[0] < 1e-6
