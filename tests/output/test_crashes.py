"""Every finished cycle survives a kill, an interrupt or a full disk."""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest
from firedrake import CheckpointFile
from output.cases import HEAT, adapt_decay, adapt_heat, assert_same, assert_same_run

import gark_fem
from gark_fem import InputError

pytestmark = pytest.mark.usefixtures("quick")

QUICK_COMMAND = """
from gark_fem.cli import main
from gark_fem.reliability.effort import Effort
Effort._affordable_halvings = lambda *_: 0
raise SystemExit(main({!r}))
"""


def saved_cycles(folder):
    return len(list(folder.glob("cycle-*")))


def test_kills_at_random_moments(tmp_path):
    """Each signal comes while a cycle is being written, or just after."""
    moments, folder = random.Random(8), tmp_path / "run"
    flags = ["adapt", str(HEAT), "--tol=1e-7", "--no-calibrate", "--strategy=percentile"]
    flags += ["--set=n=2", f"--out={folder}", "--resume"]
    command = [sys.executable, "-c", QUICK_COMMAND.format(flags)]
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        before, debris = saved_cycles(folder), list(folder.glob(".cycle-*"))
        target = max(before + 1, 2)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
            while job.poll() is None and any(path.exists() for path in debris):
                time.sleep(0.01)
            while job.poll() is None and not any(folder.glob(f"*cycle-{target:03d}*")):
                time.sleep(0.01)
            time.sleep(moments.uniform(0, 0.1))
            job.send_signal(signal.SIGSTOP)
            try:
                with pytest.raises(InputError, match="in use by another run"):
                    adapt_decay(1, out=folder, overwrite=True)
            finally:
                job.send_signal(number)
                job.send_signal(signal.SIGCONT)
            messages = job.communicate()[1]
        assert job.returncode == (143 if number == signal.SIGTERM else -number), messages
        assert "Traceback" not in messages
        found = gark_fem.load(folder)
        assert len(found.cycles) == saved_cycles(folder) >= target - 1
        assert not found.converged and "--resume" in found.outlook
    cycles, settings = saved_cycles(folder) + 1, {"n": 2}
    resumed = adapt_heat(cycles, settings=settings, out=folder, resume=True)
    assert_same_run(resumed, adapt_heat(cycles, settings=settings))
    assert not list(folder.glob(".*unfinished"))


@pytest.mark.parametrize("method", ["save_function", "load_function"])
def test_an_interrupt_waits_until_the_files_are_closed(method, tmp_path, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs ignore it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    original, finished = getattr(CheckpointFile, method), []

    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        finished.append(original(*arguments, **options))
        return finished[-1]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(CheckpointFile, method, interrupted)
        for cycles in (1, 2):
            adapt_heat(cycles, out=tmp_path, resume=True)
    assert finished and len(gark_fem.load(tmp_path).cycles) == 1


def test_the_folder_is_a_run_before_and_after_every_change(tmp_path, monkeypatch):
    folder, copies = tmp_path / "run", []

    def watched(change):
        def watch(*arguments, **options):
            copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
            return change(*arguments, **options)

        return watch

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        whole = adapt_decay(2, out=folder)
        adapt_decay(2, out=folder, overwrite=True)
    assert {saved_cycles(copy) for copy in copies} == {0, 1, 2}
    for copy in copies:
        if count := saved_cycles(copy):
            goals = [cycle.goal for cycle in gark_fem.load(copy).cycles]
            assert goals == [cycle.goal for cycle in whole.cycles[:count]]
        assert adapt_decay(2, out=copy, resume=True).goal == whole.goal


def test_a_full_disk_costs_no_finished_cycle(tmp_path):
    first, limits = adapt_heat(1, out=tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    unbroken = adapt_heat(2)  # which also compiles the kernels, while there is room
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"Cannot write.*Make room"):
            adapt_heat(2, out=tmp_path, resume=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_same(gark_fem.load(tmp_path).cycles, first.cycles)
    assert not list(tmp_path.glob(".*unfinished"))
    assert_same_run(adapt_heat(2, out=tmp_path, resume=True), unbroken)
