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
