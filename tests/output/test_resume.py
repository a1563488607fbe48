"""A resumed run is the unbroken run, and is of the same problem."""

import json
import shutil
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace

import firedrake as fd
import pytest
from output.cases import HEAT, HOSTILE, adapt_heat, assert_same, assert_same_run, decay
from output.heat import make_mesh, make_problem

import gark_fem
from gark_fem import InputError
from gark_fem.jobs.report import report

pytestmark = pytest.mark.usefixtures("quick")


@pytest.mark.parametrize(
    "options",
    [
        {"settings": {"shape": "moved", "n": 3}},
        {"settings": {"shape": "periodic", "n": 3, "dt": 0.2}},
        {"strategy": "tolerance", "slabs": 2, "max_dofs": 150, "settings": {"n": 3}},
    ],
    ids=["moved", "periodic", "slabs"],
)
def test_resuming_gives_the_unbroken_run(options, tmp_path):
    adapt_heat(1, out=tmp_path, **options)
    resumed = adapt_heat(2, out=tmp_path, resume=True, **options)
    assert resumed.cycles[1].dofs > resumed.cycles[0].dofs
    assert_same_run(resumed, adapt_heat(2, **options))


def test_a_tighter_tolerance_goes_on_from_the_saved_cycles(tmp_path):
    loose = gark_fem.adapt(decay(), 1e-3, out=tmp_path, resume=True)
    tight = gark_fem.adapt(decay(), 1e-5, out=tmp_path, resume=True)
    assert loose.converged and tight.converged and tight.steps > loose.steps
    assert_same(tight.cycles[: len(loose.cycles)], loose.cycles)
    assert_same(gark_fem.load(tmp_path), tight)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"names": HOSTILE, "rate": 4}}, "setting rate was not given and is now 4"),
        ({"dt": 0.1}, "number of steps was 8 and is now 4"),
        ({"method": "ars222"}, "method was 'imex-gark2.*now 'ars222"),
        ({"estimator": "tangent"}, "estimator was 'secant' and is now 'tangent'"),
        ({"slabs": 3}, "slabs was 2 and is now 3"),
        ({"mesh": "moved"}, "the first mesh"),
    ],
)
def test_changed_arguments_are_named(options, message, slab_run, tmp_path):
    folder = shutil.copytree(slab_run[0], tmp_path / "run")
    options = {"slabs": 2, "settings": {"names": HOSTILE}} | options
    if "mesh" in options:
        options["mesh"] = make_mesh(options["mesh"])
    with pytest.raises(InputError, match=message):
        adapt_heat(3, out=folder, resume=True, **options)
    assert (folder / "summary.json").read_text() == (slab_run[0] / "summary.json").read_text()


def test_a_changed_file_is_refused_with_the_lines_that_changed(slab_run, tmp_path):
    folder = shutil.copytree(slab_run[0], tmp_path / "run")
    edited = tmp_path / "edited.py"
    edited.write_text(HEAT.read_text().replace("rate=3.0", "rate=3.5"))
    with pytest.raises(InputError, match=r"(?s)code.*-def .*rate=3\.0.*\+def .*rate=3\.5"):
        adapt_heat(3, problem=edited, out=folder, resume=True, slabs=2, settings={"names": HOSTILE})


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (decay(rate=3.001), "the physics 'fast'"),
        (replace(decay(), initial=[1.0, 0.6]), "the initial data"),
        (replace(decay(), goal=gark_fem.OdeGoal(final=lambda t, y: y[1])), "the goal 'goal'"),
    ],
)
def test_a_changed_problem_without_a_file_is_found_by_its_values(changed, message, tmp_path):
    gark_fem.adapt(decay(), 1e-2, out=tmp_path)
    with pytest.raises(InputError, match=message):
        gark_fem.adapt(changed, 1e-3, out=tmp_path, resume=True)


def write_square(path, apex):
    nodes = f"1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 {apex} 0"
    sides = "1 1 2 1 1 1 4\n2 1 2 2 2 2 3\n3 1 2 3 3 1 2\n4 1 2 4 4 3 4"
    path.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n{nodes}\n$EndNodes\n"
        f"$Elements\n6\n{sides}\n5 2 2 1 1 1 2 3\n6 2 2 1 1 1 3 4\n$EndElements\n"
    )


def test_a_file_from_make_mesh_has_a_hash_and_a_run_without_one_resumes(tmp_path):
    path, folder = tmp_path / "square.msh", tmp_path / "run"
    problem = SimpleNamespace(make_mesh=lambda: path, make_problem=make_problem)
    write_square(path, 1)
    adapt_heat(1, problem=problem, out=folder)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["run"]["mesh_sha256"] == sha256(path.read_bytes()).hexdigest()
    write_square(path, 1.0)
    with pytest.raises(InputError, match="the mesh file"):
        adapt_heat(1, problem=problem, out=folder, resume=True)
    summary["run"]["mesh_sha256"] = None
    (folder / "summary.json").write_text(json.dumps(summary))
    assert adapt_heat(1, problem=problem, out=folder, resume=True).cycles


def test_a_changed_mesh_file_is_refused(tmp_path):
    path, folder = tmp_path / "square.msh", tmp_path / "run"
    write_square(path, 1)
    adapt_heat(1, mesh=path, out=folder)
    write_square(path, 1.5)
    with pytest.raises(InputError, match="the mesh file"):
        adapt_heat(2, mesh=path, out=folder, resume=True)
    write_square(path, 1)
    assert len(adapt_heat(2, mesh=path, out=folder, resume=True).cycles) == 2


def test_a_finished_problem_resumes(tmp_path):
    adapt_heat(1, problem=make_problem(make_mesh(n=3)), out=tmp_path)
    resumed = adapt_heat(2, problem=make_problem(make_mesh(n=3)), out=tmp_path, resume=True)
    assert_same_run(resumed, adapt_heat(2, settings={"n": 3}))


def test_resume_needs_a_folder_and_no_overwrite(tmp_path):
    for options in ({}, {"out": tmp_path, "overwrite": True}):
        with pytest.raises(InputError, match="--resume goes on"):
            gark_fem.adapt(decay(), 1e-2, resume=True, **options)


@pytest.mark.parallel(2)
def test_a_run_moves_between_numbers_of_ranks(tmp_path):
    world = fd.COMM_WORLD
    folder = Path(world.bcast(tmp_path)) / "run"

    def run(cycles, comm, **options):
        return adapt_heat(cycles, mesh=fd.UnitSquareMesh(4, 4, comm=comm), **options)

    if world.rank == 0:
        run(1, fd.COMM_SELF, out=folder)
    world.barrier()
    with pytest.raises(InputError, match="already holds"):
        run(2, world, out=folder)
    assert_same(run(2, world, out=folder, resume=True), gark_fem.load(folder))
    assert report(folder).path.stat().st_size > 50_000
    if world.rank == 0:
        assert_same_run(run(3, fd.COMM_SELF, out=folder, resume=True), run(3, fd.COMM_SELF))
