"""Copies in place of ranks are refused, and standard output holds the result alone."""

import json
import os
import subprocess
import sys
from importlib.util import module_from_spec

import pytest
from mpi4py import MPI  # noqa: F401

import gark_fem
from gark_fem import InputError, launch
from gark_fem.cli import main

ALLOCATION = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
STEP = ALLOCATION | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}


@pytest.fixture
def start(monkeypatch):
    """Return a function that reads the environment as a new child of the last process would."""
    environment = {}

    def started(variables):
        environment.update(variables)
        monkeypatch.setattr(os, "environ", environment)
        module = module_from_spec(launch.__spec__)
        launch.__spec__.loader.exec_module(module)
        return module

    return started


@pytest.mark.parametrize(
    ("variables", "fix"),
    [(STEP, "srun --mpi=pmi"), ({"PMI_SIZE": "4"}, "scripts/mpiexec")],
)
def test_copies_are_refused_but_not_their_subprocesses(start, variables, fix):
    with pytest.raises(InputError, match=f"4 tasks.*{fix}.*GARK_FEM_INDEPENDENT=1"):
        start(variables).check_launch()
    start({}).check_launch()
    with pytest.raises(InputError):
        start({"SLURM_STEP_ID": "1"}).check_launch()


@pytest.mark.parametrize(
    "variables",
    [
        ALLOCATION,
        STEP | {"SLURM_STEP_NUM_TASKS": "1"},
        STEP | {"SLURM_PTY_PORT": "40000"},
        STEP | {"OMPI_COMM_WORLD_SIZE": "1"},
        STEP | {"GARK_FEM_INDEPENDENT": "1"},
        {"PMI_SIZE": ""},
    ],
)
def test_serial_runs_that_are_meant_go_on(start, variables):
    start(variables).check_launch()


def test_the_command_and_the_jobs_refuse_copies(monkeypatch, capfd):
    monkeypatch.delitem(vars(gark_fem), "solve", raising=False)
    monkeypatch.setattr(launch, "_IS_ONE_OF_SEVERAL", True)
    monkeypatch.setenv("PMI_SIZE", "4")
    assert main(["solve", "catenary", "--json", "--quiet"]) == 2
    out, err = capfd.readouterr()
    assert not out and "MPI sees only one rank" in err
    with pytest.raises(InputError, match="MPI sees only one rank"):
        gark_fem.solve("catenary")


NOISY = """
import atexit, ctypes, os, sys
from gark_fem.__main__ import run

def noise():
    print("from Python")
    os.write(1, b"from a descriptor\\n")
    ctypes.CDLL(None).puts(b"from a buffer of C")

sys.addaudithook(lambda event, args: event == "import" and args[0] == "gark_fem.cli" and noise())
atexit.register(noise)
run()
"""


def test_nothing_reaches_standard_output_before_or_after_the_command():
    command = [sys.executable, "-c", NOISY]
    done = subprocess.run([*command, "list", "--json"], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)
    assert done.stderr.count("from ") == 6
    done = subprocess.run([*command, "--help"], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("usage: gark-fem")
