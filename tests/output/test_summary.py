"""Results in the terminal and in Jupyter."""

from xml.etree import ElementTree

import pytest
from output.cases import decay

import gark_fem
from gark_fem.text import printable, with_bar


def test_the_text_has_the_answer_and_no_control_characters(slab_run):
    result = slab_run[1]
    text = str(result)
    assert with_bar(result.corrected_goal, result.error.error_bar) in text
    assert "Not converged" in text and f"{result.cycles[0].goal:.8g}" in text
    assert all(line.isprintable() for line in text.split("\n"))
    for name, part in result.error.space.items():
        assert any(printable(name) in line and f"{part:+.3e}" in line for line in text.split("\n"))


def test_names_stay_text_in_jupyter(slab_run):
    root = ElementTree.fromstring(f"<div>{slab_run[1]._repr_html_()}</div>")
    assert root.find(".//img") is None
    assert set(map(printable, slab_run[1].error.time)) <= {cell.text for cell in root.iter("td")}


def test_a_gradient_lists_its_derivatives():
    result = gark_fem.gradient(decay())
    line = next(line for line in str(result).split("\n") if line.startswith("rate"))
    assert float(line.split()[1]) == pytest.approx(result.parameters["rate"].dual, rel=1e-7)


@pytest.mark.parametrize(
    ("value", "bar", "text"),
    [
        (-0.63318, 0.0021, "-0.6332 ± 0.0021"),
        (1234.5, 56.0, "1234 ± 56"),
        (3.1415926536, 2e-8, "3.141592654 ± 2.0e-08"),
        (2.5e-12, 1e-13, "2.5e-12 ± 1.0e-13"),
        (1.0, 0.0, "1 ± 0"),
    ],
)
def test_a_value_has_the_digits_that_its_bar_reaches(value, bar, text):
    assert with_bar(value, bar) == text
