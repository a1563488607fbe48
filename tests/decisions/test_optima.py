"""Parameters that make a goal best."""

import numpy as np
import pytest
from decisions.cases import bar, product, reactions
from firedrake import dx
from pytest import approx
from scipy.optimize import minimize_scalar

import gark_fem
from gark_fem import Crossing, Event, Goal, InputError, OdeGoal, OdeProblem


def decay(goal, k=2.0, slope=lambda t, y, k: -k * y, **more):
    arguments = {"initial": [1.0], "t_span": (0, 1), "dt": 0.25} | more
    parameters = {"k": k, **arguments.pop("parameters", {})}
    return OdeProblem(
        physics={"decay": slope}, parameters=parameters, goal=OdeGoal(final=goal), **arguments
    )


def assert_holds(result, exact, value):
    assert result.converged and abs(result.corrected_goal - value) <= result.error.error_bar
    for name, found in result.parameters.items():
        assert found.trusted and abs(found.value - exact[name]) <= found.error_bar


def test_a_maximum_and_its_value():
    result = gark_fem.optimize(decay(lambda t, y, k: k * y[0]), "k", 1e-6, maximize=True)
    assert_holds(result, {"k": 1.0}, 1 / np.e)
    assert "local" in str(result) and result.to_dict()["local"]
    first = result.cycles[0]
    assert (
        abs(first.goals["k"] + first.errors["k"].extrapolated - 1) < abs(first.goals["k"] - 1) / 3
    )


def coupled(t, y, k, c):
    return y[0] + k / 2 + (c - 2 * k) ** 2


def test_two_coupled_parameters():
    result = gark_fem.optimize(decay(coupled, parameters={"c": 0.0}), "k,c", 1e-5)
    assert_holds(result, {"k": np.log(2), "c": 2 * np.log(2)}, (1 + np.log(2)) / 2)


def test_an_active_bound_beside_a_free_parameter():
    best = minimize_scalar(lambda k: coupled(1, [np.exp(-k)], k, 1.0), (0, 1), tol=1e-12)
    result = gark_fem.optimize(decay(coupled, parameters={"c": 0.0}), "k=0:5,c=-1:1", 1e-5)
    assert_holds(result, {"k": best.x, "c": 1.0}, best.fun)
    assert result.parameters["c"].bound == "upper"


def test_a_goal_that_falls_all_the_way_to_a_bound():
    result = gark_fem.optimize(decay(lambda t, y: -(y[0] ** 2)), "k=0.5:3")
    assert_holds(result, {"k": 0.5}, -np.exp(-1))


@pytest.mark.parametrize("bounds", [(0.6932, 2.0), (0.6931, 2.0), (0.0, 0.6932), (0.0, 0.6931)])
def test_a_bound_within_the_error_of_the_first_optimum(bounds):
    best = np.clip(np.log(2), *bounds)
    result = gark_fem.optimize(decay(lambda t, y, k: y[0] + k / 2), {"k": bounds}, 2e-5)
    assert_holds(result, {"k": best}, np.exp(-best) + best / 2)


def test_a_trial_that_fails_is_taken_back():
    """The state blows up before the end for any k above 1."""
    problem = decay(lambda t, y, k: y[0] - 25 * k, 0.75, lambda t, y, k: k * y**2, dt=0.02)
    calls = []
    problem.physics.update(watch=lambda t, y, k: calls.append(k.real) or 0 * y / (k.real < 0.81))
    assert_holds(gark_fem.optimize(problem, "k=0:5", 1e-3), {"k": 0.8}, -15)
    assert max(calls) > 0.81


def test_a_start_on_a_maximum_is_left():
    problem = decay(lambda t, y: (y[0] - 0.5) ** 2, 0.0, lambda t, y, k: -k * k * y)
    result = gark_fem.optimize(problem, "k=-3:3", 1e-4)
    assert_holds(result, {"k": np.sign(result.goals["k"]) * np.sqrt(np.log(2))}, 0.0)


@pytest.mark.parametrize(
    "goal",
    [
        lambda t, y: (y[0] - 0.5) ** 4,
        lambda t, y, k: y[0] * np.exp(k),
        lambda t, y: max(y[0] - 0.5, 1 - 2 * y[0]),
    ],
    ids=["quartic", "constant", "kink"],
)
def test_an_optimum_that_is_not_quadratic_is_not_trusted(goal):
    result = gark_fem.optimize(decay(goal, 1.0), "k=0:3", 1e-3, max_cycles=4)
    assert not result.converged and not result.parameters["k"].trusted


def test_without_tangents_the_bar_comes_from_the_goal():
    """The decay ends when half is left, so the integral is 1 − 1/2 + (1 − ln 2)/2k."""
    stop = Event(Crossing(lambda t, y: y[0], 0.5), {"on": 0.0})
    problem = decay(
        lambda t, y, k: y[1] + k / 16,
        slope=lambda t, y, k, on: [-on * k * y[0], y[0]],
        initial=[1.0, 0.0],
        parameters={"on": 1.0},
        events=[stop],
    )
    result = gark_fem.optimize(problem, "k=1:5", 1e-2)
    best = np.sqrt(8 * (1 - np.log(2)))
    assert_holds(result, {"k": best}, 0.5 + best / 8)
    assert "no budget" in " ".join(result.warnings)


@pytest.mark.parallel([1, 2])
def test_a_pde():
    given = bar(lambda u, p: Goal(final=p["k"] * u * dx), k=2.0)
    result = gark_fem.optimize(**given, vary="k=0.1:5", maximize=True, tol=2e-3)
    assert_holds(result, {"k": 1.0}, 2 / np.pi / np.e)
    assert (
        result.errors["k"].cells().sum() == approx(result.errors["k"].spatial)
        or result.mesh.comm.size > 1
    )


def test_an_optimum_is_saved_and_resumed(tmp_path):
    problem = reactions(
        {"A": OdeGoal(final=lambda t, y: y[0]), "B": OdeGoal(final=lambda t, y: y[1])}
    )
    with pytest.raises(InputError, match="Name the goal"):
        gark_fem.optimize(problem, "a")
    arguments = {"vary": "a=0.01:9", "goal": "B", "maximize": True, "out": tmp_path}
    gark_fem.optimize(problem, **arguments)
    result = gark_fem.optimize(problem, tol=1e-6, resume=True, **arguments)
    assert result.parameters["a"].error_bar <= 1e-6
    best = minimize_scalar(lambda a: -product(3, a), (0.6, 1), tol=1e-12)
    assert_holds(result, {"a": best.x}, -best.fun)
    assert gark_fem.load(tmp_path).to_dict() == result.to_dict()
    assert "The maximum is a local one" in (tmp_path / "report.html").read_text()
