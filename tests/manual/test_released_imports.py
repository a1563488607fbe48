"""The inner imports that a released manual or script shows. They must keep working."""

from importlib import import_module

import pytest

import gark_fem

RELEASED = {
    "estimation.budget": ["Frame", "Window"],
    "jobs.prepare": ["prepare"],
    "jobs.saving": ["saving"],
    "methods": ["Method", "Tableau", "get_method", "imex_gark2", "multirate"],
    "output.saved.archive": ["save_result"],
    "problems.bsvd": ["make_problem"],
    "problems.gray_scott": ["make_problem"],
    "problems.manufactured": ["make_problem"],
    "progress": ["log"],
    "results": ["Adaptation"],
    "stepping.grid": ["TimeGrid"],
}


@pytest.mark.parametrize("module", RELEASED)
def test_the_names_are_where_they_were(module):
    found = import_module(f"gark_fem.{module}")
    assert [name for name in RELEASED[module] if not hasattr(found, name)] == []


def test_a_result_can_be_saved_as_the_benchmark_of_the_report_saves_it(tmp_path):
    from firedrake import COMM_WORLD

    from gark_fem.jobs.prepare import prepare
    from gark_fem.jobs.saving import saving
    from gark_fem.output.saved.archive import save_result

    result = gark_fem.estimate("catenary")
    with saving(tmp_path, "estimate", "catenary", prepare("catenary"), {}, overwrite=False):
        save_result(tmp_path / "cycle-001", result, COMM_WORLD)
    assert gark_fem.load(tmp_path).corrected_goal == result.corrected_goal
