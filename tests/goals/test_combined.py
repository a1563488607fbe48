"""Functions of several goals."""

import math

import firedrake as fd
import numpy as np
import pytest
from goals import cases
from pytest import approx

import gark_fem
from gark_fem import CombinedGoal, Goal, InputError, NumericalError, OdeGoal
from gark_fem.stepping import AdjointSweep

FIRST, SECOND = (OdeGoal(final=lambda t, y, k=k: y[k]) for k in (0, 1))


def decay(goal):
    return cases.ode(lambda t, y: -np.array([3, 3.001]) * y, goal, initial=[1.0, 2.0])


def test_the_budget_is_the_mean_value_combination_from_one_sweep(monkeypatch):
    apart = gark_fem.estimate(decay({"a": FIRST, "b": SECOND}), calibrate=False)
    calls = []
    monkeypatch.setattr(
        AdjointSweep, "accept", lambda *k, accept=AdjointSweep.accept: calls.append(accept(*k))
    )
    product = CombinedGoal(lambda a, b: a * b, a=FIRST, b=SECOND)
    result = gark_fem.estimate(decay(product), calibrate=False)
    means = {k: (apart.goals[k] + apart.reference_goals[k]) / 2 for k in "ab"}
    steps = means["b"] * apart.errors["a"].steps() + means["a"] * apart.errors["b"].steps()
    assert result.error.steps() == approx(steps, rel=1e-9)
    assert len(calls) == result.steps


def test_errors_that_cancel_in_a_ratio_are_not_refined_for():
    ratio = gark_fem.adapt(decay(CombinedGoal(lambda a, b: b / a, a=FIRST, b=SECOND)), rtol=1e-4)
    assert ratio.goal == approx(2 * np.exp(-0.001), rel=1e-4)
    assert ratio.steps == 10 < gark_fem.adapt(decay(FIRST), rtol=1e-4).steps / 10


def test_a_function_of_plain_python_has_a_gradient():
    goal = CombinedGoal(lambda a, b: math.log(max(a, b)), a=FIRST, b=SECOND)
    assert gark_fem.gradient(decay(goal)).initial.dual == approx([0, 0.5], abs=1e-9)


@pytest.mark.parametrize(
    ("goal", "kind", "message"),
    [
        (lambda: CombinedGoal(lambda a, b: a, a=FIRST), InputError, "must take the names"),
        (lambda: CombinedGoal(FIRST), InputError, "takes a function"),
        (lambda: CombinedGoal(lambda a: a, a=3), InputError, "must be an OdeGoal"),
        (lambda: CombinedGoal(lambda a: [a, a], a=FIRST), InputError, "one real number"),
        (lambda: CombinedGoal(lambda a: math.sqrt(-a), a=FIRST), NumericalError, "not finite"),
        (lambda: {"g": CombinedGoal(lambda a: a, a=FIRST), "g.a": FIRST}, InputError, "a dot"),
    ],
)
def test_mistakes_are_named(goal, kind, message):
    with pytest.raises(kind, match=message):
        gark_fem.solve(decay(goal()))


def test_dividing_forms_points_to_it():
    def make_problem(mesh):
        return cases.heat(
            mesh, lambda u, v, t, x: {"goal": Goal(final=(u * u * fd.dx) / (u * fd.dx))}
        )

    with pytest.raises(InputError, match="CombinedGoal"):
        gark_fem.solve(make_problem, mesh=cases.rod())
