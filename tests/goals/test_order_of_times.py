"""Crossings and events that happen close to a jump of the data, or to another time that matters."""

import numpy as np
import pytest
from pytest import approx

import gark_fem
from gark_fem import Crossing, Event, OdeGoal, OdeProblem
from gark_fem.reliability.checks.events import OtherEvents

RATE, CROSSED = 1.3, 1.852
LEVEL = (1 - np.exp(-RATE * CROSSED)) / RATE
HOT = Crossing(lambda t, y: y[0], LEVEL, "up")
OFF = Event(HOT, set={"power": 0.0})


def heater(jump=3.0, **more):
    """The computed crossings of these steps all come a little late."""
    given = {"goal": OdeGoal(time_of=HOT), "jumps": [jump], "t_span": (0, 3), "dt": 0.25}
    return OdeProblem(
        physics={"heat": lambda t, y, power: power * (1 if t < jump else 2.5) - RATE * y},
        parameters={"power": 1.0},
        initial=[0.0, 0.0],
        **given | more,
    )


@pytest.mark.parametrize("more", [{}, {"until": HOT}, {"events": [OFF]}])
def test_a_crossing_that_the_first_levels_have_after_a_jump(more):
    result = gark_fem.converge(heater(CROSSED + 1e-3, **more), 2e-4)
    assert result.converged and abs(result.corrected_goal - CROSSED) <= result.error.error_bar


def test_an_event_that_every_level_has_after_the_end_of_a_window():
    idle = OdeGoal(running=lambda t, y, power: 1 - power, window=(0, CROSSED + 2e-4))
    problem = heater(events=[OFF], goal=idle)
    assert any(isinstance(k, OtherEvents) for k in gark_fem.estimate(problem).error.verdict.doubts)
    result = gark_fem.converge(problem, 1e-5)
    assert result.converged and abs(result.corrected_goal - 2e-4) <= result.error.error_bar


def test_an_event_that_every_level_has_after_another():
    timer = Event(Crossing(lambda t, y: t, CROSSED + 2e-4), reset=lambda t, y, power: [y[0], power])
    problem = heater(events=[OFF, timer], goal=OdeGoal(final=lambda t, y: y[1]))
    result = gark_fem.converge(problem, 1e-2)
    assert result.converged and abs(result.corrected_goal) <= 1e-2


@pytest.mark.parametrize("level", [0.93, 0.99])
def test_a_step_that_ends_early_does_not_read_across_a_later_jump(level):
    full = Crossing(lambda t, y: y[0], level)
    problem = OdeProblem(
        physics={"inflow": lambda t, y: [1.0 if t < 1 else 3.0]},
        jumps=[1.0],
        initial=[0.0],
        until=full,
        goal=OdeGoal(time_of=full),
        t_span=(0, 2),
        dt=0.25,
    )
    result = gark_fem.estimate(problem)
    assert result.error.trusted and result.goal == approx(level, abs=1e-10)


@pytest.mark.parametrize("level", [0.7, 1.0, 1.3])
def test_an_event_that_holds_its_own_reading_is_no_graze(level):
    problem = OdeProblem(
        physics={"drain": lambda t, y, valve: -valve * np.sqrt(y)},
        parameters={"valve": 1.0},
        initial=[4.0],
        events=[Event(Crossing(lambda t, y: y[0], level, "down"), set={"valve": 0.0})],
        goal=OdeGoal(running=lambda t, y, valve: valve),
        t_span=(0, 3),
        dt=0.1,
    )
    result = gark_fem.converge(problem, 1e-4)
    assert result.converged and result.corrected_goal == approx(4 - 2 * level**0.5, abs=1e-4)


def test_a_state_that_leaps_across_the_level_gets_shorter_steps():
    """No jump is named, so the state jumps where a stage of the shortened step meets it."""
    full = Crossing(lambda t, y: y[0], 0.93)
    problem = OdeProblem(
        physics={"inflow": lambda t, y: [1.0 if t < 1 else 3.0]},
        initial=[0.0],
        until=full,
        goal=OdeGoal(time_of=full),
        t_span=(0, 2),
        dt=0.25,
    )
    assert gark_fem.solve(problem).goal == approx(0.93, abs=1e-10)


def test_events_that_fall_together_in_an_unstable_run_alone():
    """The right value is SciPy's, from DOP853 and from Radau."""

    def epidemic(t, y, contacts):
        new = contacts * 0.5587454 * y[0] * y[2] / 5e6
        return [-new, new - y[1] / 4, y[1] / 4 - y[2] / 7]

    def ill(t, y):
        return y[2]

    problem = OdeProblem(
        physics={"epidemic": epidemic},
        parameters={"contacts": 1.0},
        initial=[5e6, 50.0, 0.0],
        events=[
            Event(Crossing(ill, 4e4, "up"), set={"contacts": 0.15}),
            Event(Crossing(ill, 8e3, "down"), set={"contacts": 1.0}),
        ],
        goal=OdeGoal(final=ill),
        t_span=(0, 180),
        dt=20.0,
    )
    with pytest.raises(gark_fem.NumericalError, match="too stiff"):
        gark_fem.solve(problem)
    result = gark_fem.converge(problem, rtol=1e-2)
    assert result.converged and result.corrected_goal == approx(25520.65, rel=1e-2)
