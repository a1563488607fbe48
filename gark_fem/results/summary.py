"""The summary of a result. It is made from the result's JSON, so the two cannot disagree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from gark_fem.text import Block, Json, Note, Table, counted, signed, with_bar

ROUNDING = 1e-9  # A source with less than this share of the whole error is only rounding.
MOST_REGIONS = 8
MOST_ENTRIES = 5
OTHER_SOURCES = {
    "initial": "initial data",
    "boundary": "boundary data",
    "goal": "goal evaluation",
    "transfer": "mesh transfer",
    "geometry": "geometry",
    "mass": "mass form",
}


def summary(result: Json) -> Iterator[Block]:
    """Yield the tables and notes that a result prints as."""
    if result.get("cycles") == []:
        yield from _unfinished(result)
        return
    if result.get("promise") == "corrected_goal":
        yield Table((), [_answer(name, entry) for name, entry in result["goals"].items()], labels=2)
    is_brief = bool(result["curves"])  # A curve takes the room of the cycles, and of the reasons.
    if "cycles" in result and not is_brief:
        yield cycle_table(result["cycles"])
    for name, entry in result["goals"].items():
        if name in result["curves"]:
            yield curve_table(result["curves"][name])
        if "error" in entry and entry["goal"] is not None:
            yield _budget_table(entry["error"], result["steady"])
            yield from filter(None, [region_table(entry["error"])])
        if "gradient" in entry:
            yield gradient_table(entry["gradient"])
        yield Table((), [*_facts(name, entry), *details(result, name)], labels=2)
        yield from (Note("Doubt", doubt) for doubt in entry.get("doubts", ()))
        if entry.get("trusted") and entry["skipped_checks"]:
            yield Note("Skipped", skipped(entry))
    yield from (Note("Events", text) for text in events(result))
    yield Note("Run", size(result))
    briefly = " ".join({change["kind"]: change["what"] for change in result["changes"]}.values())
    texts = filter(None, [briefly]) if is_brief else changes(result)
    yield from (Note("Changed", text) for text in texts)
    if "converged" in result:
        yield Note("Converged" if result["converged"] else "Not converged", outcome(result))
    yield from (Note("Warning", warning) for warning in result["warnings"])


def _unfinished(result: Json) -> Iterator[Block]:
    """Yield what is known of an adaptive run that has ended within its first cycle."""
    for name, entry in result["goals"].items():
        value = "not known" if entry["goal"] is None else f"{entry['goal']:.10g} (no error bar)"
        yield Table((), [(_label(name), value), *peaks(result, name)], labels=2)
    yield Note("Not converged", " ".join([result["outlook"], *result["doubts"]]))
    yield from (Note("Warning", warning) for warning in result["warnings"])


def size(result: Json) -> str:
    """Return a line with the dofs, cells, steps and seconds of a run."""
    sizes = [counted(result["dofs"], "dof")]
    sizes += [counted(result["cells"], "cell")] if result["cells"] else []
    slabs = f" (means over {result['slabs']} slabs)" if result["slabs"] > 1 else ""
    seconds = sum(sum(cycle["seconds"].values()) for cycle in result.get("cycles", [result]))
    steps = f"{counted(result['steps'], 'step')} of {result['method']}"
    steps = "steady" if result["steady"] else steps
    return f"{', '.join(sizes)}{slabs}, {steps}, {seconds:.1f} s"


def changes(result: Json) -> list[str]:
    """Return what was changed and why. The last change of each kind says how to keep it."""
    last = {change["kind"]: change for change in result["changes"]}
    return [
        " ".join([each["what"], each["why"], *[each["how"]] * (last[each["kind"]] is each)])
        for each in result["changes"]
    ]


def skipped(entry: Json) -> str:
    """Return sentences on which checks of a goal's estimate were not made."""
    return (
        f"These checks were not made: {'; '.join(entry['skipped_checks'])}. They are left out of a "
        "large run, and with --no-calibrate or the recovery estimator. --calibrate runs the third "
        "level at any cost."
    )


def outcome(result: Json) -> str:
    """Return sentences on how an adaptive run ended."""
    kinds = {"tol": "", "rtol": " relative"}
    asked = " or ".join(f"{result[key]:g}{kind}" for key, kind in kinds.items() if result[key])
    asked = f"The tolerance of {asked}" if asked else "The default tolerance"
    cycles = counted(len(result["cycles"]), "cycle")
    if result["converged"]:
        return f"{asked} was met after {cycles}."
    return f"{asked} was not met after {cycles}. {result['outlook']}".strip()


def budget_lines(error: Json, steady: bool) -> list[tuple[str, str, float]]:
    """Return rows of source, physics and error.

    A source that is no physics is left out if its error is only rounding.
    """
    lines = [(kind, name, part) for kind in ("time", "space") for name, part in error[kind].items()]
    if steady or not any(error["space"].values()):
        lines = [line for line in lines if line[0] == ("space" if steady else "time")]
    small = ROUNDING * sum(abs(part) for *_, part in lines)
    others = [(label, "", error[key]) for key, label in OTHER_SOURCES.items()]
    return lines + [line for line in others if abs(line[2]) > small]


def cycle_table(cycles: Sequence[Json], goal: str | None = None) -> Table:
    """Return a table with a row for each cycle, for one goal or by default the first."""
    rows, varied = [], any(cycle["changes"] for cycle in cycles)
    timed = not cycles[0]["steady"]
    for number, cycle in enumerate(cycles, 1):
        degree = ",".join(map(str, dict.fromkeys(cycle["degrees"].values()))) or "-"
        entry = cycle if goal is None else cycle["goals"][goal]
        rows.append(
            [
                *(f"{round(n):,}" for n in (number, cycle["dofs"], *[cycle["steps"]] * timed)),
                *[degree, *[cycle["method"].partition(":")[0]] * timed] * varied,
                _value(entry["goal"], 8),
                signed(entry["error"]["extrapolated"]),
                corrected(entry),
                "yes" if entry["trusted"] else "no",
                f"{sum(cycle['seconds'].values()):.1f}",
            ]
        )
    header = ["cycle", "dofs", *["steps"] * timed, *["degree", *["method"] * timed] * varied]
    return Table((*header, "goal", "error", "corrected goal", "trusted", "seconds"), rows, labels=0)


def peaks(result: Json, goal: str) -> list[tuple[str, str]]:
    """Return a label and the time for each peak that a goal is made of."""
    return [
        (
            "Peak" if name == goal else f"Peak of {name.removeprefix(goal + '.')}",
            f"at t = {time:.6g}",
        )
        for name, time in result["peak_times"].items()
        if name == goal or name.startswith(f"{goal}.")
    ]


def details(result: Json, goal: str) -> list[tuple[str, str]]:
    """Return a label and a text for the peaks, the maxima and the shown entry of a goal."""
    lines = peaks(result, goal)
    for name, place in result["locations"].items():
        if name == goal or name.startswith(f"{goal}."):
            of = "" if name == goal else f" of {name.removeprefix(goal + '.')}"
            lines.append((f"Maximum{of}", f"at {_point(place)}"))
    if curve := result["curves"].get(goal):
        which, where = "worst" if "corrected" in curve else "last", _places(curve)[curve["entry"]]
        count = counted(len(curve["values"]), "value")
        lines.append(("Entry", f"the {which} of {count}, at {'t = ' * ('times' in curve)}{where}"))
    return lines


def curve_table(curve: Json) -> Table:
    """Return a few entries of a curve, spread over its length."""
    count, places = len(curve["values"]), _places(curve)
    rows = []
    for k in np.linspace(0, count - 1, min(count, MOST_ENTRIES)).round().astype(int):
        rows.append([places[k], _value(curve["values"][k], 8)])
        if "corrected" in curve:
            entry = {"corrected_goal": curve["corrected"][k], "error_bar": curve["error_bars"][k]}
            rows[-1].append(corrected(entry))
    header = ["time" if "times" in curve else "point", "value", "corrected"]
    return Table(header[: len(rows[0])], rows, labels=0)


def events(result: Json) -> list[str]:
    """Return a sentence on the events of a run and on its early end, if it has either."""
    times = [f"{t:.6g}" for t in result["event_times"]]
    shown = [*times[: MOST_ENTRIES - 1], "...", times[-1]] if len(times) > MOST_ENTRIES else times
    listed = f"{counted(len(times), 'event')}, at t = {', '.join(shown)}." * bool(times)
    ended = f"`until` has ended the run at t = {result['end_time']:.8g}." * result["ended_early"]
    return [f"{listed} {ended}".strip()] * bool(listed or ended)


def corrected(entry: Json) -> str:
    """Return a goal's corrected value with its bar."""
    value, bar = entry["corrected_goal"], entry["error_bar"]
    return "none" if value is None else with_bar(value, inf if bar is None else bar)


def answer(entry: Json) -> str:
    """Return a goal's corrected value with its bar, and a mark if it is not trusted."""
    return corrected(entry) + " (not trusted)" * (not entry["trusted"])


def _value(value: float | None, digits: int) -> str:
    return "none" if value is None else f"{value:.{digits}g}"


def _places(curve: Json) -> list[str]:
    return [f"{t:.6g}" for t in curve.get("times", ())] or list(map(_point, curve["points"]))


def _point(coordinates: Sequence[float]) -> str:
    return f"({', '.join(f'{x:.6g}' for x in coordinates)})"


def _answer(name: str, entry: Json) -> tuple[str, str]:
    return "Corrected goal" if name == "goal" else f"Corrected goal {name!r}", answer(entry)


def _label(name: str) -> str:
    return "Goal" if name == "goal" else f"Goal {name!r}"


def _facts(name: str, entry: Json) -> Iterator[tuple[str, str]]:
    yield _label(name), _value(entry["goal"], 10)
    if "error" in entry and entry["goal"] is not None:
        yield "Estimated error", signed(entry["error"]["extrapolated"])
        yield "Corrected goal", with_bar(entry["corrected_goal"], entry["error_bar"])
        passed = "yes, but some checks were skipped" if entry["skipped_checks"] else "yes"
        yield "Trusted", passed if entry["trusted"] else "no"


def _budget_table(error: Json, steady: bool) -> Table:
    lines = budget_lines(error, steady)
    whole = sum(abs(part) for *_, part in lines) or 1.0
    rows = [[kind, name, signed(part), f"{abs(part) / whole:.0%}"] for kind, name, part in lines]
    rows.append(["total", "", signed(error["total"]), ""])
    rows.append(["extrapolation", "", signed(error["extrapolated"] - error["total"]), ""])
    if len(error["domains"]) > 1:
        rows += [
            ["in the domain of", name, signed(part), ""] for name, part in error["domains"].items()
        ]
    return Table(("source", "physics", "error", "share"), rows, labels=2)


def region_table(error: Json) -> Table | None:
    """Return the error in space of the worst regions and of the others, if there are several."""
    ranked = sorted(error["regions"].items(), key=lambda item: -abs(item[1]))
    if others := ranked[MOST_REGIONS:]:
        ranked[MOST_REGIONS:] = [(counted(len(others), "other"), sum(part for _, part in others))]
    whole = sum(abs(part) for _, part in ranked) or 1.0
    rows = [[name, signed(part), f"{abs(part) / whole:.0%}"] for name, part in ranked]
    return Table(("region", "error in space", "share"), rows) if len(rows) > 1 else None


def gradient_table(gradient: Json) -> Table:
    rows = []
    for name, entry in [("initial state", gradient["initial"]), *gradient["parameters"].items()]:
        value = "a field"
        if "value" in entry:
            value = np.array2string(
                np.array(entry["value"]), 999, threshold=6, formatter={"float": "{:.8g}".format}
            )
        rows.append([name, " ".join(value.split()), f"{entry['l2_norm']:.6g}"])
    return Table(("derivative by", "value", "L2 norm"), rows)
