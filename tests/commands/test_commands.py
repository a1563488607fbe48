"""The command line: its JSON, its tables and its exit statuses."""

import json
import signal
import subprocess
import sys

import pytest
from pytest import approx

from gark_fem.cli import main

SMALL = ["bsvd", "--set", "n=4", "--set", "t_final=0.1"]


def run(capfd, *arguments):
    status = main(list(arguments))
    return status, *capfd.readouterr()


def test_json_of_an_estimate_follows_the_contract(capfd):
    status, out, _ = run(capfd, "estimate", *SMALL, "--no-calibrate", "--json")
    result = json.loads(out)
    error = result["error"]
    assert status == 0
    assert (result["format"], result["dofs"], result["cells"], result["steps"]) == (1, 81, 32, 5)
    assert set(error["time"]) == set(error["space"]) == {"diffusion", "reaction"}
    parts = [*error["time"].values(), *error["space"].values()]
    parts += [error[key] for key in ("initial", "boundary", "goal", "transfer")]
    assert error["total"] == approx(sum(parts), rel=1e-12)
    assert result["goal"] + error["total"] == approx(result["reference_goal"], rel=1e-10)
    assert result["goal"] + error["extrapolated"] == approx(result["corrected_goal"])


def test_unreached_tolerance_has_status_3_and_all_cycles(capfd):
    flags = ["--tol", "1e-9", "--max-cycles", "2", "--strategy", "percentile", "--no-calibrate"]
    status, out, err = run(capfd, "adapt", *SMALL, *flags, "--json")
    result = json.loads(out)
    assert (status, result["converged"], len(result["cycles"])) == (3, False, 2)
    assert all(result[key] == result["cycles"][-1][key] for key in ("goal", "dofs", "error"))
    assert "cycle 2" in err


@pytest.mark.parametrize("command", ["solve", "gradient"])
def test_summary_shows_the_goal_of_the_json(capfd, command):
    goal = json.loads(run(capfd, command, *SMALL, "--json")[1])["goal"]
    status, out, _ = run(capfd, command, *SMALL)
    assert status == 0
    assert str(goal)[:6] in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve"], "PROBLEM"),
        (["solv", "bsvd"], "solv"),
        (["solve", "bsvd", "--tol", "1"], "--tol"),
        (["solve", "bsdv"], "Did you mean 'bsvd'"),
        (["adapt", "bsvd"], "tol"),
        (["estimate", "bsvd", "--estimator", "secnat"], "Did you mean 'secant'"),
    ],
)
def test_bad_input_is_one_message_with_status_2(capfd, arguments, cause):
    status, out, err = run(capfd, *arguments, "--json")
    assert (status, out) == (2, "")
    assert err.count("\n") == 1
    assert cause in err


def test_list_has_problems_and_computed_properties(capfd):
    listing = json.loads(run(capfd, "list", "--json")[1])
    methods = {method["name"]: method for method in listing["methods"]}
    assert {"bsvd", "gray-scott", "manufactured"} <= set(listing["problems"])
    assert (methods["gauss4"]["order"], methods["gauss4"]["r_infinity"]) == (4, approx(1))
    assert methods["rk4"]["r_infinity"] is None
    assert "radau5" in run(capfd, "list")[1]


@pytest.mark.parametrize("arguments", [["--help"], ["adapt", "--help"], ["list"]])
def test_help_and_list_do_not_import_firedrake(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "gark_fem", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "gark_fem.cli" in done.stderr
    assert "firedrake" not in done.stderr
    assert "petsc4py" not in done.stderr


def test_progress_goes_to_standard_error_unless_it_is_quiet(capfd):
    assert "with no error estimate yet" in run(capfd, "estimate", *SMALL, "--no-calibrate")[2]
    assert run(capfd, "estimate", *SMALL, "--no-calibrate", "--quiet")[2] == ""


def test_a_job_can_be_imported_before_firedrake():
    command = [sys.executable, "-W", "error::UserWarning", "-c", "from gark_fem import adapt"]
    assert subprocess.run(command, check=False).returncode == 0


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_ends_cleanly_even_inside_a_destructor(capfd, tmp_path, name, status):
    (tmp_path / "slow.py").write_text(
        "import signal, time\n"
        "class Doomed:\n"
        f"    def __del__(self): signal.raise_signal(signal.{name})\n"
        "Doomed()\n"
        "time.sleep(60)\n"
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        found, _, err = run(capfd, "solve", str(tmp_path / "slow.py"))
    finally:
        signal.signal(signal.SIGINT, before)
    assert found == status
    assert err.count("\n") == 1
    assert name in err
