"""The tables of a result as CSV, and its budget as LaTeX too."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from io import StringIO
from math import isnan

from gark_fem.estimation.budget import Source
from gark_fem.output.report.advice import cancelling, causes
from gark_fem.output.report.canvas import AXES
from gark_fem.output.report.fits import measurement_rows, parameter_rows
from gark_fem.output.report.labels import budgets, label, physics_of, shown_fields, shown_parts
from gark_fem.output.report.moments import moments
from gark_fem.reliability.verdict import Budget
from gark_fem.results import Estimate, Solution
from gark_fem.results.optima import Fit, Optimum
from gark_fem.results.studies import GRIDS, Study, study_table
from gark_fem.text import Json, Table, printable, signed, with_bar

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        '"': r"\texttt{\char34}",  # LaTeX's default fonts have it in no other face.
    }
)


def table_files(result: Solution, cycles: Sequence[Estimate]) -> dict[str, str]:
    """Return the content of each table's file, by its name."""
    files = {}
    if isinstance(result, Estimate):
        if errors := budgets(result):
            files["budget.csv"] = as_csv(_budget_rows(result))
            files["budget.tex"] = "\n".join(_budget_latex(result, goal) for goal in errors)
            files["steps.csv"] = as_csv(_step_rows(result))
        files["cycles.csv"] = as_csv(_cycle_rows(cycles))
    if isinstance(result, Optimum):
        files["parameters.csv"] = as_csv(parameter_rows(result))
    if isinstance(result, Fit):
        files["fit.csv"] = as_csv(measurement_rows(result))
    if isinstance(result, Study):
        data = result.to_dict()
        files["study.csv"] = as_csv(_study_rows(data))
        files["study.tex"] = _latex("The study on three grids", study_table(data), totals=3)
    if result.readings:
        files["readings.csv"] = as_csv(_reading_rows(result))
    if result.curves:
        files["curves.csv"] = as_csv(_curve_rows(result))
    if found := moments(result):
        rows = (
            (k.reading, k.kind, None if result.steady else k.time, *_padded(k.place)) for k in found
        )
        files["moments.csv"] = as_csv([("reading", "kind", "time", *AXES), *rows])
    return files


def budget_table(budget: Budget) -> Table:
    """Return the errors by source and, with several fields, by field. The last row is the total.

    The shares are those of the causes, so parts that cancel have one only in a row for their sum.
    """
    parts, fields = shown_parts(budget), shown_fields(budget)
    whole = sum(abs(cause.error) for cause in causes(budget)) or 1.0

    def row(name: str, sources: Sequence[Source], has_share: bool) -> list[str]:
        error, *by_field = (
            sum(errors.get(by, 0.0) for by in sources) for errors in (parts, *fields.values())
        )
        share = f"{abs(error) / whole:.0%}" if has_share else ""
        return [name, signed(error), share, *map(signed, by_field)]

    rows, joined = [], {by: cause for cause in cancelling(parts) for by in cause.sources}
    for source in parts:
        rows.append(row(label(source), [source], source not in joined))
        if source in joined and source == joined[source].sources[-1]:
            rows.append(row(joined[source].name, joined[source].sources, True))
    totals = [signed(sum(by_source.values())) for by_source in fields.values()]
    rows.append(["total", signed(budget.total), "", *totals])
    return Table(["source", "error", "share", *(f"field {name}" for name in fields)], rows)


def _budget_rows(result: Estimate) -> Iterator[Sequence[object]]:
    names = list(result.error.by_field)
    yield "goal", "source", "physics", "error", *(f"field: {name}" for name in names)
    for goal, budget in budgets(result).items():
        for source, part in budget.parts.items():
            kind = source.kind if physics_of(source) else "_".join(filter(None, source))
            by_field = (budget.by_field[name].get(source, 0.0) for name in names)
            yield goal, kind, physics_of(source), part, *by_field


def _step_rows(result: Estimate) -> Iterator[Sequence[object]]:
    yield "goal", "step", "slab", "start", "end", *map(label, result.error.by_step)
    times = result.grid.times.tolist()
    for goal, budget in budgets(result).items():
        columns = [steps.tolist() for steps in budget.by_step.values()]
        for slab, steps in enumerate(result.grid.slabs):
            for n in steps:
                yield goal, n, slab, times[n], times[n + 1], *(column[n] for column in columns)


def _cycle_rows(cycles: Sequence[Estimate]) -> Iterator[Sequence[object]]:
    sizes = ("dofs", "cells", "steps", "method")
    errors = ("total", "temporal", "spatial", "extrapolated", "error_bar", "trusted")
    yield "goal", "cycle", *sizes, "seconds", "value", *errors, "entry"
    for goal in cycles[0].goals:
        for number, cycle in enumerate(cycles, 1):
            budget, curve = budgets(cycle).get(goal), cycle.curves.get(goal)
            yield (
                *(goal, number, *(getattr(cycle, key) for key in sizes)),
                *(sum(cycle.seconds.values()), float(cycle.goals[goal])),
                *(budget and getattr(budget, key) for key in errors),
                curve.entry if curve and budget else None,
            )


def _reading_rows(result: Solution) -> Iterator[Sequence[object]]:
    yield "reading", "time", "value", "level"
    for name, course in result.readings.items():
        for time, value in zip(course.times.tolist(), course.values.tolist(), strict=True):
            yield name, time, value, course.level


def _curve_rows(result: Solution) -> Iterator[Sequence[object]]:
    yield "goal", "entry", "time", *AXES, "value", "corrected", "error_bar"
    for goal, curve in result.curves.items():
        for k in range(len(curve.values)):
            time, *numbers = (
                None if column is None else float(column[k])
                for column in (curve.times, curve.values, curve.corrected, curve.error_bars)
            )
            point = () if curve.points is None else curve.points[k].tolist()
            yield goal, k, time, *_padded(point), *numbers


def _study_rows(data: Json) -> Iterator[Sequence[object]]:
    keys = ["behaviour", "order", "extrapolated", "approximate_error", "extrapolated_error", "gci"]
    keys += ["corrected_goal", "error_bar", "trusted"]
    sizes = {
        f"{k}_{name}": grid[k]
        for k in ("cells", "steps")
        for name, grid in zip(GRIDS, data["grids"], strict=True)
    }
    yield "goal", *sizes, "ratio", *(f"value_{name}" for name in GRIDS), *keys
    for goal, entry in data["goals"].items():
        values = entry.get("values", [None] * len(GRIDS))
        yield goal, *sizes.values(), 2, *values, *map(entry.get, keys)


def _padded(point: Sequence[float]) -> list[float | None]:
    return [*point, *[None] * (len(AXES) - len(point))]


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    csv.writer(file := StringIO()).writerows(map(_cell, row) for row in rows)
    return file.getvalue()


def _cell(value: object) -> object:
    """Return what a CSV file holds for a value. A number that is not known leaves it empty."""
    if isinstance(value, str):
        return _inert(value)
    return None if isinstance(value, float) and isnan(value) else value


def _inert(text: str) -> str:
    """Return the text with an apostrophe in front if a spreadsheet would run it as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _budget_latex(result: Estimate, goal: str) -> str:
    budget = result.errors[goal]
    table, value = budget_table(budget), result.goals[goal] + budget.extrapolated
    name = "corrected goal" + " (not trusted)" * (not budget.trusted)
    last = [name, with_bar(value, budget.error_bar), *[""] * (len(table.header) - 2)]
    return _latex(
        f"The error budget of: {goal}", replace(table, rows=[*table.rows, last]), totals=2
    )


def _latex(title: str, table: Table, totals: int) -> str:
    """Return a table with a rule above its last few rows."""

    def number(cell: str) -> str:
        if not re.fullmatch(r"[-+\d.][-+\d.e ±]*%?", cell):
            return _escaped(cell)
        powers = re.sub(r"e([-+]\d+)", lambda found: rf" \times 10^{{{int(found[1])}}}", cell)
        return f"${powers}$".replace("±", r"\pm").replace("%", r"\%")

    rows = [" & ".join([_escaped(row[0]), *map(number, row[1:])]) + r" \\" for row in table.rows]
    header = " & ".join(map(_escaped, table.header))
    lines = [
        f"% {printable(title)}",
        f"\\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *(r"\hline", rf"{header} \\", r"\hline"),
        *(*rows[:-totals], r"\hline", *rows[-totals:]),
        *(r"\hline", r"\end{tabular}"),
    ]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", printable(text).translate(_LATEX))
