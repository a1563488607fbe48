"""Runs that earlier versions saved still open, whole.

Never make `format-1.tar.xz` again. For a new format, run this file to add one more archive:

    PYTHONPATH=tests scripts/python tests/output/test_old_formats.py
"""

import json
import shutil
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest
from output.cases import HEAT, adapt_heat, decay, differences, flattened

import gark_fem
from gark_fem.adaptivity.events import Event
from gark_fem.output.saved.folder import clear_report
from gark_fem.results.types import FORMAT

HERE = Path(__file__).resolve().parent
TINY = {"n": 2, "dt": 0.1}
RUNS = {
    "adapt": lambda out: adapt_heat(2, problem="heat.py", slabs=2, settings=TINY, out=out),
    "gradient": lambda out: gark_fem.gradient("heat.py", settings=TINY, out=out),
    "ode": lambda out: gark_fem.estimate(decay(), out=out),
    "verify": lambda out: gark_fem.verify(decay(), out=out),
}


@pytest.fixture(params=range(1, FORMAT + 1))
def old_runs(request, tmp_path):
    with tarfile.open(HERE / f"format-{request.param}.tar.xz") as archive:
        archive.extraction_filter = lambda member, path: member  # our own archive
        archive.extractall(tmp_path)


def test_an_adaptive_run_of_each_format_resumes(old_runs, quick, tmp_path):
    options = {"problem": HEAT, "slabs": 2, "settings": TINY}
    saved = gark_fem.load(tmp_path / "adapt").cycles
    resumed = adapt_heat(3, out=tmp_path / "adapt", resume=True, **options)
    assert [cycle.goals for cycle in resumed.cycles[:2]] == [cycle.goals for cycle in saved]
    assert resumed.goals == pytest.approx(adapt_heat(3, **options).goals, rel=1e-9)


def test_a_retry_that_was_saved_only_as_a_warning_is_an_event(old_runs, tmp_path):
    path = tmp_path / "ode" / "cycle-001" / "result.json"
    warning = "A run failed or was unstable, and was repeated with shorter steps."
    path.write_text(json.dumps(json.loads(path.read_text()) | {"warnings": [warning]}))
    assert gark_fem.load(tmp_path / "ode").events == (Event.RETRIED,)


def test_the_saved_runs_of_each_format(old_runs, tmp_path):
    for name, expected in json.loads((tmp_path / "expected.json").read_text()).items():
        found = flattened(gark_fem.load(tmp_path / name))
        # A later version may have more members.
        assert not differences(expected, {key: found.get(key, "lost") for key in expected})
    assert "Corrected goal" in gark_fem.report(tmp_path / "ode").path.read_text(encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copy(HEAT, "heat.py")
        expected = {name: flattened(run(name)) for name, run in RUNS.items()}
        Path("expected.json").write_text(json.dumps(expected))
        for name in RUNS:
            clear_report(Path(name))
        with tarfile.open(HERE / f"format-{FORMAT}.tar.xz", "x:xz") as archive:
            for name in [*RUNS, "expected.json"]:
                archive.add(name)
