"""The HTML page."""

import re
from base64 import b64encode
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from gark_fem.output.report.advice import advice, findings
from gark_fem.output.report.labels import budgets
from gark_fem.output.report.plates import axes_caption
from gark_fem.output.report.readings import MOST_PANELS
from gark_fem.output.report.statement import statement
from gark_fem.output.report.tables import budget_table
from gark_fem.results import Adaptation, Estimate, Solution
from gark_fem.results.optima import blame_table, parameter_table, remarks
from gark_fem.results.studies import study_remarks, study_table
from gark_fem.results.summary import (
    changes,
    corrected,
    cycle_table,
    details,
    events,
    gradient_table,
    outcome,
    region_table,
    size,
    skipped,
)
from gark_fem.text import Json, Table, printable, signed


def page(
    result: Solution,
    run: Json,
    places: Mapping[str, Sequence[float]],
    **parts: object,
) -> str:
    """Return the report's HTML.

    `places` holds the centre of each goal's worst cell. `parts` are the charts, views and files.
    """
    data = result.to_dict()
    cycles = data.get("cycles", [data])
    seconds: Counter[str] = Counter()
    for cycle in cycles:
        seconds.update(cycle["seconds"])
    return template("report.html").render(
        title=PurePath(run["problem"]).name,
        run=run,
        data=data,
        cycles=cycles,
        changes=changes(data),
        goals=[_goal(result, data, name, places.get(name)) for name in result.goals],
        events=[text.replace("`until`", "The problem's “until”") for text in events(data)],
        hidden_readings=max(len(result.readings) - MOST_PANELS, 0),
        is_read_earlier=any(spot.time < result.end_time for spot in result.spots.values()),
        statement=statement(data, run),
        seconds=seconds.most_common(),
        **parts,
    )


def template(name: str) -> Template:
    """Return one of the templates, which shows all that it is given as plain text."""
    templates = Environment(
        loader=PackageLoader("gark_fem.output"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "base64": lambda content: Markup(b64encode(content).decode()),
        "axes_caption": axes_caption,
        "signed": signed,
        "minus": lambda number: re.sub(r"^-", "−", number),
        "size": size,
        "flags": _with_flags,
    }
    tables = parameter_table, blame_table, remarks, outcome, study_table, study_remarks
    return templates.get_template(name, globals={each.__name__: each for each in tables})


def _goal(result: Solution, data: Json, name: str, place: Sequence[float] | None) -> Json:
    """Return what the templates show of one goal."""
    shown = {
        "name": name,
        "number": list(result.goals).index(name) + 1,
        "details": details(data, name),
        **data["goals"][name],
    }
    if shown["goal"] is None:
        return shown
    if "gradient" in shown:
        shown["table"] = gradient_table(shown["gradient"])
    if isinstance(result, Estimate):
        budget = result.errors[name]
        shown |= {
            "corrected": corrected(shown),
            "findings": findings(budget, result.grid, place),
            "skipped": skipped(shown) if budget.trusted and budget.verdict.skipped else "",
            "advice": list(advice(budget)),
            "next": _next_step(result, data, name),
            "table": budget_table(budget),
            "regions": shown["error"] and region_table(shown["error"]),
        }
    if isinstance(result, Adaptation):
        shown["cycles"] = _cycles(result, data, name)
    return shown


def _cycles(result: Adaptation, data: Json, goal: str) -> Table:
    """Return the table of the cycles. For a curve, it says which entry each row belongs to."""
    table = cycle_table(data["cycles"], goal)
    rows, error = [list(row) for row in table.rows], table.header.index("error")
    for row, cycle, entry in zip(rows, result.cycles, data["cycles"], strict=True):
        if goal not in budgets(cycle):
            row[error] = "none"
        if goal in cycle.curves:
            row.append(dict(details(entry, goal))["Entry"].partition(", at ")[2])
    header = [*table.header, "worst entry"] if goal in result.curves else table.header
    return replace(table, header=header, rows=rows)


def _next_step(result: Estimate, data: Json, goal: str) -> str:
    budget = result.errors[goal]
    if isinstance(result, Adaptation):
        if result.converged:
            return f"Nothing. {outcome(data)} For more, add --resume and a smaller tolerance."
        return outcome(data)
    if not budget.trusted:
        return (
            "Do not rely on these numbers yet. Refine, or run converge, until the doubts are gone."
        )
    error = max(abs(budget.extrapolated), budget.error_bar)
    if error <= 1e-11 * abs(result.goals[goal]):
        return "The error is near rounding. Nothing is left to refine."
    return f"For a tenth of this error, run adapt with --tol {error / 10:.1g}."


def _with_flags(text: str) -> Markup:
    """Return the text as HTML with its flags set as code, which does not break at hyphens."""
    return Markup(re.sub(r"--[a-z][a-z-]*", r"<code>\g<0></code>", str(escape(_as_text(text)))))


def _as_text(value: object) -> object:
    """Return text with its control characters escaped, and any other value as it is."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return "\n".join(map(printable, value.split("\n")))
    return value
