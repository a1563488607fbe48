"""The number and the boundaries of the slabs."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from slabs.cases import centres, estimate_on, flux_free, on_slabs, three_meshes

from gark_fem import InputError
from gark_fem.adaptivity.slabs import first_slabs, recut
from gark_fem.estimation.budget import INITIAL, Window
from gark_fem.jobs.prepare import prepare
from gark_fem.results.conversion import estimate_of, resumed_cycle
from gark_fem.tuning import Tuning


@pytest.fixture(scope="module")
def setup():
    return prepare(flux_free, mesh=fd.UnitSquareMesh(32, 1))


@pytest.fixture(scope="module")
def estimate(setup):
    return estimate_on(setup)


def recut_result(setup, estimate):
    return estimate_of(recut(resumed_cycle(estimate, setup), Tuning()))


def cut_for(setup, estimate, position):
    """The slabs of 640 steps whose error lies around a moving point."""
    grid = setup.grid.through(np.linspace(0.0, 0.3, 641))
    x = centres(setup.meshes[0])[:, 0]
    windows = [
        Window(0, range(20 * k, 20 * k + 20), {INITIAL: np.exp(-200 * abs(x - position(k / 32)))})
        for k in range(32)
    ]
    errors = {"moment": replace(estimate.error, windows=windows)}
    return recut_result(setup, replace(estimate, grid=grid, errors=errors)).grid.slabs


def test_a_standing_feature_gets_one_slab(setup, estimate):
    assert cut_for(setup, estimate, lambda t: 0.5) == [range(640)]


def test_a_feature_that_jumps_gets_a_cut_there(setup, estimate):
    slabs = cut_for(setup, estimate, lambda t: 0.25 if t < 0.25 else 0.75)
    assert slabs == [range(160), range(160, 640)]


def test_slabs_are_short_while_a_feature_moves(setup, estimate):
    *moving, resting = cut_for(setup, estimate, lambda t: min(2 * t, 1.0))
    assert len(moving) >= 5
    assert len(resting) >= 320


def test_recutting_only_relabels_a_run():
    setup = on_slabs(flux_free, *three_meshes())
    a, b, _ = setup.meshes
    setup = replace(setup, meshes=[a, a, b])
    before = estimate_on(setup)
    after = recut_result(setup, before)
    assert after.meshes == [a, b]
    assert after.grid.cuts == setup.grid.cuts[1:]
    assert [frame.state.function_space().mesh() for frame in after.error.frames] == [
        after.meshes[frame.slab] for frame in after.error.frames
    ]
    again = estimate_on(replace(setup, meshes=after.meshes, grid=after.grid))
    for slab in 0, 1:
        expected = again.error.cells(slab=slab)
        np.testing.assert_allclose(after.error.cells(slab=slab), expected, atol=1e-15)


def test_first_slabs_share_the_steps_evenly(setup):
    assert first_slabs(setup, 1) is first_slabs(setup, "auto") is setup
    assert [len(steps) for steps in first_slabs(setup, 3).grid.slabs] == [2, 2, 2]
    many = first_slabs(setup, 8)
    assert len(many.grid.slabs) == len(many.meshes) == 8
    assert {len(steps) for steps in many.grid.slabs} == {1, 2}


@pytest.mark.parametrize("slabs", [0, -1, 2.5, True, "many", None])
def test_bad_counts_are_refused(setup, slabs):
    with pytest.raises(InputError, match="positive whole number"):
        first_slabs(setup, slabs)


@pytest.mark.parametrize("slabs", [2, "auto"])
def test_a_problem_without_a_mesh_is_refused(setup, slabs):
    with pytest.raises(InputError, match="no mesh"):
        first_slabs(replace(setup, meshes=()), slabs)
