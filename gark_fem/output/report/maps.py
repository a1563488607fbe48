"""The maps of one cycle: mesh, solution, adjoint and cell errors. All of it is collective."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from firedrake import Function

from gark_fem.estimation.budget import Frame, Source
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.output.report.canvas import AXES, Canvas, Raster, View
from gark_fem.output.report.labels import budgets, frames_of, label, of_goal, shown_parts
from gark_fem.output.report.pictures import Picture
from gark_fem.output.report.sampling import Lattice
from gark_fem.output.report.scenes import Scene, scenes, slab_scenes
from gark_fem.output.report.surface import Surface
from gark_fem.reliability.verdict import Budget
from gark_fem.results import Gradient, Solution
from gark_fem.stepping import Array
from gark_fem.text import counted

MOST_FIELDS = 4
NOTICEABLE = 0.005  # Below this share of the spatial error, only a physics gets a map.
ROUNDING = 1e-12  # A cell with less than this share of the whole error is shown as zero.
SMOOTHED_CELLS = 10_000  # On finer meshes, a cell's corners show a field well enough.


@dataclass(frozen=True)
class Sheet:
    """The pictures of one slab or, in one dimension, of the whole run."""

    pictures: list[Picture]
    axes: list[tuple[str, float, float]]
    """The name and the range of each axis."""
    caption: str
    is_read: bool = False
    """Whether it shows the moment at which the first goal is read."""


def count_pictures(result: Solution) -> int:
    """Return an upper bound on the number of pictures of a result."""
    fields = min(len(result.fields), MOST_FIELDS)
    per_slab = 1 + sum(fields + len(_mapped(budget)) for budget in budgets(result).values())
    states = sum(len(slab_scenes(result, slab)) for slab in range(len(result.meshes)))
    sides = 2 if result.meshes[0].topological_dimension == 3 else 1
    return per_slab * len(result.meshes) + fields * states * sides


def sheets(result: Solution, view: View, pixels: int) -> Iterator[Sheet]:
    """Yield a sheet for each slab or, in one dimension, a single sheet over space and time."""
    axes = [(AXES[k], a, b) for k, a, b in zip(view.axes, view.low, view.high, strict=True)]
    canvases = (_canvas(result, slab, view, pixels) for slab in range(len(result.meshes)))
    times = result.grid.times
    if len(axes) == 1:
        pictures = _SpaceTime(result, list(canvases), pixels).pictures()
        yield Sheet(
            list(pictures),
            [*axes, *[("t", times[0], times[-1])] * (not result.steady)],
            view.caption,
        )
        return
    for slab, (canvas, steps) in enumerate(zip(canvases, result.grid.slabs, strict=True)):
        span = f"From t = {times[steps.start]:.4g} to {times[steps.stop]:.4g}." * (
            not result.steady
        )
        pictures = _slab_pictures(result, slab, canvas)
        is_read = any(scene.slab == slab for scene in scenes(result)[:1])
        yield Sheet(list(pictures), axes, f"{span} {view.caption}".strip(), is_read)


def _canvas(result: Solution, slab: int, view: View, pixels: int) -> Canvas:
    mesh = result.meshes[slab]
    smoothed = result.cells * 10 ** (mesh.topological_dimension == 3) < SMOOTHED_CELLS
    return Canvas(Lattice(mesh, 3 if smoothed else 1), view, pixels)


def _mapped(budget: Budget) -> list[Source]:
    """Return the sources whose cell errors get a map."""
    parts = shown_parts(budget)
    spatial = {source: abs(part) for source, part in parts.items() if not source.temporal}
    small = NOTICEABLE * sum(spatial.values())
    return [source for source, part in spatial.items() if source.kind == "space" or part > small]


def _visible(budget: Budget, cells: Array) -> Array:
    """Return the cell errors with zeros in place of rounding errors.

    Each map has its own scale, on which mere rounding would look as dark as a real error.
    """
    return np.where(abs(cells) > ROUNDING * sum(map(abs, budget.parts.values())), cells, 0.0)


def _error_title(source: Source, suffix: str) -> str:
    return f"Error: {source.name if source.kind == 'space' else label(source)}{suffix}"


def _fields(canvas: Raster, state: Function, names: Sequence[str]) -> dict[str, Array]:
    """Return the image of each of the first few fields of a state."""
    scalars = islice(canvas.lattice.scalars(state, names), MOST_FIELDS)
    return {name: canvas.field(samples) for name, samples in scalars}


def _note(result: Solution, field: str, time: float) -> str:
    return field if result.steady else f"{field} at t = {time:.4g}"


def _scene_pictures(result: Solution, scene: Scene, canvas: Canvas) -> Iterator[Picture]:
    """Yield the fields of a scene. A solid is cut through its place, and seen from outside too."""
    place, suffix = scene.place, f" ({scene.goal})" if scene.goal and scenes(result)[1:] else ""
    view, cut = canvas.view.through(place), ""
    if view.level != canvas.view.level:
        canvas, cut = Canvas(canvas.lattice, view, canvas.longest), f". {view.caption}"
    mark = view.fractions(place) if place else None
    for name, image in _fields(canvas, scene.state, result.fields).items():
        note = _note(result, name, scene.time) + cut
        yield Picture("state", f"Solution{suffix}", note, image, mark)
    if view.level is not None:
        surface = Surface(canvas.lattice, place, canvas.longest)
        for name, image in _fields(surface, scene.state, result.fields).items():
            note = f"{_note(result, name, scene.time)}, {surface.caption}"
            yield Picture("state", f"Surface{suffix}", note, image, surface.mark, surface.lines)


def _slab_pictures(result: Solution, slab: int, canvas: Canvas) -> Iterator[Picture]:
    def shown(title: str, state: Function, time: float) -> Iterator[Picture]:
        for name, image in _fields(canvas, state, result.fields).items():
            yield Picture("adjoint", title, _note(result, name, time), image)

    mesh, steps, errors = result.meshes[slab], result.grid.slabs[slab], budgets(result)
    frames = {goal: [f for f in budget.frames if f.slab == slab] for goal, budget in errors.items()}
    for goal, budget in errors.items():
        cells = budget.by_cell(slab)
        for source in _mapped(budget):
            total = budget.by_step[source][steps.start : steps.stop].sum()
            if total or source.kind == "space":
                title = _error_title(source, of_goal(goal, result.goals))
                yield Picture(
                    "error",
                    title,
                    f"sum {total:+.2e}",
                    canvas.cells(_visible(budget, cells[source])),
                )
    cell_count = counted(count_cells(mesh), "cell")
    yield Picture("mesh", "Mesh", f"{cell_count}, shaded by size", canvas.mesh())
    for scene in slab_scenes(result, slab):
        yield from _scene_pictures(result, scene, canvas)
    for goal, of_slab in frames.items():
        title = f"Adjoint{of_goal(goal, result.goals)}"
        yield from shown(title, of_slab[0].adjoint, of_slab[0].time)
    if isinstance(result, Gradient) and slab == 0 and not result.steady:
        for goal, derivative in result.by_initial.items():
            title, start = f"Gradient{of_goal(goal, result.goals)}", result.grid.times[0]
            yield from shown(title, derivative.l2_representative, start)


class _SpaceTime:
    """Pictures with x across and t upwards."""

    def __init__(self, result: Solution, canvases: list[Canvas], rows: int) -> None:
        self._result, self._canvases = result, canvases
        times = result.grid.times
        self._times = times[0] + (np.arange(rows) + 0.5) / rows * (times[-1] - times[0])

    def pictures(self) -> Iterator[Picture]:
        errors, goals = budgets(self._result), self._result.goals
        for goal, budget in errors.items():
            ends = [window.steps.stop for window in budget.windows]
            for source in _mapped(budget):
                rows = [
                    self._canvases[w.slab].cells(_visible(budget, w.cells[source]))
                    for w in budget.windows
                ]
                title, total = _error_title(source, of_goal(goal, goals)), budget.parts[source]
                yield Picture("error", title, f"sum {total:+.2e}", self._bands(rows, ends))
        rows = [canvas.mesh() for canvas in self._canvases]
        image = self._bands(rows, [steps.stop for steps in self._result.grid.slabs])
        yield Picture("mesh", "Mesh", "shaded by size", image)
        if frames := frames_of(self._result):
            for picture in self._histories("state", "Solution", frames):
                yield replace(picture, mark=self._mark())
        for goal, budget in errors.items():
            yield from self._histories("adjoint", f"Adjoint{of_goal(goal, goals)}", budget.frames)

    def _mark(self) -> Array | None:
        """Return where in the image the first goal with a place is read."""
        spot = next((spot for spot in self._result.spots.values() if spot.place), None)
        if spot is None:
            return None
        up = np.interp(spot.time, self._result.grid.times[[0, -1]], [0, 1])
        across = self._canvases[0].view.fractions(spot.place)
        return np.append(across, 0.5 if self._result.steady else up)

    def _bands(self, rows: list[Array], ends: list[int]) -> Array:
        """Return an image that shows each row up to the step at which it ends."""
        return np.array(rows)[np.searchsorted(self._result.grid.times[ends], self._times)]

    def _histories(self, member: str, title: str, frames: Sequence[Frame]) -> Iterator[Picture]:
        """Yield each field of the frames' state or adjoint, interpolated linearly in time."""
        names = self._result.fields
        by_frame = [_fields(self._canvases[f.slab], getattr(f, member), names) for f in frames]
        place = np.interp(self._times, [f.time for f in frames], np.arange(len(frames)))
        before = place.astype(int)
        after = (before + 1).clip(max=len(frames) - 1)
        weight = (place - before)[:, None]
        for name in by_frame[0]:
            rows = np.array([each[name] for each in by_frame])
            image = (1 - weight) * rows[before] + weight * rows[after]
            yield Picture(member, title, name, image)


def profiles(
    result: Solution, view: View, pixels: int
) -> tuple[Array, dict[str, dict[str, Array]]]:
    """Return points along a one-dimensional mesh, and by its title each scene's fields at them."""
    panels = {}
    for scene in scenes(result) or slab_scenes(result, len(result.meshes) - 1):
        if (title := _note(result, "Solution", scene.time)) not in panels:
            canvas = _canvas(result, scene.slab, view, pixels)
            panels[title] = _fields(canvas, scene.state, result.fields)
    return view.low + (np.arange(pixels) + 0.5) / pixels * (view.high - view.low), panels
