"""Problems that run, but are probably not what was meant."""

import math
from dataclasses import replace

import pytest
from core.cases import logistic
from firedrake import DirichletBC, UnitIntervalMesh, conditional, sin

import gark_fem
from gark_fem import InputError, OdeGoal, OdeProblem


@pytest.fixture
def problem():
    return logistic(UnitIntervalMesh(8))


def decay(physics, end=1.0, **more):
    goal = OdeGoal(final=lambda t, y: y[0])
    return OdeProblem(
        physics={"decay": physics}, initial=[1.0], goal=goal, t_span=(0, end), dt=0.1, **more
    )


def test_a_sound_problem_has_no_warning(problem):
    assert gark_fem.solve(problem).warnings == []


def test_jumps_without_time_and_jumps_outside_the_run(problem):
    warnings = " ".join(gark_fem.solve(replace(problem, jumps=[0.1, 3.5])).warnings)
    assert "no form or data contains `t`" in warnings
    assert warnings.count("outside `t_span`") == 1


def test_explosive_growth():
    (warning,) = gark_fem.solve(decay(lambda t, y: y, end=30.0)).warnings
    assert "check the signs" in warning


def test_a_python_condition_on_the_time(problem):
    def make_problem(mesh):
        return 1 if problem.t < 0.5 else 0

    with pytest.raises(InputError, match=r"conditional\(t < 0.5"):
        gark_fem.solve(make_problem, mesh=problem.mesh)


@pytest.mark.parametrize(
    ("data", "warned"),
    [
        (float, True),
        (lambda t: math.sin(3 * t), True),
        (lambda t: t, False),
        (lambda t: sin(3 * t) + 2**t + t**2 / (1 + t) + conditional(t < 0.1, t, 0), False),
    ],
)
def test_time_that_was_turned_into_a_number(data, warned, problem):
    def make_problem(mesh):
        own = logistic(mesh)
        return replace(own, bcs=DirichletBC(own.u.function_space(), data(own.t), 1))

    warnings = gark_fem.solve(make_problem, mesh=problem.mesh).warnings
    assert ["keeps its first value" in text for text in warnings] == [True] * warned


def test_arguments_in_the_wrong_order():
    with pytest.raises(InputError, match="time first"):
        gark_fem.solve(decay(lambda y, t: -y))


def test_a_misspelt_physics_in_a_budget():
    with pytest.raises(InputError, match="Did you mean 'decay'"):
        gark_fem.estimate(decay(lambda t, y: -y), calibrate=False).error.steps("Decay")


def test_frames_cover_the_long_steps_of_a_graded_grid():
    times = [0.2, 0.4, 0.6, 0.8, *(0.9 + k / 3000 for k in range(300))]
    result = gark_fem.estimate(decay(lambda t, y: -y), times=times, calibrate=False)
    assert {0.2, 0.4, 0.6, 0.8} <= {frame.time for frame in result.error.frames}
