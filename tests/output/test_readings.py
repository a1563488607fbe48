"""What the report shows of readings, curves and events, and of the moment that a goal reads."""

import csv
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from output.cases import HOSTILE
from output.heat import make_mesh, make_problem

import gark_fem
from gark_fem import Crossing, Event, Goal, OdeGoal, PointValue
from gark_fem.output.report.canvas import View
from gark_fem.output.report.charts import convergence_chart
from gark_fem.output.report.gallery import gallery
from gark_fem.output.report.paraview import write_series
from gark_fem.output.report.readings import entries_chart, readings_chart
from gark_fem.output.report.style import styled
from gark_fem.results.spots import Spot
from gark_fem.text import printable

CURVE, TIMES = HOSTILE[1], [0.3, 0.6, 1.2, 1.9]


def amount(t, y):
    return y[0]


def rows(folder, name):
    with open(folder / "tables" / name, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def dosed(tmp_path_factory):
    """A decay that is topped up at t = ln 2, and ends at t = 1.5."""
    problem = gark_fem.OdeProblem(
        physics={"decay": lambda t, y: -y},
        initial=[1.0],
        events=[Event(Crossing(amount, 0.5, "down"), reset=lambda t, y: y + 1)],
        until=Crossing(lambda t, y: t, 1.5),
        goal={
            HOSTILE[0]: OdeGoal(time_of=Crossing(amount, 5.0)),
            CURVE: OdeGoal(value=amount, at=TIMES),
        },
        t_span=(0.0, 2.0),
        dt=0.2,
    )
    folder = tmp_path_factory.mktemp("dosed")
    return folder, gark_fem.estimate(problem, calibrate=False, out=folder)


def test_the_page_has_the_events_and_no_budget_for_a_goal_without_a_value(dosed):
    html = (dosed[0] / "report.html").read_text(encoding="utf-8")
    assert "<img src=x" not in html and HOSTILE[0] in unescape(html)
    for words in ("No value", "does not reach the level 5", "1 event, at t = 0.69", "at t = 1.5."):
        assert words in html
    figures = {path.stem for path in (dosed[0] / "figures").iterdir()}
    assert figures == {"readings", "entries-2", "budget-2", "steps-2", "curves"}


def test_the_tables_hold_readings_curves_and_moments(dosed):
    folder, result = dosed
    entries = rows(folder, "curves.csv")
    assert {row["goal"] for row in entries + rows(folder, "budget.csv")} == {"'" + printable(CURVE)}
    corrected = result.curves[CURVE].corrected
    assert [row["corrected"] for row in entries] == [*map(str, corrected[:3]), ""]
    guard = [row for row in rows(folder, "readings.csv") if row["reading"] == "events[0]"]
    assert [float(row["value"]) for row in guard] == result.readings["events[0]"].values.tolist()
    assert {row["level"] for row in guard} == {"0.5"}
    moments = {row["kind"]: float(row["time"]) for row in rows(folder, "moments.csv")}
    assert moments == pytest.approx({"event": np.log(2), "end": 1.5}, abs=0.01)
    assert rows(folder, "cycles.csv")[0]["extrapolated"] == ""


def test_the_charts_show_the_level_the_event_and_the_band(dosed):
    result, curve = dosed[1], dosed[1].curves[CURVE]
    with styled():
        panels, band = readings_chart(result).axes, entries_chart(result, CURVE).axes[0]
    _, level, mark = panels[list(result.readings).index("events[0]")].lines
    assert level.get_ydata()[0] == 0.5
    np.testing.assert_allclose(mark.get_xydata(), [[result.event_times[0], 0.5]])
    top = band.collections[-1].get_paths()[0].vertices[:, 1].max()
    assert top == np.nanmax(curve.corrected + curve.error_bars)


def test_the_convergence_of_a_curve_follows_one_entry(dosed):
    last, curve = dosed[1], dosed[1].curves[CURVE]
    errors = np.where(np.arange(4) == curve.entry, 0.1, 7.0)
    earlier = replace(curve, entry=(curve.entry + 1) % 3, corrected=curve.values + errors)
    cycles = [replace(last, curves={CURVE: earlier}), last]
    result = gark_fem.Adaptation(**vars(last), cycles=cycles, converged=False, tol=1.0, rtol=None)
    with styled():
        line, _, worst, _ = convergence_chart(result, CURVE).axes[0].lines
    assert line.get_ydata() == pytest.approx([0.1, abs(last.errors[CURVE].extrapolated)])
    assert worst.get_linestyle() == "None"


def test_a_spot_is_saved_with_its_time_and_its_point(quick, tmp_path):
    problem = make_problem(make_mesh("line", 8))
    goal = Goal(value=PointValue(problem.u, 0.3), at=0.15)
    gark_fem.solve(replace(problem, goal=goal), out=tmp_path)
    assert gark_fem.load(tmp_path).spots == {"goal": (0.15, (0.3,))}


def test_the_pictures_show_the_moment_and_the_place_that_the_goal_reads(slab_run, tmp_path):
    time = slab_run[1].error.frames[1].time
    result = replace(slab_run[1], spots={"goal": Spot(time + 1e-3, (0.25, 0.75))})
    first, second = gallery([result], View.of(result.mesh, None), result.mesh.comm).last
    assert first.is_read and not second.is_read
    (picture,) = [each for each in first.pictures if each.title == "Solution"]
    assert picture.note == f"u at t = {time:.4g}"
    assert picture.mark == pytest.approx([0.25, 0.75])
    write_series(tmp_path, result, result.mesh.comm)
    assert f'timestep="{time}"' in (tmp_path / "solution.pvd").read_text()
