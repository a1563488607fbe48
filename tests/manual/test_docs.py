"""The code in the manual runs, and its links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import irksome  # noqa: F401  The tutorial needs it to be imported before any form is used.
import pytest
from pytest import approx

import gark_fem
from gark_fem import methods
from gark_fem.builtin import builtin_problems
from gark_fem.cli.parser import build_parser

ROOT = Path(__file__).parents[2]
MANUAL = sorted(set((ROOT / "docs").rglob("*.md")) - {ROOT / "docs/index.md"})
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]


def name_of(page):
    return str(page.relative_to(ROOT))


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=name_of)
def test_code_runs(page, tmp_path, monkeypatch):
    """A page's blocks run in order. One that starts with `# name.py` is saved under that name."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for block in python_blocks(page):
        if named := re.match(r"# (\w+\.py)\n", block):
            Path(named[1]).write_text(block)
        exec(compile(block, str(page), "exec"), namespace)


def test_problem_file_of_the_readme(tmp_path):
    (tmp_path / "front.py").write_text(python_blocks(PAGES[0])[0])
    result = gark_fem.estimate(tmp_path / "front.py", settings={"n": 6}, calibrate=False)
    assert result.goal + result.error.total == approx(result.reference_goal, rel=1e-10)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]


def test_every_page_can_be_reached_from_the_readme():
    listed = PAGES[0].read_text() + (ROOT / "docs/benchmarks.md").read_text()
    assert [k for k in MANUAL if f"{k.relative_to(ROOT / 'docs')})" not in listed] == []


def test_the_overview_and_the_reference_have_every_name():
    api, reference = ((ROOT / "docs" / name).read_text() for name in ("api.md", "reference.rst"))
    assert [name for name in gark_fem.__all__ if f"`{name}" not in api] == []
    documented = {*re.findall(r"auto\w+:: (\w+)$", reference, re.MULTILINE), *methods.__all__}
    assert set(gark_fem.__all__) <= documented


@pytest.mark.parametrize("name", builtin_problems())
def test_the_gallery_has_a_picture_a_command_and_a_value(name):
    section = (ROOT / "docs/gallery.md").read_text().split(f"### {name}\n")[1].split("\n#")[0]
    assert f"(images/gallery/{name}.png)" in section
    assert f"gark-fem converge {name} --tol" in section
    assert re.search(r"\*\*Reference:\*\* .*\d", section)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_have_flags_that_exist(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    for line in re.findall(r"^(?:gark-fem|scripts/run) (.*)", "".join(blocks), re.MULTILINE):
        words = shlex.split(line, comments=True)
        assert build_parser().parse_args(words).command == words[0]


def test_custom_marking_script_meets_its_tolerance():
    result = runpy.run_path(ROOT / "scripts/refinement/custom_marking.py")["result"]
    assert result.converged
    assert result.goal == approx(196 / 135, abs=result.tol)


def test_method_comparison_script_ranks_by_order():
    results = runpy.run_path(ROOT / "scripts/refinement/compare_methods.py")["results"]
    errors = [abs(results[name].error.temporal) for name in ("imex-euler", "ars222", "ark3")]
    assert errors == sorted(errors, reverse=True)


def test_parameter_sweep_script_meets_its_tolerance():
    result = runpy.run_path(ROOT / "scripts/refinement/parameter_sweep.py")["result"]
    assert result.corrected_goal == approx(196 / 135, abs=result.tol)
