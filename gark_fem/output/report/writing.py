"""Writing a run's report, with the files beside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py.MPI import Comm
from pyadjoint import no_annotations

from gark_fem.output.files import on_root, write_whole, writing_to
from gark_fem.output.report.advice import causes
from gark_fem.output.report.canvas import AXES, View
from gark_fem.output.report.charts import budget_chart, convergence_chart, curves_chart, steps_chart
from gark_fem.output.report.fits import fit_chart
from gark_fem.output.report.gallery import SHARPEST, Gallery, gallery
from gark_fem.output.report.labels import budgets, of_goal
from gark_fem.output.report.maps import profiles
from gark_fem.output.report.page import page
from gark_fem.output.report.paraview import write_series
from gark_fem.output.report.plates import plates
from gark_fem.output.report.readings import entries_chart, readings_chart
from gark_fem.output.report.sampling import peak
from gark_fem.output.report.scenes import scenes
from gark_fem.output.report.style import rendered, styled
from gark_fem.output.report.tables import table_files
from gark_fem.output.saved.folder import PAGE, clear_report
from gark_fem.results import Adaptation, Estimate, Solution
from gark_fem.results.optima import Fit
from gark_fem.results.types import FORMAT
from gark_fem.stepping import Array
from gark_fem.text import Json, printable

MOST_CURVES = 8

Curves = tuple[Array, str, dict[str, dict[str, Array]]]


@dataclass(frozen=True)
class Report:
    """Where the page is, and the files beside it."""

    path: Path
    files: Sequence[Path]

    def to_dict(self) -> Json:
        return {"format": FORMAT, "report": str(self.path), "files": list(map(str, self.files))}

    def __str__(self) -> str:
        return printable(self.path)


@no_annotations
def write_report(folder: Path, result: Solution, run: Json, comm: Comm) -> Report:
    """Write the page and the files beside it. Collective.

    Every rank samples its own cells, and rank 0 draws the figures and writes them.
    """
    cycles = getattr(result, "cycles", [result])
    places, maps, curves, series = {}, Gallery(), _trajectories(result), []
    with writing_to(folder):
        on_root(comm, clear_report, folder)
        if result.meshes:
            places = _worst_cells(result)
            read = [scene.place for scene in scenes(result) if scene.place]
            view = View.of(result.mesh, next(iter([*read, *places.values()]), None))
            maps = gallery(cycles, view, comm)
            if len(view.axes) == 1:
                along, panels = profiles(result, view, SHARPEST)
                curves = along, AXES[view.axes[0]], panels
            series = [
                f"paraview/{name}" for name in write_series(folder / "paraview", result, comm)
            ]

        def write() -> list[str]:
            files, charts = _figures(result, maps, curves)
            files |= {f"tables/{k}": text for k, text in table_files(result, cycles).items()}
            for name, content in files.items():
                write_whole(folder / name, content)
            names = [*files, *series]
            html = page(result, run, places, charts=charts, views=maps.views, files=names)
            write_whole(folder / PAGE, html)
            return names

        return Report(folder / PAGE, [folder / name for name in on_root(comm, write)])


def _worst_cells(result: Solution) -> dict[str, list[float]]:
    """Return for each goal the centre of the cell where its largest spatial cause is largest."""
    places = {}
    for goal, budget in budgets(result).items():
        if cause := next((cause for cause in causes(budget) if not cause.temporal), None):
            by_slab = (budget.by_cell(slab) for slab in range(len(result.meshes)))
            sums = (np.sum([cells[by] for by in cause.sources], axis=0) for cells in by_slab)
            places[goal] = max(map(peak, result.meshes, sums))[1]
    return places


def _trajectories(result: Solution) -> Curves | None:
    """Return the curves of an ODE's first unknowns and their adjoints, if it has an estimate."""
    if result.meshes or not isinstance(result, Estimate):
        return None
    frames = result.error.frames
    size = np.size(result.state)
    names = result.fields if len(result.fields) == size else [f"y[{k}]" for k in range(size)]

    def named(rows: list[Array]) -> dict[str, Array]:
        return dict(zip(names[:MOST_CURVES], np.reshape(rows, (-1, size)).T, strict=False))

    panels = {"Solution": named([frame.state for frame in frames])}
    for goal, budget in budgets(result).items():
        title = f"Adjoint{of_goal(goal, result.errors)}"
        panels[title] = named([frame.adjoint for frame in budget.frames])
    return np.array([frame.time for frame in frames]), "t", panels


def _figures(
    result: Solution, maps: Gallery, curves: Curves | None
) -> tuple[dict[str, str | bytes], dict[tuple[str, int], bytes]]:
    """Return the PDF files by name, and the charts as SVG by name and number of their goal."""
    figures: dict[tuple[str, int], Figure] = {}
    with styled():
        for number, goal in enumerate(result.goals, 1):
            if isinstance(result, Fit) and goal in result.measurements:
                figures["fit", number] = fit_chart(result, goal)
            elif goal in result.curves and isfinite(result.goals[goal]):
                figures["entries", number] = entries_chart(result, goal)
            if (budget := budgets(result).get(goal)) is None:
                continue
            figures["budget", number] = budget_chart(budget)
            if not result.steady:
                figures["steps", number] = steps_chart(budget, result.grid)
            if isinstance(result, Adaptation) and len(result.cycles) > 1:
                figures["convergence", number] = convergence_chart(result, goal)
        if result.readings and not result.steady:
            figures["readings", 1] = readings_chart(result)
        if curves is not None:
            figures["curves", 1] = curves_chart(*curves)
        files: dict[str, str | bytes] = {
            f"figures/{name}{f'-{number}' * (number > 1)}.pdf": rendered(figure, "pdf")
            for (name, number), figure in figures.items()
        }
        if maps.last:
            files["figures/maps.pdf"] = plates(maps.last)
        return files, {key: rendered(figure, "svg") for key, figure in figures.items()}
