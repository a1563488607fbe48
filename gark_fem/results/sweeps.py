"""The result of `sweep`, and its table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from gark_fem.results.summary import answer
from gark_fem.results.types import FORMAT, Adaptation
from gark_fem.text import Block, Json, Note, Table, counted


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `converge` has found for each value of some settings. Printing it gives one table.

    Attributes
    ----------
    settings : sequence of dict
        The values of the swept settings in each run.
    results : sequence of Adaptation or None
        The result of each run, or None where it has failed.
    failures : sequence of str
        Why each run has failed. The text is empty where it has not.
    converged : bool
        Whether every run has met its tolerance.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.sweep("catenary", over={"t_final": [1.0, 2.0]}, tol=1e-4)
    >>> result.converged, result.settings[1]
    (True, {'t_final': 2.0})
    """

    settings: Sequence[Mapping[str, object]]
    results: Sequence[Adaptation | None]
    failures: Sequence[str]

    @property
    def converged(self) -> bool:
        return all(result is not None and result.converged for result in self.results)

    def to_dict(self) -> Json:
        """Return the JSON object that `--json` prints."""
        failed = dict.fromkeys(("goal", "corrected_goal", "error_bar"))
        entries = [
            {"settings": dict(settings), "failure": failure or None}
            | (result.to_dict() if result else failed | {"trusted": False, "converged": False})
            for settings, result, failure in zip(
                self.settings, self.results, self.failures, strict=True
            )
        ]
        return {"format": FORMAT, "converged": self.converged, "sweep": entries}

    def blocks(self) -> Iterator[Block]:
        """Yield the table and the notes of the summary."""
        entries = self.to_dict()["sweep"]
        yield sweep_table(entries)
        yield from (Note(*each) for each in sweep_remarks(entries))

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.blocks()))

    def __repr__(self) -> str:
        return f"<Sweep: {counted(len(self.results), 'run')}>"

    def _repr_html_(self) -> str:
        return "".join(block.html() for block in self.blocks())


def goal_names(entries: Sequence[Json]) -> list[str]:
    return list(dict.fromkeys(name for entry in entries for name in entry.get("goals", ())))


def described(settings: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {_shown(value)}" for name, value in settings.items())


def sweep_table(entries: Sequence[Json]) -> Table:
    """Return a row for each run, and a column for each goal."""
    goals, rows = goal_names(entries), []
    for entry in entries:
        found, cycles = entry.get("goals", {}), entry.get("cycles", ())
        seconds = sum(sum(cycle["seconds"].values()) for cycle in cycles)
        rows.append(
            [
                *map(_shown, entry["settings"].values()),
                *(answer(found[name]) if name in found else "failed" for name in goals),
                "yes" if entry["converged"] else "no",
                *(f"{round(entry[key]):,}" if cycles else "" for key in ("dofs", "steps")),
                *((str(len(cycles)), f"{seconds:.1f}") if cycles else ("", "")),
            ]
        )
    names = ["corrected goal" if name == "goal" else name for name in goals]
    header = [*entries[0]["settings"], *names, "converged", "dofs", "steps", "cycles", "seconds"]
    return Table(header, rows, labels=0)


def sweep_remarks(entries: Sequence[Json]) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each run that has not converged, and for each warning."""
    for entry in entries:
        if not entry["converged"]:
            doubts = (k for each in entry.get("goals", {}).values() for k in each["doubts"])
            text = entry["failure"] or " ".join(dict.fromkeys([entry["outlook"], *doubts]))
            yield f"With {described(entry['settings'])}", text
    if any(entry.get("curves") for entry in entries):
        yield (
            "Curves",
            "Each counts by its entry with the largest error. The JSON and CSV have all.",
        )
    warnings = (warning for entry in entries for warning in entry.get("warnings", ()))
    yield from (("Warning", warning) for warning in dict.fromkeys(warnings))


def _shown(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
