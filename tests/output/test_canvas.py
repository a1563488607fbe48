"""Images against the fields that they show."""

import firedrake as fd
import numpy as np
import pytest
from output.heat import make_mesh

from gark_fem.output.report.canvas import Canvas, View
from gark_fem.output.report.pictures import Picture
from gark_fem.output.report.sampling import Lattice, peak
from gark_fem.output.report.surface import Surface

PIXELS = 40


def coordinate_images(mesh, focus=None, cuts=1):
    view, lattice = View.of(mesh, focus), Lattice(mesh, cuts)
    canvas, positions = Canvas(lattice, view, PIXELS), lattice.sample(mesh.coordinates)
    return view, [canvas.field(positions[..., k]) for k in range(positions.shape[2])]


@pytest.mark.parametrize("cuts", [1, 3])
@pytest.mark.parametrize(
    "shape", ["line", "square", "moved", "periodic", "quadrilaterals", "cube", "hexahedra"]
)
def test_every_pixel_shows_its_own_place(shape, cuts):
    view, images = coordinate_images(make_mesh(shape, 3), cuts=cuts)
    centres = [
        low + (np.arange(count) + 0.5) / count * (high - low)
        for low, high, count in zip(view.low, view.high, view.pixels(PIXELS), strict=True)
    ]
    for image, exact in zip(images, [*np.meshgrid(*centres), view.level], strict=False):
        np.testing.assert_allclose(image, exact, atol=1e-9)


def test_a_solid_is_cut_through_the_focus():
    view, images = coordinate_images(make_mesh("cube", 2), [0.1, 0.2, 0.9])
    assert view.caption == "Slice at z = 0.9."
    np.testing.assert_allclose(images[2], 0.9)


def test_a_solid_is_not_cut_along_the_face_of_the_focus():
    assert View.of(make_mesh("cube", 2), [0.1, 0.2, 0.0]).caption == "Slice at y = 0.2."


@pytest.mark.parametrize("shape", ["cube", "hexahedra"])
def test_a_solid_is_seen_from_the_side_of_the_focus(shape):
    lattice, focus = Lattice(make_mesh(shape, 2), 2), (0.3, 0.6, 0.0)
    surface, positions = Surface(lattice, focus, 100), lattice.sample(lattice.mesh.coordinates)
    places = np.dstack([surface.field(positions[..., k]) for k in range(3)])
    column, row = (surface.mark * places.shape[1::-1]).astype(int)
    np.testing.assert_allclose(places[row, column], focus, atol=0.03)
    seen = places[np.isfinite(places[..., 0])]
    np.testing.assert_allclose(abs(seen - [0, 1, 0]).min(axis=1), 0, atol=1e-9)
    assert Surface(lattice, (0.5, 0.5, 0.4), 100).mark is None


@pytest.mark.parallel(2)
def test_two_ranks_draw_the_surface_that_one_does():
    def image(comm):
        lattice = Lattice(fd.UnitCubeMesh(3, 3, 3, comm=comm))
        return Surface(lattice, (), PIXELS).field(lattice.sample(lattice.mesh.coordinates)[..., 0])

    together, alone = image(fd.COMM_WORLD), image(fd.COMM_SELF)
    assert fd.COMM_WORLD.bcast(np.allclose(together, alone, equal_nan=True))


@pytest.mark.parametrize(
    ("shape", "n", "focus"), [("sphere", 1, [-1, 0, 0.1]), ("circle", 9, [0.1, 1])]
)
def test_a_closed_surface_shows_the_side_of_the_focus(shape, n, focus):
    view, images = coordinate_images(make_mesh(shape, n), focus)
    depth = images[view.hidden] * focus[view.hidden]
    assert np.nanmax(depth) > 0.9 and np.nanmin(depth) > -0.2


def test_a_cell_smaller_than_a_pixel_is_not_lost():
    mesh = make_mesh("square", 60)
    lattice, values = Lattice(mesh), np.full(mesh.num_cells(), 0.01)
    canvas = Canvas(lattice, View.of(mesh, None), 10)
    for cell in (5, 1234, 7000):
        spiked = np.where(np.arange(len(values)) == cell, -1.0, values)
        x, y = peak(mesh, spiked)[1]
        assert canvas.cells(spiked)[int(10 * y), int(10 * x)] == -1


def test_a_quadratic_field_is_sampled_between_the_corners():
    mesh = make_mesh("square", 2)
    x, y = fd.SpatialCoordinate(mesh)
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(x * x - 3 * x * y)
    lattice = Lattice(mesh, 3)
    x, y = np.moveaxis(lattice.sample(mesh.coordinates), 2, 0)
    np.testing.assert_allclose(lattice.sample(field)[..., 0], x * x - 3 * x * y, atol=1e-12)


def test_errors_go_from_blue_through_white_to_red_with_y_upwards():
    picture = Picture("error", "", "", np.array([[-2.0, 0.0], [2.0, np.nan]]))
    (high, _), (low, zero) = np.asarray(picture.image().convert("RGB"), dtype=int)
    assert high[0] > 2 * high[2] and low[2] > 2 * low[0] and zero.min() > 240
    assert picture.ticks == ["-2", "0", "2"]


def test_an_outlier_does_not_bleach_the_map():
    values = np.ones((20, 20))
    values[0, 0] = 100.0
    picture = Picture("error", "", "", values)
    assert picture.ticks == ["-1", "0", "≥1"]
    assert len(picture.image().getcolors()) == 1
