"""The sentences follow from the budget."""

import numpy as np
import pytest

from gark_fem.estimation.budget import Source, Window, sources
from gark_fem.output.report.advice import advice, findings
from gark_fem.output.report.tables import budget_table
from gark_fem.reliability.verdict import Budget, Verdict
from gark_fem.stepping.grid import TimeGrid

GRID = TimeGrid(np.linspace(0.0, 1.0, 11))


def budget(profile=(0.1,) * 10, **parts):
    given = {Source(*name.split("_")): part for name, part in parts.items()}
    by_step = {by: given.get(by, 0.0) * np.array(profile) for by in sources(["a", "b"], False)}
    by_field = {"u": {by: 0.1 * part for by, part in given.items()}, "v": given}
    return Budget(by_step, by_field, [Window(0, range(10), {})], [], 0.0, Verdict(0.0, 0.0, 0.0))


@pytest.mark.parametrize(
    ("parts", "blamed", "said"),
    [
        ({"initial": 1, "time_a": 0.001}, "the initial data", ["under-resolved", "Shorter steps"]),
        ({"time_a": 1.09, "time_b": -1.01}, "the coupling", ["coupling is at fault", "finer mesh"]),
        (
            {"time_a": 1, "time_b": -1.001, "space_b": 0.5},
            "b, in space",
            ["for b", "Shorter steps"],
        ),
        ({"time_b": 1, "space_a": -0.9}, "b, in time (53%", ["too long for b", "by luck"]),
        ({"space_a": 1, "time_a": 0.5}, "a, in space (67%", ["too coarse for a", "both matter"]),
        ({"space_a": 1, "space_b": -0.9}, "the physics together", ["no one physics", "Shorter"]),
        ({"transfer": -1}, "the transfer", ["fewer slabs", "Shorter steps"]),
        ({"boundary": -1}, "the boundary data", ["along that boundary", "Shorter steps"]),
        ({"goal_time": 1}, "the evaluation", ["Shorten the steps", "finer mesh would not"]),
        ({}, "nothing", []),
    ],
)
def test_the_cause_and_its_remedy(parts, blamed, said):
    assert findings(budget(**parts), GRID, None)["To blame"].startswith(blamed)
    for words, sentence in zip(said, advice(budget(**parts)), strict=True):
        assert words in sentence


@pytest.mark.parametrize(
    ("parts", "row", "share"),
    [
        ({"time_a": 1000, "time_b": -999, "space_a": 3}, "space: a", "75%"),
        ({"time_a": 1000, "time_b": -996, "space_a": 1}, "the coupling in time", "80%"),
    ],
)
def test_the_blame_has_the_share_of_its_row_although_parts_cancel(parts, row, share):
    shares = {cells[0]: cells[2] for cells in budget_table(budget(**parts)).rows}
    assert (shares[row], shares["time: a"]) == (share, "")
    assert f"({share} of" in findings(budget(**parts), GRID, None)["To blame"]


def test_when_where_and_which_field():
    burst = budget([0.01, 0, 0, 0, 0, 0, 0.5, 0.4, 0.01, 0], space_a=1.0)
    found = findings(burst, GRID, [0.25, 0.5])
    assert found["When"] == "mostly from t = 0.6 to 0.8"
    assert (found["Where"], found["Field"]) == ("worst near (0.25, 0.5)", "chiefly v")
    steady = findings(budget(time_a=1.0), GRID, [0.25])
    assert steady["When"] == "throughout the run" and "Where" not in steady
