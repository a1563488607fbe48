"""The estimator that solves nothing in the enriched space."""

import pytest
from core.cases import HEAT_GOAL, heat, logistic, perturbed_square
from firedrake import (
    Function,
    PeriodicUnitSquareMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    cos,
    norm,
    pi,
)
from pytest import approx

import gark_fem
from gark_fem.discretization.run import ForwardRun
from gark_fem.estimation.estimators import sampling
from gark_fem.fem.functions import dump
from gark_fem.fem.spaces.patches import PatchRecovery
from gark_fem.jobs.prepare import prepare


def recovery_errors(problem, expression):
    """Of the recovered function, and of the plain interpolant, against interpolation in W."""
    setup = prepare(problem)
    embedding = setup.spaces().enriched("p").embedding(0)
    y = dump(Function(embedding.coarse.functions).interpolate(expression))
    best = Function(embedding.fine.functions).interpolate(expression)
    candidates = PatchRecovery(embedding)(y), embedding.prolong(y)
    return [norm(embedding.fine.function(vector) - best) for vector in candidates]


@pytest.mark.parametrize("degree", [1, 2])
def test_patches_recover_a_polynomial_of_one_degree_more(degree):
    mesh = perturbed_square(5)
    x, y = SpatialCoordinate(mesh)
    recovered, plain = recovery_errors(heat(mesh, degree), (x - 2 * y) ** degree * (1 + x))
    assert recovered < 1e-6 * plain


def test_patches_in_three_dimensions():
    mesh = UnitCubeMesh(3, 3, 3)
    x, y, z = SpatialCoordinate(mesh)
    recovered, plain = recovery_errors(logistic(mesh), x * x + y * z)
    assert recovered < 1e-6 * plain


def test_patches_reach_across_a_periodic_seam():
    mesh = PeriodicUnitSquareMesh(24, 24)
    x, y = SpatialCoordinate(mesh)
    recovered, plain = recovery_errors(logistic(mesh), cos(2 * pi * x) * cos(2 * pi * y))
    assert recovered < 0.1 * plain


@pytest.mark.parametrize(("degree", "dt"), [(1, 0.01), (2, 0.002), (2, 0.1)])
def test_estimate_of_a_smooth_problem(degree, dt):
    result = gark_fem.estimate(heat(UnitSquareMesh(16, 16), degree, dt), estimator="recovery")
    assert 0.8 < result.error.extrapolated / (HEAT_GOAL - result.goal) < 1.25
    assert result.error.trusted


def test_sampling_the_steps_hardly_changes_the_budget(monkeypatch):
    problem = logistic(UnitSquareMesh(8, 8), steps=150)
    assert (
        len(sampling.similar_steps(ForwardRun(prepare(problem), keep_stages=True).trajectory)) < 40
    )
    sampled = gark_fem.estimate(problem, estimator="recovery").error
    monkeypatch.setattr(sampling, "LONGEST", 1)
    full = gark_fem.estimate(problem, estimator="recovery").error
    assert sampled.parts == approx(full.parts, rel=0.02, abs=1e-14)


def test_remainder_is_large_only_where_the_residuals_are():
    mesh = UnitSquareMesh(8, 8)
    coarse, fine = (
        gark_fem.estimate(logistic(mesh, steps, rate=14.0), estimator="recovery").error
        for steps in (4, 16)
    )
    assert abs(coarse.remainder) > 0.05 * abs(coarse.total)
    assert abs(fine.remainder) < 0.01 * abs(fine.total)


def test_an_unresolved_front_is_not_trusted():
    result = gark_fem.estimate("bsvd", estimator="recovery")
    assert not result.error.trusted
    assert any("does not resolve" in doubt for doubt in result.error.verdict.doubts)


def test_a_mesh_too_small_to_fit_anything_is_doubted():
    # The computed state and its adjoint are zero, so no residual shows the error of 0.03.
    result = gark_fem.estimate(heat(UnitSquareMesh(1, 1), dt=0.1), estimator="recovery")
    assert "does not resolve" in " ".join(result.error.verdict.doubts)
