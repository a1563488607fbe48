"""Values at given times, curves, and the times of crossings and peaks."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import gark_fem
from gark_fem import CombinedGoal, Crossing, InputError, NumericalError, OdeGoal, OdeProblem
from gark_fem.reliability.checks.crossings import NoAnswer


def first(t, y):
    return y[0]


def swing(goal, **more):
    """y = sin(w t) / w, with w = 1."""
    given = {"initial": [0.0, 1.0], "parameters": {"w": 1.0}, "t_span": (0, 4), "dt": 0.2}
    physics = {"drift": lambda t, y: [y[1], 0], "spring": lambda t, y, w: [0, -w * w * y[0]]}
    return OdeProblem(physics=physics, goal=goal, **{**given, **more})


# Each goal comes with its exact value and its derivative by w.
RISE = np.arcsin(0.6)
NUMBERS = {
    "value": (OdeGoal(value=first, at=0.73), np.sin(0.73), 0.73 * np.cos(0.73) - np.sin(0.73)),
    "up": (OdeGoal(time_of=Crossing(first, 0.6)), RISE, 0.75 - RISE),
    "down": (OdeGoal(time_of=Crossing(first, 0.6, "down")), np.pi - RISE, RISE - np.pi - 0.75),
    "window": (
        OdeGoal(time_of=Crossing(first, 0.6), window=(1, 4)),
        np.pi - RISE,
        RISE - np.pi - 0.75,
    ),
    "from the level": (OdeGoal(time_of=Crossing(first, 0.0)), np.pi, -np.pi),
    "peak": (OdeGoal(time_of=OdeGoal(peak=first)), np.pi / 2, -np.pi / 2),
    "peak at an end": (OdeGoal(time_of=OdeGoal(peak=first, window=(0, 1.3))), 1.3, 0.0),
}


def test_each_goal_is_exact_in_the_limit_and_so_is_its_gradient():
    problem = swing({name: goal for name, (goal, _, _) in NUMBERS.items()})
    result = gark_fem.converge(problem, 1e-6)
    gradients = gark_fem.gradient(problem, method="radau5", dt=0.05).by_parameters
    assert result.converged
    for name, (_, exact, derivative) in NUMBERS.items():
        error = result.errors[name]
        assert abs(result.goals[name] + error.extrapolated - exact) <= error.error_bar <= 1e-6
        assert gradients[name]["w"].dual == approx(derivative, abs=1e-6)


def test_the_parts_add_up_and_the_taylor_test_has_order_two():
    problem = swing({name: NUMBERS[name][0] for name in ("value", "down", "peak")})
    result = gark_fem.estimate(problem, calibrate=False)
    for name, error in result.errors.items():
        assert error.total == approx(result.reference_goals[name] - result.goals[name], abs=1e-12)
    checks = gark_fem.verify(problem)
    assert checks.passed
    assert [k.rate for k in checks.taylor if k.parameter] == approx([2, 2, 2], abs=0.1)


def test_the_time_of_a_peak_on_a_step_boundary_has_its_derivative():
    problem = swing(NUMBERS["peak"][0], t_span=(0, np.pi), dt=np.pi / 20)
    found = gark_fem.gradient(problem, method="gauss4").parameters["w"].dual
    assert found == approx(-np.pi / 2, abs=1e-3)


def test_times_can_be_combined():
    up, down = NUMBERS["up"][0], NUMBERS["down"][0]
    result = gark_fem.converge(swing(CombinedGoal(lambda a, b: b - a, a=up, b=down)), 1e-7)
    assert result.corrected_goal == approx(np.pi - 2 * RISE, abs=1e-7)


def test_every_entry_of_a_curve_is_within_its_bar():
    times = np.random.default_rng(0).uniform(0, 4, 200)
    result = gark_fem.converge(swing(OdeGoal(value=first, at=times)), rtol=1e-6)
    curve = result.curves["goal"]
    assert result.converged and result.steps < 100
    assert (abs(curve.corrected - np.sin(times)) <= curve.error_bars).all()
    assert curve.error_bars.max() == result.error.error_bar <= 1e-6
    assert result.corrected_goal == approx(curve.corrected[curve.entry], abs=1e-15)
    assert len(str(result).splitlines()) < 40
    assert json.loads(json.dumps(result.to_dict()))["curves"]["goal"]["times"] == times.tolist()


def test_the_budget_of_a_curve_is_that_of_its_worst_entry():
    times = np.arange(1, 21) * 0.2
    result = gark_fem.estimate(swing(OdeGoal(value=first, at=times)))
    curve = result.curves["goal"]
    assert curve.entry == abs(np.sin(times) - curve.values).argmax()
    alone = gark_fem.estimate(swing(OdeGoal(value=first, at=times[curve.entry])))
    assert result.error.parts == approx(alone.error.parts, abs=1e-12)


def test_adapt_brings_the_values_themselves_within_the_tolerance():
    times = np.linspace(0, 4, 30)
    result = gark_fem.adapt(swing(OdeGoal(value=first, at=times)), 1e-3)
    assert result.converged and abs(result.curves["goal"].values - np.sin(times)).max() < 1e-3


@pytest.mark.parametrize("early", [1e-4, 1e-5])
def test_an_entry_inside_a_transient_that_no_step_follows(early):
    times = np.array([early, 0.5, 1.0])
    problem = OdeProblem(
        physics={"all": lambda t, y: 1e4 * (1 - y)},
        implicit=["all"],
        initial=[0.0],
        goal=OdeGoal(value=first, at=times),
        t_span=(0, 1),
        dt=0.25,
    )
    result = gark_fem.converge(problem, 1e-2)
    assert result.converged and result.grid.sizes[-1] > 0.05  # Only the start is refined.
    assert result.curves["goal"].corrected == approx(1 - np.exp(-1e4 * times), abs=1e-2)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (OdeGoal(time_of=Crossing(first, 1.2)), "does not reach the level 1.2"),
        (OdeGoal(time_of=Crossing(first, 1.0)), "grazes its level 1"),
        (OdeGoal(time_of=OdeGoal(peak=lambda t, y: np.sin(4 * t) + 0 * y[0])), "second peak"),
    ],
)
def test_a_time_that_does_not_exist_is_never_trusted(goal, words):
    for method in ("imex-gark2", "radau5"):
        assert not gark_fem.estimate(swing(goal), method=method).error.trusted
    result = gark_fem.converge(swing({"time": goal, "other": OdeGoal(final=first)}), 1e-6)
    assert not result.converged and words in result.outlook
    assert NoAnswer in map(type, result.error.verdict.doubts)
    assert result.errors["other"].trusted and result.errors["other"].error_bar < 1e-6


def test_an_asymptote_is_not_reached_by_rounding():
    problem = OdeProblem(
        physics={"all": lambda t, y: 1 - y},
        initial=[0.0],
        goal=OdeGoal(time_of=Crossing(first, 1.0)),
        t_span=(0, 50),
        dt=1.0,
    )
    assert not gark_fem.converge(problem, rtol=0.05).converged


def test_a_crossing_within_a_spike_that_the_first_step_wipes_out():
    """y = exp(−300 t) − exp(−3000 t) + t passes 0.5 at once, and again at t = 0.5."""
    problem = OdeProblem(
        physics={"all": lambda t, y: [-300 * y[0], -3000 * y[1]]},
        implicit=["all"],
        initial=[1.0, 1.0],
        goal=OdeGoal(time_of=Crossing(lambda t, y: y[0] - y[1] + t, 0.5, "up")),
        t_span=(0, 1),
        dt=0.1,
    )
    exact = brentq(lambda t: np.exp(-300 * t) - np.exp(-3000 * t) + t - 0.5, 0, 8e-4, xtol=1e-15)
    result = gark_fem.converge(problem, rtol=1e-2)
    assert result.converged and result.corrected_goal == approx(exact, rel=1e-2)


def test_no_entry_has_a_narrow_bar_by_luck():
    """The kinks of the series lie inside steps. Each adds a ramp's response to the exact lag."""
    rows, values, times = np.array([0, 0.73, 1.9, 2.05, 5]), [0, 2, 2, 0, 1], np.linspace(0, 5, 201)
    problem = OdeProblem(
        physics={"lag": lambda t, y, u: u - y},
        parameters={"u": gark_fem.TimeSeries(None, rows, values)},
        initial=[0.0],
        goal=OdeGoal(value=first, at=times),
        t_span=(0, 5),
        dt=0.5,
    )
    since = (times[:, None] - rows[:-1]).clip(0)
    exact = (since + np.expm1(-since)) @ np.diff(np.diff(values) / np.diff(rows), prepend=0)
    curve = gark_fem.estimate(problem).curves["goal"]
    assert (abs(curve.corrected - exact) <= curve.error_bars).all()


def test_a_level_that_is_not_reached_has_no_value_and_no_gradient():
    problem = swing(OdeGoal(time_of=Crossing(first, 1.2)))
    result = gark_fem.estimate(problem)
    assert np.isnan(result.goal) and "does not reach" in str(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["corrected_goal"] is None
    with pytest.raises(NumericalError, match="does not reach"):
        gark_fem.gradient(problem)


@pytest.mark.parametrize("gap", [-1e-3, 1e-3])
def test_a_hill_that_nearly_touches_the_level_does_not_fool_the_bar(gap):
    """The reading t sin(5 t) has its first top at 5 t = 2.028758."""
    level = 1.8197057 / 5 + gap
    bracket = (1.3, 1.55) if gap > 0 else (0.1, 2.028758 / 5)
    exact = brentq(lambda t: t * np.sin(5 * t) - level, *bracket)
    goal = OdeGoal(time_of=Crossing(lambda t, y: 5 * t * y[0], level))
    result = gark_fem.converge(swing(goal, parameters={"w": 5.0}, t_span=(0, 2)), 1e-2)
    assert result.converged and abs(result.corrected_goal - exact) <= result.error.error_bar


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (OdeGoal(value=first, at=5), "outside `t_span`"),
        (OdeGoal(value=first, at=[]), "no times"),
        (OdeGoal(final=first, at=1), "needs `value`"),
        (OdeGoal(final=first, value=first), "both `final` and `value`"),
        (OdeGoal(time_of=first), "must be a Crossing"),
        (OdeGoal(time_of=Crossing(first, 1, "rising")), '"up" or "down"'),
        (OdeGoal(time_of=Crossing(first, "high")), "finite real numbers"),
        (CombinedGoal(lambda a: a, a=OdeGoal(value=first, at=[1, 2])), "single numbers"),
    ],
)
def test_mistakes_are_named(goal, words):
    with pytest.raises(InputError, match=words):
        gark_fem.solve(swing(goal))


def test_an_estimator_without_a_reference_is_refused():
    with pytest.raises(InputError, match="secant"):
        gark_fem.estimate(swing(NUMBERS["up"][0]), estimator="recovery")


def test_the_bar_of_a_time_does_not_depend_on_its_unit():
    bars = []
    for unit in (1.0, 86400.0):
        problem = OdeProblem(
            physics={"sag": lambda t, y, unit=unit: np.array([-y[0], y[0] - 2 * y[1]]) / unit},
            initial=[0.02, 0.001],
            goal=OdeGoal(time_of=OdeGoal(peak=lambda t, y: y[1])),
            t_span=(0, 3 * unit),
            dt=0.1 * unit,
        )
        result = gark_fem.estimate(problem, method="radau5")
        assert result.error.trusted
        assert abs(result.corrected_goal - unit * np.log(1.9)) <= result.error.error_bar
        bars.append(result.error.error_bar / unit)
    assert bars[0] == approx(bars[1], rel=0.1)
