"""The code in the manual runs, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest
from pytest import approx

import gark_fem

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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


def test_readme_lists_every_page_and_the_api_page_every_name():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
    api = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in gark_fem.__all__ if f"`{name}" not in api] == []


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
