"""Meshes that Gmsh itself wrote."""

import json
import subprocess
import sys
from contextlib import contextmanager

import firedrake as fd
import gmsh
import pytest
from users import measures
from users.heat import heat, parts

import gark_fem
from gark_fem import InputError
from gark_fem.fem.meshes.files import read_mesh
from gark_fem.fem.meshes.refinement import refine_uniformly

LEFT_HALF, RIGHT_HALF, BOTH, RIGHT, RIM, SEAM = 11, 12, 13, 2, 3, 4


@contextmanager
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh.model
    finally:
        gmsh.finalize()


def write(path, tilt=0.0, surfaces=True, overlap=False, quadrilaterals=(), **options):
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
        model.addPhysicalGroup(1, [1, 2, 3, 4, 5, 6], RIM)
        if surfaces:
            model.addPhysicalGroup(2, [1], LEFT_HALF)
            model.addPhysicalGroup(2, [2], RIGHT_HALF)
        if overlap:
            model.addPhysicalGroup(2, [1, 2], BOTH)
        for surface in quadrilaterals:
            model.mesh.setRecombine(2, surface)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(2)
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
        ({"overlap": True, "MshFileVersion": 2.2}, "cells twice"),
        ({"ElementOrder": 2}, "ElementOrder = 1"),
        ({"quadrilaterals": [1]}, "mixes kinds of cell"),
        ({"SaveParametric": 1}, "Parametric"),
    ],
)
def test_meshes_that_would_be_misread(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write(tmp_path / "odd.msh", **changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "not a Gmsh mesh"),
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
