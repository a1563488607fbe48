"""The charts of the readings against time, and of curves. Call them inside `styled()`."""

from itertools import islice

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gark_fem.discretization import Course, GoalCurve
from gark_fem.output.report.canvas import AXES
from gark_fem.output.report.scales import Abscissa, show_small_changes
from gark_fem.output.report.style import GREY, INK, PALETTE, add_legend, short, stacked
from gark_fem.results import Solution
from gark_fem.stepping import Array

MOST_PANELS = 8
MOST_MARKS = 60  # More marks or events than this would hide the line that they lie on.
LINE, ACCENT = PALETTE[:2]


def readings_chart(result: Solution) -> Figure:
    """Return a panel for each reading, with its level, the events, and where it is read."""
    courses = dict(islice(result.readings.items(), MOST_PANELS))
    height = 2.0 if len(courses) == 1 else 1.1
    figure, panels = stacked([height] * len(courses), ["level", "event", "read", "peak"])
    time, handles = Abscissa(result.grid.times), dict[str, Artist]()
    events = time.of(result.event_times)
    for axes, (name, course) in zip(panels, courses.items(), strict=True):
        axes.set_title("Reading" if name == "goal" else short(name))
        axes.plot(time.of(course.times), course.values, color=LINE)
        if course.level is not None:
            handles["level"] = axes.axhline(course.level, color=ACCENT, linewidth=1, ls="--")
        if 0 < len(events) <= MOST_MARKS:
            place = axes.get_xaxis_transform()
            handles["event"] = axes.vlines(events, 0, 1, GREY, "dotted", lw=0.8, transform=place)
        if 0 < len(course.read_at) <= MOST_MARKS:
            is_peak = name in result.peak_times
            kind, marker = ("peak", "^") if is_peak else ("read", "o")
            marks = time.of(course.read_at), [_height(course, t, is_peak) for t in course.read_at]
            (handles[kind],) = axes.plot(*marks, marker, color=INK, ms=4.5, clip_on=False)
        show_small_changes(axes)
    time.label(panels[-1], "t")
    add_legend(figure, list(handles.values()), list(handles))
    return figure


def entries_chart(result: Solution, goal: str) -> Figure:
    """Return a chart of a curve or a profile.

    Its band is often thinner than its line, so a second panel shows the band around the errors.
    """
    curve = result.curves[goal]
    name, places = abscissa(curve)
    order = np.argsort(places, kind="stable")
    distinct = np.unique(places)
    time = Abscissa(distinct) if curve.times is not None and len(distinct) > 2 else None
    places = time.of(places) if time else places
    x, values, marker = places[order], curve.values[order], "." * (len(places) <= MOST_MARKS)
    if curve.corrected is None or curve.error_bars is None:
        figure, panels = stacked([2.0], [])
        panels[0].plot(x, values, color=LINE, marker=marker)
    else:
        names = ["computed", "corrected", "error bar", "worst"]
        figure, panels = stacked([1.5, 1.1], names)
        corrected, bars = curve.corrected[order], curve.error_bars[order]
        (computed,) = panels[0].plot(x, values, color=GREY, ls="--", lw=1)
        (line,) = panels[0].plot(x, corrected, color=LINE, marker=marker)
        _band(panels[0], x, corrected, bars)
        panels[1].axhline(0, color=GREY, linewidth=0.8)
        panels[1].plot(x, corrected - values, color=LINE, marker=marker)
        band = _band(panels[1], x, corrected - values, bars)
        error = (curve.corrected - curve.values)[curve.entry]
        (worst,) = panels[1].plot(places[curve.entry], error, "o", color=ACCENT, clip_on=False)
        panels[1].set_title("Error: corrected − computed")
        add_legend(figure, [computed, line, band, worst], names)
    panels[0].set_title("Value")
    show_small_changes(panels[0])
    panels[-1].set_xlabel(name)
    if time:
        time.label(panels[-1], name)
    return figure


def _height(course: Course, time: float, is_peak: bool) -> float:
    """Return the height of a mark on a reading. At a jump, that is the side which is read."""
    if course.level is not None:
        return course.level
    sides = course.values[course.times == time]
    if len(sides):
        return float(sides.max() if is_peak else sides[0])
    return float(np.interp(time, course.times, course.values))


def abscissa(curve: GoalCurve) -> tuple[str, Array]:
    """Return the name and the values of what a curve is drawn against."""
    if curve.times is not None:
        return "t", curve.times
    assert curve.points is not None
    extent = np.ptp(curve.points, axis=0)
    if np.count_nonzero(extent > 1e-9 * extent.max()) <= 1:
        return AXES[extent.argmax()], curve.points[:, extent.argmax()]
    lengths = np.linalg.norm(np.diff(curve.points, axis=0), axis=1)
    return "distance along the points", np.append(0.0, lengths.cumsum())


def _band(axes: Axes, places: Array, centres: Array, bars: Array) -> Artist:
    """Draw the error bars as a band. Those of a few entries also get a stroke each."""
    low, high = centres - bars, centres + bars
    if len(places) <= MOST_MARKS:
        axes.vlines(places, low, high, LINE, alpha=0.4, lw=1)
    return axes.fill_between(places, low, high, color=LINE, alpha=0.2, lw=0)
