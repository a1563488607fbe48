"""What a terminal and a log are shown while a job runs."""

import json
import logging
import os
import pty
import subprocess
import sys

import gark_fem
from gark_fem import progress, ticker
from gark_fem.builtin import builtin_problems
from gark_fem.cli import main
from gark_fem.ticker import Status, described


def test_a_terminal_is_redrawn_while_the_job_says_nothing():
    screen, terminal = pty.openpty()
    command, environment = [sys.executable, ticker.__file__], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=terminal, env=environment) as job:
        job.stdin.write(f"{json.dumps(Status('cycle 2: solving', []))}\n".encode())
        job.stdin.flush()
        shown = b""
        while shown.count(b"s] cycle 2: solving") < 2:
            shown += os.read(screen, 1000)
    assert job.returncode == 0
    assert (shown + os.read(screen, 1000)).endswith(ticker.CLEAR_LINE.encode())
    assert b"\n" not in shown


def test_the_time_left_is_that_of_the_outermost_prediction_that_stands():
    status = Status("cycle 2: solving", [(400.0, "cycle 2"), (420.0, "this run")])
    assert described(status, 12, 100) == "[12 s; about 5 min left in cycle 2] cycle 2: solving"
    assert "about 10 s left in this run" in described(status, 12, 410)
    assert described(status, 12, 500) == "[12 s] cycle 2: solving"


def test_a_log_names_the_cycle_the_phase_and_the_time_left(caplog, monkeypatch):
    monkeypatch.setattr(progress, "pause_in_logs", lambda elapsed: 0.0)
    monkeypatch.setattr(progress, "REFRESH", -1.0)
    monkeypatch.setattr("gark_fem.adaptivity.loop.likely_seconds", lambda *_: 1e4)
    gark_fem.converge("catenary", 1e-4, dt=0.1)
    assert caplog.text == ""
    with caplog.at_level(logging.INFO, "gark_fem"):
        gark_fem.converge("catenary", 1e-4, dt=0.1)
    assert caplog.text.index("with no error estimate yet") < caplog.text.index("finer reference")
    assert "left in cycle 2] cycle 2: estimating the error, step 3 of" in caplog.text


def test_a_job_goes_on_without_its_ticker(tmp_path, monkeypatch):
    """A signal to all processes of a job may end the ticker first."""
    (tmp_path / "gone.py").touch()
    source = builtin_problems()["robertson"].read_text()
    (tmp_path / "late.py").write_text(f"{source}\nimport time\ntime.sleep(0.3)\n")
    monkeypatch.setattr(ticker, "__file__", str(tmp_path / "gone.py"))
    assert main(["solve", str(tmp_path / "late.py")]) == 0
