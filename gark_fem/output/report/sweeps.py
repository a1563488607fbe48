"""The report of a sweep: one table, one CSV file and one chart."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path, PurePath

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from mpi4py.MPI import Comm

from gark_fem.output.files import on_root, write_whole, writing_to
from gark_fem.output.report.page import template
from gark_fem.output.report.readings import MOST_PANELS
from gark_fem.output.report.statement import sweep_statement
from gark_fem.output.report.style import (
    add_legend,
    line_style,
    rendered,
    short,
    stacked,
    styled,
    tick,
)
from gark_fem.output.report.tables import as_csv
from gark_fem.output.report.writing import Report
from gark_fem.output.saved.folder import PAGE, clear_report
from gark_fem.results.sweeps import Sweep, described, goal_names, sweep_remarks, sweep_table
from gark_fem.text import Json

DECADES = 100.0  # Positive values that span this factor get a logarithmic axis.


def write_sweep_report(folder: Path, result: Sweep, run: Json, comm: Comm) -> Report:
    """Write the page and the files beside it. Collective."""
    entries = result.to_dict()["sweep"]

    def write() -> list[str]:
        clear_report(folder)
        files: dict[str, str | bytes] = {"tables/sweep.csv": as_csv(_rows(entries))}
        picture = None
        if goal_names(entries):
            with styled():
                figure = _chart(entries)
                files["figures/sweep.pdf"], picture = (rendered(figure, k) for k in ("pdf", "svg"))
        for name, content in files.items():
            write_whole(folder / name, content)
        page = template("sweep.html").render(
            title=PurePath(run["problem"]).name,
            run=run,
            entries=entries,
            converged=result.converged,
            rows=sweep_table(entries),
            remarks=list(sweep_remarks(entries)),
            picture=picture,
            statement=sweep_statement(entries, run),
            files=list(files),
        )
        write_whole(folder / PAGE, page)
        return list(files)

    with writing_to(folder):
        return Report(folder / PAGE, [folder / name for name in on_root(comm, write)])


def _rows(entries: Sequence[Json]) -> Iterator[Sequence[object]]:
    """Yield a row for each run and goal, and for each entry of a curve."""
    names = ("entry", "time", "value", "corrected", "error_bar", "trusted", "converged", "failure")
    yield *entries[0]["settings"], "goal", *names
    for entry in entries:
        settings, end = entry["settings"].values(), (entry["converged"], entry["failure"])
        if entry["failure"]:
            yield *settings, *[None] * 6, False, *end
        for name, goal in entry.get("goals", {}).items():
            numbers = [(None, None, goal["goal"], goal["corrected_goal"], goal["error_bar"])]
            if "corrected" in (curve := entry["curves"].get(name, {})):
                columns = (curve[key] for key in ("values", "corrected", "error_bars"))
                times = curve.get("times", [None] * len(curve["values"]))
                numbers = list(zip(range(len(times)), times, *columns, strict=True))
            yield from ((*settings, name, *row, goal["trusted"], *end) for row in numbers)


def _chart(entries: Sequence[Json]) -> Figure:
    """Return a panel for each goal against the last setting, with a line for each of the others.

    A curve is shown by its last entry. A value that is not trusted is hollow.
    """
    *others, along = entries[0]["settings"]
    goals = goal_names(entries)[:MOST_PANELS]
    groups = groupby(entries, lambda entry: described({k: entry["settings"][k] for k in others}))
    lines = {label: list(group) for label, group in groups}
    labels = list(lines) if 1 < len(lines) <= MOST_PANELS else []
    figure, panels = stacked([2.2 if len(goals) == 1 else 1.3] * len(goals), labels)
    values = [entry["settings"][along] for entry in next(iter(lines.values()))]
    x = np.arange(len(values), dtype=float)
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        x = np.array(values, dtype=float)
        panels[-1].set_xscale("log" if 0 < DECADES * x.min() <= x.max() else "linear")
        panels[-1].xaxis.set_major_formatter(tick)
    else:
        panels[-1].set_xticks(x, [short(str(value), 12) for value in values])
    handles: dict[str, Artist] = {}
    for axes, goal in zip(panels, goals, strict=True):
        is_curve = any(goal in entry.get("curves", ()) for entry in entries)
        axes.set_title(
            ("Corrected goal" if goal == "goal" else short(goal)) + ", last entry" * is_curve
        )
        for k, (label, group) in enumerate(lines.items()):
            order, style = np.argsort(x), line_style(k)
            y, bars, trusted = np.array([_point(each, goal) for each in group], dtype=float)[
                order
            ].T
            places, is_trusted = x[order], trusted == 1
            (handles[label],) = axes.plot(places, np.where(is_trusted, y, np.nan), lw=1, **style)
            for kept, face in ((is_trusted, None), (~is_trusted, "white")):
                marks = {"fmt": "o", "ms": 3.5, "mfc": face, "capsize": 2, "color": style["color"]}
                axes.errorbar(places[kept], y[kept], bars[kept], **marks)
    panels[-1].set_xlabel(short(along))
    if labels:
        add_legend(figure, [handles[label] for label in labels], labels)
    return figure


def _point(entry: Json, goal: str) -> tuple[float | None, float | None, bool]:
    """Return a run's corrected goal, its bar, and whether it is trusted."""
    if goal not in entry.get("goals", ()):
        return None, None, False
    found, curve = entry["goals"][goal], entry["curves"].get(goal, {})
    if "corrected" in curve:
        return curve["corrected"][-1], curve["error_bars"][-1], found["trusted"]
    return found["corrected_goal"], found["error_bar"], found["trusted"]
