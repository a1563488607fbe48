"""Measured data in time."""

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from goals import cases
from pytest import approx

import gark_fem
from gark_fem import Goal, InputError, OdeGoal, TimeSeries


def charge(times, values, steps=False, power=1):
    """The goal is the integral of a power of the series."""
    series = TimeSeries(None, times, values, steps)
    goal = OdeGoal(final=lambda t, y: y[0])
    return cases.ode(lambda t, y, rate: [rate**power], goal, parameters={"rate": series})


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([0, 2, 1, 3], [1, 1, 1, 1], "row 2 .* lies before the 2 of row 1"),
        ([1, 1], [1, 2], "the same time"),
        ([0, 1, 2], [1, np.nan, 1], "row 1 .* value is missing"),
        ([0, 1, 2], [1, 2, None], "row 2 .* value is missing"),
        ([0, 1, 2], ["1", "2,5", "3"], "row 1 .* 2,5"),
        ([0, 1, 2], pd.Series([1, pd.NA, 3], dtype="Int64"), "row 1 .* missing"),
        ([0, 1, 2], np.ma.array([1, 2, 3], mask=[0, 0, 1]), "row 2 .* missing"),
        ([0, np.inf], [1, 2], "row 1 .* time"),
        ([0, 1, 2], [1, 2], "3 times and 2 values"),
        ([0], [1], "two or more"),
        (pd.date_range("2020-01-01", periods=2), [1, 2], "dates in seconds"),
        ([0, 1], [[1, 2], [3, 4]], "one column"),
        ([0.1, 1], [1, 2], "first row, 0, has the time 0.1"),
        ([0, 0.5, 0.9], [1, 2, 3], "last row, 2, has the time 0.9"),
    ],
)
def test_a_bad_row_is_named(times, values, message):
    with pytest.raises(InputError, match=message):
        gark_fem.solve(charge(times, values))


def test_columns_of_a_data_frame_are_read_by_position():
    frame = pd.DataFrame({"t": [0, 0.3, 1], "j": [2, 5, 9]}, index=[7, 3, 5])
    result = gark_fem.solve(charge(frame["t"], frame["j"], steps=True))
    assert result.grid.jumps == (0.3,)
    assert result.goal == approx(0.6 + 3.5, abs=1e-13)


def test_a_long_series_of_steps_forces_its_large_jumps_only():
    times = np.linspace(0, 1, 100_001)
    result = gark_fem.solve(charge(times, np.sin(5 * times) + 3 * (times >= 0.5), steps=True))
    assert result.grid.jumps == (0.5,)


def detailed(kind, rng):
    times, values = np.linspace(0, 1, 100_001), np.zeros(100_001)
    if kind == "spikes":
        values[rng.integers(1, 100_000, rng.integers(1, 50))] = 1e4
    if kind == "noise":
        values = rng.normal(size=len(times))
    if kind == "pulses":  # They fall between the stages of every step, at every level.
        values[25::125] = 100
    return times, values + np.sin(3 * times)


@pytest.mark.parametrize("kind", ["spikes", "noise", "pulses"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bar_sees_detail_between_the_stages(kind, seed):
    times, values = detailed(kind, np.random.default_rng(seed))
    power = 1 + (seed == 2)
    result = gark_fem.estimate(charge(times, values, steps=True, power=power))
    assert abs(np.mean(values[:-1] ** power) - result.corrected_goal) < result.error.error_bar


@pytest.mark.parametrize("job", [gark_fem.adapt, gark_fem.converge])
def test_one_spike_among_many_rows_is_refined_for_alone(job):
    times = np.linspace(0, 1, 20_001)
    values = np.sin(3 * times) + 1000 * (np.arange(len(times)) == 12_345)
    result = job(charge(times, values), 1e-3)
    assert result.converged and result.steps < 1000
    assert getattr(result, result.promise) == approx(np.trapezoid(values, times), abs=1e-3)


def test_the_gradient_by_the_values_is_the_trapezoidal_rule():
    found = gark_fem.gradient(cases.logged, times=cases.TIMES, method="radau5").parameters
    widths = np.diff(cases.TIMES)
    assert found["flux"].dual == approx(
        (np.append(widths, 0) + np.append(0, widths)) / 2, abs=1e-12
    )
    assert found["gate"].dual == approx(np.array([0.35, 0.65]) / 0.325, abs=1e-12)


def test_boundary_data_follows_a_series_of_any_length():
    """u = t + π² x (x − 1) / 2."""
    for rows in (2, 100_000):

        def arguments(u, v, t, x, rows=rows):
            series = TimeSeries(t, np.linspace(0, 1, rows), np.linspace(0, 1, rows))
            return {
                "initial": fd.pi**2 * x * (x - 1) / 2,
                "bcs": fd.DirichletBC(u.function_space(), series, "on_boundary"),
                "goal": Goal(final=gark_fem.PointValue(u, 0.5)),
            }

        result = gark_fem.solve(cases.heat(cases.rod(), arguments), method="radau5")
        assert result.goal == approx(1 - np.pi**2 / 8, abs=1e-12)


def pulse(t, base, height):
    """A log with a row each second has a pulse of two rows, which steps of 60 pass over."""
    times = np.arange(601.0)
    return TimeSeries(t, times, base + height * np.isin(times, [100, 101]))


def assert_right_or_untrusted(result, right):
    assert not result.error.trusted or abs(result.corrected_goal - right) < result.error.error_bar


@pytest.mark.parametrize(
    ("goal", "right"),
    [
        (lambda u: Goal(peak=gark_fem.PointValue(u, 0.1)), 66.11),
        (lambda u: Goal(peak=u * fd.ds(1)), 100.0),
        (lambda u: Goal(running=u * fd.ds(1)), 12160.0),
        (lambda u: Goal(running=fd.max_value(u - 50, 0) * fd.ds(1)), 81.25),
    ],
)
def test_a_missed_pulse_in_boundary_data_is_noticed(goal, right):
    def make_problem(mesh):
        space = fd.FunctionSpace(mesh, "CG", 1)
        u, v, t = fd.Function(space), fd.TestFunction(space), fd.Constant(0.0)
        return gark_fem.Problem(
            u,
            t,
            physics={"conduction": -0.01 * u.dx(0) * v.dx(0) * fd.dx},
            implicit=["conduction"],
            initial=20,
            bcs=[fd.DirichletBC(space, pulse(t, 20, 80), 1)],
            goal=goal(u),
            t_span=(0, 600),
            dt=60,
        )

    assert_right_or_untrusted(gark_fem.estimate(make_problem, mesh=fd.UnitIntervalMesh(8)), right)


def test_a_product_of_two_pulses_is_refined_for():
    problem = gark_fem.OdeProblem(
        physics={"power": lambda t, y, voltage, current: [voltage * current]},
        initial=[0.0],
        parameters={"voltage": pulse(None, 0, 12), "current": pulse(None, 0, 5)},
        goal=OdeGoal(final=lambda t, y: y[0]),
        t_span=(0, 600),
        dt=60,
    )
    assert_right_or_untrusted(gark_fem.estimate(problem), 100)
    assert gark_fem.converge(problem, tol=1e-2).corrected_goal == approx(100, abs=1e-2)


def test_the_peak_of_a_wiggle_without_a_mean_is_refined_for():
    times = 0.4371 + 1e-3 * np.array([-1, -0.5, 0.5, 1])
    rate = TimeSeries(None, [0, *times, 1], [0, 0, 2e3, -2e3, 0, 0])
    goal = OdeGoal(peak=lambda t, y: y[0])
    problem = cases.ode(lambda t, y, rate: [rate], goal, parameters={"rate": rate})
    assert_right_or_untrusted(gark_fem.estimate(problem), 1)
    assert gark_fem.converge(problem, tol=1e-3).corrected_goal == approx(1, abs=1e-3)


@pytest.mark.parametrize("unknown", [False, True], ids=["direct", "algebraic"])
@pytest.mark.parametrize("kind", ["peak", "peak time", "crossing", "until", "event"])
def test_a_pulse_that_a_reading_follows_at_once_counts(kind, unknown):
    """The reading is a − b. Its pulse to 1.3 lies at no extreme of either, and on no quarter."""
    times = [0, 1.1, 1.3099, 1.31, 1.3101, 1.9, 2, 4]
    b = np.array([9, 3, 0, 0, 0, -3, -3, -9])
    a = b + np.array([0, 0, 0, 1.3, 0, 0, 0, 1])

    def reading(t, y, a, b):
        return y[1] if unknown else a - b

    crossing, first = gark_fem.Crossing(reading, 0.9, "up"), 1.3099 + 1e-4 * 0.9 / 1.3
    clock = OdeGoal(final=lambda t, y: y[0])
    event = gark_fem.Event(crossing, reset=lambda t, y: y + np.array([1, 0]))
    options, right = {
        "peak": ({"goal": OdeGoal(peak=reading)}, 1.3),
        "peak time": ({"goal": OdeGoal(time_of=OdeGoal(peak=reading))}, 1.31),
        "crossing": ({"goal": OdeGoal(time_of=crossing)}, first),
        "until": ({"goal": clock, "until": crossing}, first),
        "event": ({"goal": clock, "events": [event]}, 6),
    }[kind]
    problem = gark_fem.OdeProblem(
        physics={"both": lambda t, y, a, b: [1, a - b - y[1]]},
        implicit=["both"],
        mass=np.diag([1.0, 0.0]),
        initial=[0.0, 0.0],
        parameters={"a": TimeSeries(None, times, a), "b": TimeSeries(None, times, b)},
        t_span=(0, 4),
        dt=1.0,
        **options,
    )
    result = gark_fem.estimate(problem)
    assert abs(result.corrected_goal - right) <= result.error.error_bar


def test_a_pulse_whose_flank_lies_on_a_quarter_of_a_step_counts():
    times = [0, 1.15, 1.2, 1.22, 1.3, 2, 4]
    problem = gark_fem.OdeProblem(
        physics={"rest": lambda t, y: 0 * y},
        initial=[0.0],
        parameters={"load": TimeSeries(None, times, [0, 0, 1.1, 1.1, 0, 0, 1])},
        goal=OdeGoal(peak=lambda t, y, load: load),
        t_span=(0, 4),
        dt=1.0,
    )
    result = gark_fem.converge(problem, rtol=0.05)
    assert result.converged and abs(result.corrected_goal - 1.1) <= result.error.error_bar


@pytest.mark.parallel([1, 2])
def test_a_pulse_in_an_algebraic_field_counts():
    V = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    state, t = fd.Function(V * V), fd.Constant(0.0)
    (u, z), (v, w) = fd.split(state), fd.TestFunctions(V * V)
    load = TimeSeries(t, [0, 1.3099, 1.31, 1.3101, 2, 4], [0, 0, 1.3, 0, 0, 1])
    problem = gark_fem.Problem(
        state,
        t,
        physics={"both": (load - z) * w * fd.dx - u * v * fd.dx},
        implicit=["both"],
        mass=u * v * fd.dx,
        initial=fd.Constant([0.0, 0.0]),
        goal=Goal(peak=z * fd.dx),
        t_span=(0, 4),
        dt=1.0,
    )
    result = gark_fem.estimate(problem)
    assert abs(result.corrected_goal - 1.3) <= result.error.error_bar
