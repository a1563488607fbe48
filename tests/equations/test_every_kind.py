"""What holds for every kind of equation: the identity, the derivatives and the error bar."""

import pytest
from equations import cases

import gark_fem

KINDS = ["soil", "swelling", "column", "impulse", "tank", "wall", "neighbours", "bratu"]
KINDS += ["fluxes", "curls", "lumped"]


@pytest.mark.parametrize("name", KINDS)
def test_the_budget_closes_and_the_tolerance_holds(name):
    case = getattr(cases, name)
    tol = abs(case.exact - gark_fem.solve(case).goal) / 2
    result = gark_fem.adapt(case, tol)
    assert result.converged
    assert abs(case.exact - result.goal) < tol
    for cycle in result.cycles:
        assert cases.gap(cycle) < 1e-8
        assert abs(case.exact - cycle.corrected_goal) < cycle.error.error_bar
        assert cycle.error.cells().sum() == pytest.approx(cycle.error.spatial, rel=1e-9)


@pytest.mark.parametrize("name", KINDS)
def test_the_derivatives_match_reruns(name):
    checks = gark_fem.verify(getattr(cases, name))
    assert {check.status for check in (*checks.taylor, *checks.identity)} == {"ok"}


@pytest.mark.parametrize("name", ["tank", "neighbours", "bratu", "fluxes"])
def test_a_run_is_saved_whole_and_reported(name, tmp_path):
    result = gark_fem.estimate(getattr(cases, name), calibrate=False, out=tmp_path)
    loaded = gark_fem.load(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert cases.moments(loaded.state) == pytest.approx(cases.moments(result.state), abs=1e-13)
    page = gark_fem.report(tmp_path).path.read_text()
    assert ("<h2>When" in page) is not result.steady
