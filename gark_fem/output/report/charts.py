"""The charts of one goal. Call them inside `styled()`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gark_fem.estimation.budget import Source
from gark_fem.output.report.labels import budgets, label, physics_of, shown_fields, shown_parts
from gark_fem.output.report.scales import Abscissa, logarithmic, show_every_curve
from gark_fem.output.report.style import (
    GREY,
    INK,
    PALETTE,
    WIDTH,
    add_legend,
    line_style,
    short,
    stacked,
    tick,
)
from gark_fem.reliability.verdict import Budget
from gark_fem.results import Adaptation, Estimate
from gark_fem.stepping import Array, TimeGrid

MOST_POINTS = 1200
FIELD_MARKERS = "osD^vP"


def budget_chart(budget: Budget) -> Figure:
    """Return a chart with a signed bar for each source, and a mark on it for each field."""
    parts, physics = shown_parts(budget), list(budget.time)
    fields = shown_fields(budget)
    names = [*(short(label(source)) for source in parts), "total"]
    legend = [f"field {name}" for name in fields]
    figure, (axes,) = stacked([0.3 * len(names)], legend)
    margin = (0.2 + 0.072 * max(map(len, names))) / WIDTH
    figure.subplots_adjust(left=margin, top=figure.subplotpars.top + 0.25 / figure.get_figheight())
    colours = [
        line_style(physics.index(physics_of(by)))["color"] if physics_of(by) else GREY
        for by in parts
    ]
    axes.barh(range(len(names)), [*parts.values(), budget.total], 0.66, color=[*colours, INK])
    handles = []
    for name, marker in zip(fields, FIELD_MARKERS, strict=False):
        marks = [fields[name].get(source) or np.nan for source in parts]
        handles += axes.plot(marks, range(len(marks)), marker, color="white", mec=INK, ms=5)
    if fields:
        add_legend(figure, handles, legend)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="error: better value − computed value")
    axes.use_sticky_edges = False
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x")
    axes.locator_params(axis="x", nbins=5, min_n_ticks=3)
    axes.xaxis.set_major_formatter(tick)
    return figure


def steps_chart(budget: Budget, grid: TimeGrid) -> Figure:
    """Return a chart of the errors and the step sizes against time.

    Each step's error is divided by its width, so the area under a curve is that physics' error.
    """
    kinds, physics = ("time", "space") if budget.windows else ("time",), list(budget.time)
    figure, (*errors, sizes) = stacked([1.15] * len(kinds) + [0.7], physics)
    time = Abscissa(grid.times)
    widths, unit = (np.diff(time.places), "decade") if time.in_decades else (grid.sizes, "unit")
    for kind, axes in zip(kinds, errors, strict=True):
        axes.set_title(f"{kind.capitalize()} error per {unit} of time")
        axes.axhline(0, color=GREY, linewidth=0.8)
        rates = [budget.by_step[Source(kind, name)] / widths for name in physics]
        handles = [_staircase(axes, time.places, y, **line_style(k)) for k, y in enumerate(rates)]
    add_legend(figure, handles, physics)
    _staircase(sizes, time.places, grid.sizes, color=INK)
    sizes.set_title("Step size")
    time.label(sizes, "t")
    if grid.sizes.max() > 30 * grid.sizes.min():
        logarithmic(sizes, "y", grid.sizes)
    else:
        sizes.set_ylim(0, 1.15 * grid.sizes.max())
    for axes in (*errors, sizes):
        place = axes.get_xaxis_transform()
        axes.vlines(time.of(grid.cuts), 0, 1, GREY, "dotted", linewidth=0.8, transform=place)
    return figure


def convergence_chart(result: Adaptation, goal: str) -> Figure:
    """Return a chart of each cycle's error against its size, and against the time spent so far.

    The lines of a curve follow the entry that is worst at the end. Each cycle's own worst entry
    may be another, so those are not joined.
    """
    curve = result.curves.get(goal)
    entry = curve.entry if curve else 0
    errors, bars, worst = np.array([_errors(cycle, goal, entry) for cycle in result.cycles]).T
    curves = {"error": (errors, "o-", INK), "error bar": (bars, ".--", GREY)}
    size = abs(result.goals[goal] + result.errors[goal].extrapolated)
    if curve and curve.corrected is not None:
        curves["worst entry"] = worst, "x", PALETTE[0]
        size = np.nanmax(abs(curve.corrected))
    allowed = max(result.tol or 0.0, (result.rtol or 0.0) * size)
    noun = "dofs" if len({cycle.dofs for cycle in result.cycles}) > 1 else "steps"
    costs: dict[str, Any] = {
        noun: [getattr(cycle, noun) for cycle in result.cycles],
        "wall time so far, in seconds": np.cumsum([sum(c.seconds.values()) for c in result.cycles]),
    }
    legend = [*curves, "tolerance"]
    figure, panels = stacked([1.1, 1.1], legend, shared=False)
    for axes, (name, cost) in zip(panels, costs.items(), strict=True):
        handles = [axes.plot(cost, y, line, ms=4, color=c)[0] for y, line, c in curves.values()]
        handles.append(axes.axhline(allowed, color=PALETTE[1], linewidth=1))
        axes.set(title=f"Size of the error against {name.split(' so far')[0]}", xlabel=name)
        logarithmic(axes, "x", cost)
        logarithmic(axes, "y", [allowed, *(y for ys, *_ in curves.values() for y in ys)])
    add_legend(figure, handles, legend)
    return figure


def _errors(cycle: Estimate, goal: str, entry: int) -> tuple[float, float, float]:
    """Return the size of an entry's error, its bar, and the size of the worst entry's error."""
    budget, curve = budgets(cycle).get(goal), cycle.curves.get(goal)
    if budget is None:
        return np.nan, np.nan, np.nan
    worst = abs(budget.extrapolated)
    if curve is None or curve.corrected is None or curve.error_bars is None:
        return worst, budget.error_bar, worst
    return abs(curve.corrected[entry] - curve.values[entry]), curve.error_bars[entry], worst


def curves_chart(places: Array, axis: str, panels: Mapping[str, Mapping[str, Array]]) -> Figure:
    """Return a chart with several panels. Each has a title, and holds curves of the same names."""
    names, abscissa = list(next(iter(panels.values()))), Abscissa(places)
    figure, all_axes = stacked([1.5] * len(panels), names)
    for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
        axes.set_title(short(title))
        lines = enumerate(curves.values())
        handles = [axes.plot(abscissa.places, y, **line_style(k))[0] for k, y in lines]
        show_every_curve(axes, curves.values())
    abscissa.label(all_axes[-1], axis)
    add_legend(figure, handles, names)
    return figure


def _staircase(axes: Axes, times: Array, values: Array, **style: Any) -> Line2D:
    """Draw a value for each step, and return the line.

    Very many steps are drawn as the extremes of each group, so that no peak is lost.
    """
    if len(values) <= MOST_POINTS:
        return axes.plot(np.repeat(times, 2)[1:-1], np.repeat(values, 2), **style)[0]
    edges = np.linspace(times[0], times[-1], MOST_POINTS, endpoint=False)
    starts = np.unique(np.searchsorted(times, edges).clip(max=len(values) - 1))
    extremes = [extreme.reduceat(values, starts) for extreme in (np.minimum, np.maximum)]
    places = np.repeat(np.append(times[starts], times[-1]), 2)[1:-1]
    return axes.plot(places, np.column_stack(extremes).ravel(), **style)[0]
