"""The names that Gmsh and Netgen give to groups work wherever their numbers do."""

import math
from types import SimpleNamespace

import firedrake as fd
import gmsh
import pytest
from firedrake import ds, dx
from pytest import approx
from users.heat import heat, parts
from users.test_gmsh import session

import gark_fem
from gark_fem import Goal, InputError, SteadyProblem


def write(path, **options):
    """A disc of the radius 1 with a square core of the side 1/2."""
    with session() as model:
        disc, core = model.occ.addDisk(0, 0, 0, 1, 1), model.occ.addRectangle(0, 0, 0, 0.5, 0.5)
        _, (_, [(_, core)]) = model.occ.fragment([(2, disc)], [(2, core)])
        model.occ.synchronize()
        surfaces = model.getEntities(2)
        model.addPhysicalGroup(2, [core], 1, "cœur <b>")
        model.addPhysicalGroup(2, [k for _, k in surfaces if k != core], 2, "shell")
        model.addPhysicalGroup(1, [abs(k) for _, k in model.getBoundary(surfaces)], 1, "rim")
        for name, value in {"MeshSizeMax": 0.4, **options}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(2)
        gmsh.write(str(path))
    return path


def make_problem(mesh):
    """u = 1 − r², whose mean over the core is 5/6."""
    p = parts(mesh)
    area = fd.assemble(1 * dx("cœur <b>", domain=mesh))
    inside = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    inside.interpolate(fd.Constant(1), subset=mesh.cell_subset("cœur <b>"))
    assert fd.assemble(inside * dx) == approx(area)
    physics = {"diffusion": p.diffusion, "source": 4 * p.v * dx(("cœur <b>", "shell"))}
    goal = Goal(final=p.u / area * dx("cœur <b>") + p.u * ds("rim"))
    return SteadyProblem(p.u, physics=physics, bcs=fd.DirichletBC(p.V, 0, "rim"), goal=goal)


def test_names_work_on_finer_meshes_in_a_snap_and_in_a_saved_run(tmp_path):
    mesh, snap = write(tmp_path / "disc.msh", Binary=1), gark_fem.circle(labels="rim")
    result = gark_fem.adapt(make_problem, 5e-3, mesh=mesh, snap=snap, out=tmp_path / "run")
    assert result.converged and len(result.cycles) > 1 and result.goal == approx(5 / 6, abs=5e-3)
    regions = {name: sum(each.values()) for name, each in result.error.by_region.items()}
    assert list(regions) == ["cœur <b>", "shell"] and "shell" in str(result)
    assert sum(regions.values()) == approx(result.error.spatial)
    inside = result.mesh.cell_subset(1).indices
    assert regions["cœur <b>"] == approx(result.error.cells()[inside].sum())
    assert "cœur &lt;b&gt;" in (tmp_path / "run" / "report.html").read_text()
    saved = gark_fem.load(tmp_path / "run")
    assert saved.error.by_region == result.error.by_region
    assert gark_fem.solve(make_problem, mesh=saved.mesh).goal == approx(result.goal)


@pytest.mark.parametrize("version", ["2", "2.0", "2.1", "2.2"])
def test_old_formats_have_their_names_in_the_users_own_call_of_mesh(version, tmp_path):
    path = write(tmp_path / "disc.msh", MshFileVersion=2.2)
    right = gark_fem.solve(make_problem, mesh=path).goal
    path.write_text(path.read_text().replace("2.2 0 8", f"{version} 0 8"))
    source = SimpleNamespace(make_mesh=lambda: fd.Mesh(str(path)), make_problem=make_problem)
    assert gark_fem.solve(source).goal == approx(right)


def test_a_name_of_another_kind_is_refused_and_a_submesh_takes_one(tmp_path):
    def wrong(mesh):
        p = parts(mesh)
        return heat(p, p.v * ds("shell"))

    with pytest.raises(InputError, match=r"'shell', which the mesh lacks.*1 \('rim'\)"):
        gark_fem.solve(wrong, mesh=(path := write(tmp_path / "disc.msh")))

    def core(mesh):
        part, whole = parts(fd.Submesh(mesh, 2, "cœur <b>")), parts(mesh)
        return heat(whole, initial=fd.assemble(1 * dx(part.mesh)), goal=Goal(final=whole.u * dx(1)))

    assert gark_fem.solve(core, mesh=path).goal == approx(1 / 16)


@pytest.mark.parametrize(("order", "message"), [(0, "is empty"), (2, "cells of second order")])
def test_the_users_own_call_of_mesh_gets_a_true_message(order, message, tmp_path):
    path = write(tmp_path / "disc.msh", ElementOrder=order or 1)
    if not order:
        path.write_text("")
    source = SimpleNamespace(make_mesh=lambda: fd.Mesh(str(path)), make_problem=make_problem)
    with pytest.raises(InputError, match=message):
        gark_fem.solve(source)


@pytest.mark.parametrize("scale", [1.01, 1e-3])
def test_a_netgen_mesh_keeps_its_names_and_its_scale(scale):
    from netgen.occ import OCCGeometry, WorkPlane

    disc = WorkPlane().Circle(1).Face()
    disc.name, disc.edges.name = "plate", "rim"
    netgen = OCCGeometry(disc, dim=2).GenerateMesh(maxh=0.6)
    netgen.Scale(scale)
    p = parts(fd.Mesh(netgen))
    physics, bcs = {"diffusion": p.diffusion}, fd.DirichletBC(p.V, 1, "rim")
    problem = SteadyProblem(p.u, physics=physics, bcs=bcs, goal=Goal(final=p.u * dx("plate")))
    result = gark_fem.converge(problem, rtol=1e-4)
    assert result.corrected_goal == approx(math.pi * scale**2, rel=1e-4)
    assert list(result.error.by_region) == ["plate"]


@pytest.mark.parametrize(
    ("shape", "move"),
    [
        ("disc", [[1, 0], [0, 1.0001]]),
        ("disc", [[1, 0.1], [0, 1]]),
        ("half", [[1, 0], [0, 1.03]]),
        ("spline", [[1, 0], [0, -1]]),
        ("plate", [[1, 0], [0, -1]]),
        ("plate", [[0, 1], [-1, 0]]),
        ("plate", [[1.0001, 0], [0, 1]]),
    ],
)
def test_any_other_move_of_a_netgen_mesh_is_refused(shape, move):
    from netgen.geom2d import SplineGeometry
    from netgen.occ import OCCGeometry, WorkPlane

    disc, square = WorkPlane().Circle(1).Face(), WorkPlane().RectangleC(4, 4).Face()
    faces = {"disc": disc, "half": disc * square.Move((0, 2, 0)), "plate": square - disc}
    (splines := SplineGeometry()).AddCircle((0, 0), 1)
    geometry = splines if shape == "spline" else OCCGeometry(faces[shape], dim=2)
    netgen = geometry.GenerateMesh(maxh=0.6)
    netgen.Coordinates()[:] = netgen.Coordinates() @ move
    with pytest.raises(InputError, match="stretched, rotated or mirrored"):
        gark_fem.solve(heat(parts(fd.Mesh(netgen))))


def test_a_scaled_netgen_mesh_without_corners_is_refused():
    from netgen.csg import CSGeometry, Pnt, Sphere

    (ball := CSGeometry()).Add(Sphere(Pnt(0, 0, 0), 1))
    netgen = ball.GenerateMesh(maxh=1)
    netgen.Scale(1.01)
    with pytest.raises(InputError, match="do not lie on its geometry"):
        gark_fem.solve(heat(parts(fd.Mesh(netgen))))


def by_material(mesh, family="DG", pattern=0.0):
    """The source is such that u = 1 − r², whatever the conductivity is."""
    p, cells = parts(mesh), fd.FunctionSpace(mesh, "DG", 0)
    k = fd.Function(cells).assign(1)
    k.interpolate(fd.Constant(50), subset=mesh.cell_subset("cœur <b>"))
    k.dat.data[:1] += pattern
    k = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(k) if family == "CG" else k
    exact = 1 - fd.dot(*[fd.SpatialCoordinate(mesh)] * 2)
    physics = {"conduction": k * fd.inner(fd.grad(exact - p.u), fd.grad(p.v)) * dx}
    bcs, goal = fd.DirichletBC(p.V, 0, "rim"), Goal(final=p.u * dx("cœur <b>"))
    return SteadyProblem(p.u, physics=physics, bcs=bcs, goal=goal)


@pytest.mark.parametrize(
    ("settings", "enrich"), [({}, "p"), ({"family": "CG"}, "h"), ({"pattern": 0.5}, "h")]
)
def test_a_function_with_one_value_in_each_group_is_exact_for_any_degree(
    settings, enrich, tmp_path
):
    given = {"mesh": write(tmp_path / "disc.msh"), "snap": gark_fem.circle(labels="rim")}
    result = gark_fem.converge(by_material, 2e-3, settings=settings, **given)
    assert result.cycles[0].enrich == enrich
    assert result.converged and abs(result.corrected_goal - 5 / 24) < result.error.error_bar
