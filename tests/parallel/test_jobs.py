"""The command under mpiexec: one result or one message, the usual status, and no hang."""

import json
import re
import subprocess
import sys
from pathlib import Path

from pytest import approx

import gark_fem

PROBLEM = Path(__file__).with_name("flawed.py")


def job(ranks, *arguments):
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "gark_fem", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, check=False)
    done.messages = [line for line in done.stderr.splitlines() if line.startswith("gark-fem:")]
    assert "Traceback" not in done.stderr
    return done


def test_unreached_tolerance_gives_one_result_and_status_3():
    done = job(2, "adapt", PROBLEM, "--tol", "1e-9", "--max-cycles", "1", "--json")
    assert done.returncode == 3
    assert json.loads(done.stdout)["goal"] == approx(gark_fem.solve(PROBLEM).goal, rel=1e-11)
    assert len(re.findall(r"cycle 1: \d+ dofs", done.stderr)) == 1


def test_error_on_one_rank_ends_all_ranks():
    done = job(2, "solve", PROBLEM, "--set", "failing_rank=1")
    assert done.returncode == 2
    assert len(done.messages) == 1
    assert "only here" in done.messages[0]


def test_numerical_failure_on_all_ranks_is_reported_once():
    done = job(2, "solve", PROBLEM, "--set", "rate=1e200")
    assert done.returncode == 1
    assert len(done.messages) == 1


def test_more_ranks_than_cells_is_refused():
    done = job(3, "estimate", PROBLEM, "--set", "n=1")
    assert done.returncode == 2
    assert len(done.messages) == 1
    assert "ranks" in done.messages[0]


def test_bad_flag_is_reported_once():
    done = job(3, "solve", PROBLEM, "--dt", "-1")
    assert done.returncode == 2
    assert len(done.messages) == 1
