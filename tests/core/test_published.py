"""The paper's cases, against values from an independent implementation in scikit-fem."""

import numpy as np
import pytest
from firedrake import norm
from pytest import approx

import gark_fem
from gark_fem.discretization.run import ForwardRun
from gark_fem.estimation.estimators.registry import Secant
from gark_fem.jobs.prepare import prepare
from gark_fem.problems import manufactured
from gark_fem.results.conversion import solution_of


def test_bsvd_and_its_split():
    result = gark_fem.estimate("bsvd", calibrate=False)
    error = result.error
    assert result.goal == approx(0.1178203, abs=2e-6)
    assert result.reference_goal == approx(-0.3992199, abs=2e-6)
    assert error.total == approx(result.reference_goal - result.goal, rel=1e-8)
    assert sum(error.time.values()) == approx(4.2937e-3, rel=0.01)
    assert error.space == approx({"diffusion": 1.3197e-2, "reaction": -5.3448e-1}, rel=0.01)
    assert error.initial == approx(-4.7263e-5, rel=0.01)


def test_bsvd_with_a_higher_degree():
    result = gark_fem.estimate("bsvd", enrich="p", calibrate=False)
    assert result.reference_goal == approx(-0.2819261, abs=2e-6)
    assert result.error.total == approx(result.reference_goal - result.goal, rel=1e-8)


def test_bsvd_on_the_finer_mesh():
    run = ForwardRun(
        prepare("bsvd", settings={"n": 40, "t_final": 7.0}, dt=0.01), keep_stages=False
    )
    reference = Secant(run.trajectory, run.spaces.enriched("h"), run.allowance)
    assert solution_of(run.record()).goal == approx(0.399769, abs=2e-6)
    assert reference.reference_goals["goal"] == approx(0.152459, abs=2e-6)


def test_gray_scott_and_its_split():
    result = gark_fem.estimate("gray-scott", calibrate=False)
    error = result.error
    assert result.goal == approx(3.9971782, abs=2e-6)
    assert result.reference_goal == approx(3.9905848, abs=2e-6)
    assert error.total == approx(result.reference_goal - result.goal, rel=1e-8)
    assert error.initial == approx(-6.5859e-3, rel=0.01)
    assert error.space == approx({"diffusion": -5.2490e-6, "reaction": -2.6193e-6}, rel=0.01)
    assert sum(error.time.values()) == approx(3.6715e-7, rel=0.01)


def test_tangent_estimator_on_bsvd_has_the_published_signs_and_sizes():
    error = gark_fem.estimate("bsvd", estimator="tangent", calibrate=False).error
    assert 0.3 < error.space["reaction"] / -5.5228e-1 < 3
    assert abs(error.space["diffusion"]) < 0.1 * abs(error.space["reaction"])
    measured = gark_fem.solve("bsvd", dt=0.01).goal - gark_fem.solve("bsvd").goal
    assert error.temporal == approx(measured, rel=0.1)


@pytest.fixture(scope="module")
def manufactured_errors():
    mesh = manufactured.make_mesh(5)
    *runs, best = (
        gark_fem.gradient("manufactured", mesh=mesh, dt=0.15 / 2**k) for k in (0, 1, 2, 3, 4, 7)
    )
    adjoint = best.initial.l2_representative
    return {
        "state": [norm(run.state - best.state) for run in runs],
        "adjoint": [norm(run.initial.l2_representative - adjoint) for run in runs],
    }


@pytest.mark.parametrize("quantity", ["state", "adjoint"])
def test_manufactured_converges_with_order_two(manufactured_errors, quantity):
    orders = -np.diff(np.log2(manufactured_errors[quantity]))
    assert np.all((orders > 1.8) & (orders < 2.2)), orders


def test_three_refinements_of_bsvd_by_the_papers_rule():
    result = gark_fem.adapt("bsvd", 1e-6, strategy="percentile", max_cycles=4, calibrate=False)
    errors = [abs(cycle.goal + 0.633) for cycle in result.cycles]
    assert len(errors) == 4
    assert errors[0] == approx(0.75, abs=0.005)
    assert errors[-1] < 0.06
