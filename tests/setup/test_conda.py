"""The scripts with a package manager for conda-forge on the PATH."""

import json

import pytest

COMPILED = ["firedrake", "h5py", "libsupermesh"]


@pytest.fixture
def cluster(machine):
    """Another distribution, with micromamba and without root."""
    machine.set_system("rocky", "8.10")
    (machine.folder / "uid").write_text("1000")
    (machine.folder / "bin/sudo").unlink()
    machine.add_tools("micromamba")
    return machine


@pytest.mark.parametrize("tool", ["micromamba", "mamba", "conda"])
def test_each_tool_installs_the_locks_from_conda_forge_alone(machine, tool):
    machine.add_tools(tool)
    started = json.loads(machine.run("run")[0])["env"]
    assert started["PATH"].startswith(f"{machine.cache}/conda/bin:")
    calls = machine.calls()
    creations = [call for call in calls if call.startswith(tool)]
    assert [call.split("/locks/")[1].split("-")[0] for call in creations] == ["stack", "remesher"]
    assert all("--override-channels -c conda-forge" in call for call in creations)
    assert not any(call.startswith(("apt-get", "sudo")) for call in calls)


def test_a_cluster_builds_once_and_tests_without_root(cluster):
    cluster.run("test")
    assert cluster.compiled() == COMPILED
    wrapper = cluster.cache / "conda/share/openmpi/mpicc-wrapper-data.txt"
    assert wrapper.read_text() == "compiler=gcc\n"

    (cluster.folder / "bin/micromamba").unlink()
    assert cluster.run("test")[1] == ""
    assert cluster.calls() == []


def test_tests_go_on_where_chromium_cannot_be_installed(cluster):
    cluster.set_system("debian", "12")
    out, err = cluster.run("test")
    assert out.split()[:2] == ["-n", "2"] and "without Chromium" in err


def test_interrupted_build_keeps_its_wheels_and_no_debris(cluster):
    cluster.run("run", status=1, FAIL_AT="firedrake")
    cluster.calls()
    debris = cluster.cache / "conda/half-a-package"
    debris.touch()
    cluster.run("run")
    assert cluster.compiled() == ["firedrake"] and not debris.exists()


def test_wheels_are_compiled_again_for_other_native_libraries(cluster):
    cluster.run("run")
    cluster.calls()
    next((cluster.checkout / "locks").glob("stack-*")).write_text("stack=2=build\n")
    cluster.run("run")
    assert cluster.compiled() == COMPILED


def test_without_conda_forge_petsc_is_compiled_where_that_is_possible(cluster):
    assert "from conda-forge" in cluster.run("run", status=1, FAIL_AT="micromamba")[1]
    cluster.set_system("ubuntu", "24.04")
    (cluster.folder / "uid").write_text("0")
    cluster.run("run", status=1, FAIL_AT="micromamba", GARK_FEM_STACK="conda")
    assert cluster.compiled() == []

    assert "PETSc will be compiled" in cluster.run("run", FAIL_AT="micromamba")[1]
    assert "petsc" in cluster.compiled()
    assert cluster.run("run")[1] == ""


def test_a_machine_without_a_lock_compiles_petsc(machine):
    machine.add_tools("micromamba")
    next((machine.checkout / "locks").glob("stack-*")).unlink()
    assert "scripts/lock" in machine.run("run", status=1, GARK_FEM_STACK="conda")[1]
    machine.run("run")
    assert "petsc" in machine.compiled()


def test_the_stack_can_be_chosen_and_both_can_share_a_cache(machine):
    def first_on_path(**variables):
        return json.loads(machine.run("run", **variables)[0])["env"]["PATH"].split(":")[0]

    machine.add_tools("micromamba")
    assert first_on_path(GARK_FEM_STACK="source") == first_on_path() == f"{machine.cache}/venv/bin"
    assert first_on_path(GARK_FEM_STACK="conda") == f"{machine.cache}/conda/bin"
    assert first_on_path(GARK_FEM_STACK="source") == f"{machine.cache}/venv/bin"
    assert "conda or source" in machine.run("run", status=1, GARK_FEM_STACK="spack")[1]


def test_mpiexec_is_that_of_the_stack(cluster):
    assert cluster.run("mpiexec", "-n", "2")[0] == f"{cluster.cache}/conda/bin/mpiexec -n 2\n"
