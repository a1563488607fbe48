"""The result of `study`, and its table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isfinite

from gark_fem.decisions.grids import GridConvergence, grid_convergence
from gark_fem.results.summary import corrected, details, size
from gark_fem.results.types import Estimate, Solution
from gark_fem.text import Block, Json, Note, Table

GRIDS = ("fine", "medium", "coarse")
BEHAVIOURS = {
    "oscillating": "The grids are oscillating: the value rises and falls, so they give no order.",
    "diverging": "The grids are diverging: the changes do not shrink, so they give no order.",
    "stagnant": "The grids are stagnant: the two finer ones agree to rounding, and give no order.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Estimate):
    """The `Estimate` on the finest of three grids, with what the three say. `study` returns it.

    Attributes
    ----------
    order, extrapolated, gci : float or None
        The first goal's observed order, extrapolated value and grid convergence index, which is a
        fraction. They are None unless the grids converge monotonically.
    convergence : dict of str to GridConvergence
        The same and more, for each goal that has a value on all grids. A curve counts by its entry
        with the largest error.
    coarser : sequence of Solution
        The runs on the coarse and the medium grid.

    Examples
    --------
    >>> import gark_fem
    >>> round(gark_fem.study("catenary", dt=0.02, method="sdirk2").order)
    2
    """

    coarser: Sequence[Solution]

    @classmethod
    def of(cls, runs: Sequence[Solution]) -> Study:
        """Return the study of three runs, the last of which is the finest and has an estimate."""
        *coarser, finest = runs
        warnings = list(dict.fromkeys(text for run in runs for text in run.warnings))
        return cls(**vars(replace(finest, warnings=warnings)), coarser=coarser)

    @property
    def convergence(self) -> dict[str, GridConvergence]:
        found = {}
        for name in self.goals:
            values = [
                run.curves[name].values[self.curves[name].entry]
                if name in self.curves
                else run.goals[name]
                for run in (*self.coarser, self)
            ]
            if all(map(isfinite, values)):
                found[name] = grid_convergence(values, cells=(1, 2, 4), dimension=1)
        return found

    @property
    def _first(self) -> GridConvergence | None:
        return self.convergence.get(next(iter(self.goals)))

    @property
    def order(self) -> float | None:
        return self._first.order if self._first else None

    @property
    def extrapolated(self) -> float | None:
        return self._first.extrapolated if self._first else None

    @property
    def gci(self) -> float | None:
        return self._first.gci if self._first else None

    def to_dict(self) -> Json:
        result, found = super().to_dict(), self.convergence
        for name, entry in result["goals"].items():
            entry |= dict.fromkeys(("behaviour", "order", "extrapolated", "gci"))
            entry |= found[name].to_dict() if name in found else {}
        runs = (self, *self.coarser[::-1])
        grids = [{key: getattr(run, key) for key in ("cells", "dofs", "steps")} for run in runs]
        return result | next(iter(result["goals"].values())) | {"grids": grids}

    def blocks(self) -> Iterator[Block]:
        data = self.to_dict()
        yield study_table(data)
        yield from (Note(*each) for each in study_remarks(data))
        yield Note("Finest run", size(data))
        yield from (Note("Warning", warning) for warning in self.warnings)


def study_table(data: Json) -> Table:
    """Return the table that journals ask for, with a column for each goal, and our own bar."""
    goals = list(data["goals"].values())

    def row(label: str, key: str, style: str, k: int | None = None) -> list[str]:
        values = (entry.get(key) for entry in goals)
        return [
            label,
            *("none" if v is None else f"{v if k is None else v[k]:{style}}" for v in values),
        ]

    sizes = ["cells"] * bool(data["cells"]) + ["steps"] * (not data["steady"])
    counts = {key: " / ".join(f"{round(grid[key]):,}" for grid in data["grids"]) for key in sizes}
    rows = [
        [f"{key}, fine / medium / coarse", *[text] * len(goals)] for key, text in counts.items()
    ]
    rows += [
        row("refinement ratio", "ratios", "g", 0),
        *(row(f"value, {grid}", "values", ".10g", k) for k, grid in enumerate(GRIDS)),
        row("convergence", "behaviour", ""),
        row("observed order", "order", ".3f"),
        row("extrapolated value", "extrapolated", ".10g"),
        *(
            [label, *(_percent(entry.get(key)) for entry in goals)]
            for label, key in (
                ("approximate relative error", "approximate_error"),
                ("extrapolated relative error", "extrapolated_error"),
                ("GCI, fine grid", "gci"),
            )
        ),
        ["corrected goal, from the adjoint", *map(corrected, goals)],
        ["its bar, relative", *(_percent(_relative_bar(entry)) for entry in goals)],
        ["trusted", *("yes" if entry["trusted"] else "no" for entry in goals)],
    ]
    return Table(["", *data["goals"]], rows)


def study_remarks(data: Json) -> Iterator[tuple[str, str]]:
    """Yield a label and a text on each goal whose grids or estimate are in doubt."""
    for name, entry in data["goals"].items():
        label = "Goal" if name == "goal" else f"Goal {name!r}"
        yield from ((label, f"It is {v}.") for k, v in details(data, name) if k == "Entry")
        if entry["behaviour"] in BEHAVIOURS:
            yield label, BEHAVIOURS[entry["behaviour"]]
        yield from (("Doubt", doubt) for doubt in entry["doubts"])


def _relative_bar(entry: Json) -> float | None:
    return (
        abs(entry["error_bar"] / entry["goal"])
        if entry["goal"] and entry["error_bar"] is not None
        else None
    )


def _percent(share: float | None) -> str:
    return "none" if share is None else f"{100 * share:.3g}%"
