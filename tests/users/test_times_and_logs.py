"""Times that differ by rounding are one, and logs are taken as instruments write them."""

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from adaptivity.cases import ode
from firedrake import dx
from pytest import approx
from users.heat import heat, parts

import gark_fem
from gark_fem import InputError, OdeGoal, TimeSeries


@pytest.mark.parametrize("column", ["times", "values"])
def test_a_parameter_in_the_rows_of_a_series_gets_a_warning(column):
    p, s = parts(), fd.Constant(0.25)
    rows = {"times": [0, 0.5, 1], "values": [0, 0.5, 1]} | {column: [0, 2 * s, 1]}
    problem = heat(p, (s + TimeSeries(p.t, **rows)) * p.v * dx, parameters={"s": s})
    assert "TimeSeries hold the parameter 's'" in gark_fem.gradient(problem).warnings[0]


@pytest.mark.parametrize("late", [0.1 + 0.2, 0.3 + 2e-13])
@pytest.mark.parametrize("options", [{}, {"local_tol": 1e-4}, {"times": np.linspace(0, 1, 11)}])
def test_times_that_differ_by_rounding_are_one(late, options):
    def switched(t, y):
        return [1.0 * (t < 0.3) + 2.0 * (t > late) + 4.0 * (t > 1 - 1e-16)]

    one = {"running": lambda t, y: 1.0}
    goals = {"y": OdeGoal(final=lambda t, y: y[0]), "early": OdeGoal(**one, window=(0, late))}
    goals["late"] = OdeGoal(**one, window=(0.3, 1 + 2e-16))
    problem = ode(switched, 0.0, jumps=[0.3, late, 1 - 1e-16], goal=goals, implicit=["rate"])
    result = gark_fem.estimate(problem, method="radau5", **options)
    assert result.goals == approx({"y": 1.7, "early": 0.3, "late": 0.7})
    assert result.grid.sizes.min() > 1e-9


def test_a_repeated_time_of_a_series_is_a_jump_or_a_duplicate():
    times, values = [0, 0.1, 0.1, 0.1 + 0.2, 0.3, 1, 1], [0, 1, 1, 3, -1, -1, 9]
    problem = ode(
        lambda t, y, feed: [feed], 0.0, 0.1, parameters={"feed": TimeSeries(None, times, values)}
    )
    result = gark_fem.estimate(problem, method="radau5")
    assert result.grid.jumps == approx((0.3,)) and result.error.trusted
    assert result.goal == approx(0.05 + 0.4 - 0.7) and result.error.error_bar < 1e-9


STAMPS = pd.Series(pd.to_datetime(["2024-03-31 00:59", "2024-03-31 01:01"]), index=[5, 6])


@pytest.mark.parametrize(
    "times",
    [
        STAMPS,
        STAMPS.to_numpy(),
        STAMPS.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
        [stamp.to_pydatetime() for stamp in STAMPS],
        ["2024-03-31T01:59+01:00", "2024-03-31T03:01+02:00"],
        STAMPS - STAMPS.min(),
        ["00:00:00", "00:02:00"],
        ["0,0", "120,0"],
    ],
)
def test_the_advice_on_dates_and_commas_works(times):
    with pytest.raises(InputError) as refusal:
        TimeSeries(None, times, [0, 1])
    *first, last = (
        code
        for code in str(refusal.value).split("`")[1::2]
        if "..." not in code and "dayfirst" not in code
    )
    names = {"pandas": pd, "times": times}
    exec("\n".join(first), names)
    assert TimeSeries(None, eval(last, names), [0, 1]).table.times.tolist() == [0, 120]


ROUNDED = [(0.3, 0.3), (0.3, 0.1 + 0.2), (0.1 + 0.2, 0.3)]


def switched(kind, jump, t_span, reading, **more):
    """y' = feed, which goes from 1 to 5 at a jump. The goals are made of a reading."""
    if kind == "named":
        more["jumps"] = [jump]

    def fed(function):
        if kind == "series":
            return lambda t, y, feed: function(y, feed)
        return lambda t, y: function(y, 1.0 if t < jump else 5.0)

    if kind == "series":
        more["parameters"] = {"feed": TimeSeries(None, [0, jump, 1], [1, 5], steps=True)}
    read = fed(reading)
    goals = {"final": OdeGoal(final=read), "peak": OdeGoal(peak=read)}
    goals |= {f"at {k}": OdeGoal(value=read, at=t) for k, t in enumerate(t_span)}
    rate = fed(lambda y, feed: [feed])
    return ode(rate, 0.0, 0.1, t_span=t_span, goal=goals, implicit=["rate"], **more)


@pytest.mark.parametrize(("jump", "end"), ROUNDED)
@pytest.mark.parametrize("kind", ["series", "named"])
@pytest.mark.parametrize("options", [{"method": "radau5"}, {"method": "bdf2", "local_tol": 0.1}])
def test_a_jump_at_the_end_is_read_from_before(jump, end, kind, options):
    problem = switched(kind, jump, (0, end), lambda y, feed: y[0] + feed)
    result = gark_fem.estimate(problem, **options)
    assert result.goals == approx({"final": 1.3, "peak": 1.3, "at 0": 1, "at 1": 1.3})
    assert all(each.error_bar < 1e-8 for each in result.errors.values())


@pytest.mark.parametrize(("jump", "start"), ROUNDED)
@pytest.mark.parametrize("kind", ["series", "named"])
def test_a_jump_at_the_start_is_read_from_after(jump, start, kind):
    problem = switched(kind, jump, (start, 0.5), lambda y, feed: y[0] - feed)
    result = gark_fem.estimate(problem, method="radau5")
    assert result.goals == approx({"final": -4, "peak": -4, "at 0": -5, "at 1": -4})
    assert all(each.error_bar < 1e-8 for each in result.errors.values())


@pytest.mark.parametrize("kind", ["series", "named"])
def test_a_field_has_only_the_data_between_jumps_at_both_ends(kind):
    """The state is 2 throughout, and so are its initial and boundary data."""
    p, start, end = parts(), 0.1 + 0.2, 0.75
    data = TimeSeries(p.t, [0, start, end, end, 1], [9, 2, 4, 7], steps=True)
    jumps = [start, end] * (kind == "named")
    if jumps:
        data = fd.conditional(fd.And(p.t > start, p.t < end), 2, 9)
    more = {"bcs": [fd.DirichletBC(p.V, data, 1)], "goal": gark_fem.Goal(final=data * p.u * dx)}
    result = gark_fem.estimate(heat(p, initial=data, t_span=(0.3, end), jumps=jumps, **more))
    assert result.goal == approx(4) and result.error.error_bar < 1e-8
