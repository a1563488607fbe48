"""Meshes that Gmsh itself wrote."""

import json
import math
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import firedrake as fd
import gmsh
import pytest
from users import measures
from users.heat import heat, parts

import gark_fem
from gark_fem import InputError
from gark_fem.fem.meshes.files import read_mesh
from gark_fem.fem.meshes.refinement import refine_uniformly

LEFT_HALF, RIGHT_HALF, BOTH, LEFT, RIGHT, RIM, SEAM = 11, 12, 13, 1, 2, 3, 4


@contextmanager
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh.model
    finally:
        gmsh.finalize()


def write(
    path, tilt=0.0, surfaces=True, overlap=False, quadrilaterals=(), sign=1, parts=0, **options
):
    """The unit square in two halves. `options` are those of Gmsh's Mesh category."""
    with session() as model:
        geo = model.geo
        for x, y in [(0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1)]:
            geo.addPoint(x, y, tilt * y, 0.125)
        for start, end in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5)]:
            geo.addLine(start, end)
        for loop in ([1, 7, 5, 6], [2, 3, 4, -7]):
            geo.addPlaneSurface([geo.addCurveLoop(loop)])
        geo.synchronize()
        model.addPhysicalGroup(1, [3], RIGHT, "côté droit")
        model.addPhysicalGroup(1, [7], SEAM)
        model.addPhysicalGroup(1, [1, 2, 3, 4 * sign, 5 * sign, 6], RIM)
        model.addPhysicalGroup(1, [6 * sign], LEFT)
        if surfaces:
            model.addPhysicalGroup(2, [1], LEFT_HALF)
        if surfaces is True:
            model.addPhysicalGroup(2, [2 * sign], RIGHT_HALF)
        if overlap:
            model.addPhysicalGroup(2, [1, 2], BOTH)
        for surface in quadrilaterals:
            model.mesh.setRecombine(2, surface)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(2)
        if parts:
            model.mesh.partition(parts)
        gmsh.write(str(path))
    return path


def size(measure, mesh):
    return fd.assemble(fd.Constant(1.0) * measure(domain=mesh))


@pytest.fixture(scope="module")
def materials():
    return measures.load("two_materials")


@pytest.fixture(scope="module")
def plain(tmp_path_factory, materials):
    path = write(tmp_path_factory.mktemp("meshes") / "plain.msh")
    return path.read_text("utf-8"), gark_fem.solve(materials, mesh=path).goal


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("kind", ["text", "binary", "windows"])
def test_formats(tmp_path, materials, plain, version, kind):
    path = write(tmp_path / "pièce à deux.msh", MshFileVersion=version, Binary=kind == "binary")
    if kind == "windows":
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert gark_fem.solve(materials, mesh=path).goal == pytest.approx(plain[1], rel=1e-12)
    assert plain[1] == pytest.approx(materials.EXACT, rel=0.1)


@pytest.mark.parametrize(
    ("name", "encoding"), [("a.msh", "utf-8-sig"), ("a.msh", "utf-16"), ("A.MSH2", "cp1252")]
)
def test_files_that_an_editor_saved(tmp_path, materials, plain, name, encoding):
    (tmp_path / name).write_bytes(plain[0].encode(encoding))
    assert gark_fem.solve(materials, mesh=tmp_path / name).goal == plain[1]


def test_labels_survive_both_kinds_of_refinement(tmp_path, materials):
    path = write(tmp_path / "groups.msh", overlap=True)
    adapted = gark_fem.adapt(materials, 5e-3, mesh=path, calibrate=False)
    assert adapted.converged and adapted.cells > adapted.cycles[0].cells
    assert abs(materials.EXACT - adapted.goal) < 5e-3
    mesh = refine_uniformly(adapted.mesh).mesh
    measures_ = [fd.dx(RIGHT_HALF), fd.dx(BOTH), fd.ds(RIGHT), fd.ds(RIM), fd.dS(SEAM)]
    assert [size(each, mesh) for each in measures_] == pytest.approx([0.5, 1, 1, 4, 1])


@pytest.mark.parametrize(("version", "binary"), [(4.1, 0), (4.1, 1), (4.0, 0), (2.2, 0)])
def test_reversed_curves_and_surfaces_stay_in_their_groups(tmp_path, version, binary):
    path = write(tmp_path / "signed.msh", sign=-1, MshFileVersion=version, Binary=binary)
    mesh = read_mesh(path)
    measures_ = [fd.dx(RIGHT_HALF), fd.ds(LEFT), fd.ds(RIM)]
    assert [size(each, mesh) for each in measures_] == pytest.approx([0.5, 1, 4])


@pytest.mark.parametrize("line_end", [b"\r\n", b" \t\n"])
def test_signed_tags_with_any_line_ends(tmp_path, line_end):
    path = write(tmp_path / "signed.msh", sign=-1)
    path.write_bytes(path.read_bytes().replace(b"\n", line_end))
    mesh = read_mesh(path)
    assert [size(fd.ds(label), mesh) for label in (LEFT, RIM)] == pytest.approx([1, 4])


def test_signed_tags_in_a_mesh_that_the_user_reads(tmp_path):
    """The state starts with the mean 1.5, and the right half gains 1."""
    path = write(tmp_path / "signed.msh", sign=-1)

    def make_problem(mesh):
        p = parts(mesh)
        return heat(p, p.v * fd.dx(RIGHT_HALF))

    file = SimpleNamespace(make_mesh=lambda: fd.Mesh(str(path)), make_problem=make_problem)
    assert gark_fem.solve(file).goal == pytest.approx(2.0)
    p = parts(fd.Mesh(str(path)))
    with pytest.raises(InputError, match="minus sign"):
        gark_fem.solve(heat(p, p.v * fd.ds(RIM)))


def test_checkpoint_files_and_formats_that_petsc_lacks(tmp_path, materials, plain):
    mesh = read_mesh(write(tmp_path / "plain.msh"))
    mesh.name = "plate"
    with fd.CheckpointFile(str(tmp_path / "plate.h5"), "w") as file:
        file.save_mesh(mesh)
    assert gark_fem.solve(materials, mesh=tmp_path / "plate.h5").goal == pytest.approx(plain[1])
    for name, advice in [("a.h5", "CheckpointFile"), ("a.exo", "meshio"), ("a.vtu", "meshio")]:
        (tmp_path / name).write_text("something else")
        with pytest.raises(InputError, match=advice):
            read_mesh(tmp_path / name)


def test_an_inner_curve_is_no_boundary(tmp_path):
    p = parts(read_mesh(write(tmp_path / "seam.msh")))
    with pytest.raises(InputError, match=rf"Use dS\({SEAM}\)"):
        gark_fem.solve(heat(p, p.v * fd.ds(SEAM)))


def test_a_tilted_surface_keeps_its_third_coordinate(tmp_path):
    mesh = read_mesh(write(tmp_path / "tilted.msh", tilt=0.75))
    assert size(fd.dx, mesh) == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surfaces": False}, "Physical Surface"),
        ({"surfaces": "left"}, "put every surface"),
        ({"overlap": True, "MshFileVersion": 2.2}, "cells twice"),
        ({"ElementOrder": 3}, "ElementOrder = 2"),
        ({"quadrilaterals": [1]}, "mixes kinds of cell"),
        ({"SaveParametric": 1}, "Parametric"),
        ({"parts": 2}, "without partitions"),
    ],
)
def test_meshes_that_would_be_misread(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write(tmp_path / "odd.msh", **changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "is empty"),
        (lambda text: "Point(1) = {0, 0, 0};", "not a Gmsh mesh"),
        (lambda text: "Point(1) = {0, 0, 0};", "meshed first"),
        (lambda text: text[: len(text) // 2], "cannot be read"),
        (lambda text: text.replace("0.5", "0,5"), "cannot be read"),
    ],
)
def test_damaged_files(tmp_path, plain, damage, message):
    (tmp_path / "damaged.msh").write_text(damage(plain[0]), "utf-8")
    with pytest.raises(InputError, match=f"damaged.msh.*{message}"):
        read_mesh(tmp_path / "damaged.msh")


def test_two_ranks_read_the_same_mesh(tmp_path, materials, plain):
    path = tmp_path / "marked.msh"
    path.write_bytes(plain[0].encode("utf-8-sig"))
    job = ["-m", "gark_fem", "solve", materials.__file__, "--mesh", str(path), "--json"]
    done = subprocess.run(
        ["mpiexec", "-n", "2", sys.executable, *job], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["goal"] == pytest.approx(plain[1], rel=1e-10)


@pytest.mark.parametrize("quadrilaterals", [False, True])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_second_order_cells_are_read_as_curved(tmp_path, quadrilaterals, version):
    with session() as model:
        model.occ.addDisk(0, 0, 0, 1, 1)
        model.occ.synchronize()
        model.addPhysicalGroup(1, [1], RIM)
        model.addPhysicalGroup(2, [1], BOTH)
        options = {"MeshSizeMax": 0.4, "ElementOrder": 2, "MshFileVersion": version}
        for name, value in (options | {"RecombineAll": quadrilaterals}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(2)
        gmsh.write(str(tmp_path / "disc.msh"))
    mesh = read_mesh(tmp_path / "disc.msh")
    assert size(fd.dx(BOTH), mesh) == pytest.approx(math.pi, rel=1e-4)
    assert size(fd.ds(RIM), mesh) == pytest.approx(2 * math.pi, rel=1e-4)
    result = gark_fem.estimate(
        heat(parts(mesh), initial=1), snap=gark_fem.circle(), calibrate=False
    )
    assert abs(result.corrected_goal - math.pi) < abs(result.goal - math.pi) / 4


def test_second_order_cells_that_are_straight_stay_affine(tmp_path):
    mesh = read_mesh(write(tmp_path / "square.msh", ElementOrder=2))
    assert mesh.coordinates.ufl_element().degree() == 1
    assert size(fd.dS(SEAM), mesh) == pytest.approx(1)


@pytest.mark.parametrize("order", [1, 2])
def test_periodic_sides_are_joined(tmp_path, order):
    with session() as model:
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.synchronize()
        model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
        gmsh.option.setNumber("Mesh.ElementOrder", order)
        model.addPhysicalGroup(2, [1], 1)
        model.mesh.generate(2)
        gmsh.write(str(tmp_path / "ring.msh"))
    mesh = read_mesh(tmp_path / "ring.msh")
    assert fd.assemble(1 * fd.dx(domain=mesh)) == pytest.approx(1.0)
    assert fd.assemble(1 * fd.ds(domain=mesh)) == pytest.approx(2.0)


def test_labels_that_save_all_has_erased_are_explained(tmp_path, materials):
    path = write(tmp_path / "all.msh", MshFileVersion=2.2, SaveAll=1)
    with pytest.raises(InputError, match="SaveAll is set"):
        gark_fem.solve(materials, mesh=path)
