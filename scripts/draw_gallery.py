"""Draws the pictures of docs/gallery.md, from one coarse run of each problem.

usage: scripts/python scripts/draw_gallery.py [PROBLEM ...]

A PROBLEM is a built-in one or `package`, which needs Gmsh.
"""

# ruff: noqa: E402
import sys
from dataclasses import dataclass, field
from pathlib import Path

ONLY, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them.

import numpy as np
from matplotlib.figure import Figure

import gark_fem
from gark_fem.builtin import builtin_problems
from gark_fem.output.report.canvas import Canvas, View, bounds
from gark_fem.output.report.sampling import Lattice
from gark_fem.output.report.scenes import scenes
from gark_fem.output.report.surface import Surface

FOLDER = Path(__file__).parents[1] / "docs/images/gallery"
PACKAGE = Path(__file__).parent / "benchmarks/problems/package.py"


@dataclass(frozen=True)
class Picture:
    """What is drawn: one field of a PDE at the end time, or some unknowns of an ODE over time."""

    label: str
    shown: tuple[int, ...] = (0,)
    options: dict = field(default_factory=dict)
    axis: str = "t"
    logarithmic: bool = False


PICTURES = {
    "bsvd": Picture("u", options={"settings": {"n": 60}}),
    "catenary": Picture("height", axis="x"),
    "chemotaxis": Picture("cells", options={"settings": {"n": 32}}),
    "combustion": Picture("temperature", options={"settings": {"t_final": 30.0}}),
    "cylinder": Picture("speed", options={"settings": {"n": 12}}),
    "cylinder-3d": Picture("velocity along the channel", (0,)),
    "heated-cube": Picture("temperature", (4,), {"settings": {"n": 6}}),
    "gray-scott": Picture("v", (1,), {"settings": {"n": 64, "t_final": 0.02}}),
    "heated-cavity": Picture("temperature", (2,), {"settings": {"n": 24}}),
    "infiltration": Picture("pressure head", options={"settings": {"n": 480}}, axis="depth"),
    "manufactured": Picture("u", options={"settings": {"n": 40}}),
    "nafems-le1": Picture("displacement in y", (1,), {"settings": {"n": 16}}),
    "nafems-t3": Picture("temperature", options={"settings": {"n": 80, "t_final": 32.0}}, axis="x"),
    "nafems-t4": Picture("temperature", options={"settings": {"n": 8}}),
    "pendulum": Picture("position", (0, 2)),
    "point-discharge": Picture("concentration", options={"settings": {"n": 100}}),
    "robertson": Picture("concentration", (0, 2), logarithmic=True),
    "rotating-hill": Picture("u", options={"settings": {"n": 32}}),
    "transistor": Picture("output voltage", (7,)),
    "travelling-front": Picture("u", options={"settings": {"n": 128}}),
    "turning-front": Picture("u", options={"settings": {"n": 48}}),
    "van-der-pol": Picture("y"),
}


def draw_field(axes, result, picture):
    lattice = Lattice(result.mesh, 2)
    points = lattice.sample(result.mesh.coordinates)
    _, values = list(lattice.scalars(result.state, result.fields))[picture.shown[0]]
    x, *y = points.reshape(-1, points.shape[2]).T
    if not y:
        order = np.argsort(x)
        axes.plot(x[order], values.ravel()[order])
        axes.set(xlabel=picture.axis, ylabel=picture.label)
        return
    cells = np.arange(len(points))[:, None, None] * len(lattice.points) + lattice.simplices
    colours = axes.tripcolor(x, *y, cells.reshape(-1, 3), values.ravel(), shading="gouraud")
    axes.set(aspect="equal", xlim=(x.min(), x.max()), ylim=(y[0].min(), y[0].max()))
    is_wide = np.ptp(x) > 2 * np.ptp(y)
    axes.figure.set_figheight(2.2 if is_wide else 3.0)
    axes.figure.colorbar(colours, label=picture.label, location="bottom" if is_wide else "right")


def draw_slice(axes, result, picture):
    """Draw one component of a state in 3D, on the plane through the middle of the mesh."""
    (low, high), lattice = bounds(result.mesh), Lattice(result.mesh, 2)
    across = 2 if high[0] > 2 * high[1] else 1
    shown = [k for k in range(3) if k != across]
    samples = np.dstack([lattice.sample(part) for part in result.state.subfunctions])
    view = View(shown, low[shown], high[shown], across, 0.503 * (low + high)[across])
    canvas = Canvas(lattice, view, 500)
    image = canvas.field(samples[..., picture.shown[0]])
    colours = axes.imshow(image, origin="lower", extent=np.ravel([low[shown], high[shown]], "F"))
    axes.figure.colorbar(
        colours, label=picture.label, location="bottom" if across == 2 else "right"
    )


def draw_curves(axes, path, picture):
    for k in picture.shown:
        axes.plot(path.grid.times[1:], np.array(path.states)[1:, k], label=path.fields[k])
    scale = "log" if picture.logarithmic else "linear"
    axes.set(xlabel=picture.axis, ylabel=picture.label, xscale=scale)
    if len(picture.shown) > 1:
        axes.legend()


def draw_package(figure):
    """Draw the surface and a slice at the moment at which the package is hottest."""
    settings = {"n": 14, "hottest": True}
    (scene,) = scenes(gark_fem.estimate(PACKAGE, settings=settings, dt=0.1, calibrate=False))
    lattice = Lattice(scene.state.function_space().mesh(), 1)
    surface = Surface(lattice, scene.place, 400)
    cut = Canvas(lattice, View.of(lattice.mesh, scene.place), 400)
    samples = lattice.sample(scene.state)[..., 0]
    images = np.where(surface.lines, np.nan, surface.field(samples)), cut.field(samples)
    for axes, image in zip(figure.subplots(1, 2), images, strict=True):
        colours = axes.imshow(image, origin="lower", vmin=samples.min(), vmax=samples.max())
        axes.set_axis_off()
    figure.set_figwidth(7)
    figure.colorbar(colours, ax=figure.axes, label=f"temperature at t = {scene.time:.3g}")


def draw_builtin(figure, name):
    picture = PICTURES[name]
    result = gark_fem.solve(name, **picture.options)
    if result.meshes and result.mesh.topological_dimension == 3:
        draw_slice(figure.add_subplot(), result, picture)
    elif result.meshes:
        draw_field(figure.add_subplot(), result, picture)
    else:
        draw_curves(figure.add_subplot(), gark_fem.adjoint(name, like=result), picture)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in ONLY or [*builtin_problems(), "package"]:
        figure = Figure(figsize=(5, 2.6), layout="compressed")
        if name == "package":
            draw_package(figure)
        else:
            draw_builtin(figure, name)
        figure.savefig(FOLDER / f"{name}.png", dpi=100, bbox_inches="tight")
