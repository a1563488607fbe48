import numpy as np
import pytest

from gark_fem.adaptivity import steps
from gark_fem.stepping.grid import TimeGrid


def redistributed(grid, wanted, order=None):
    return steps.redistributed(grid, wanted, order, grading=0.2)


@pytest.mark.parametrize("order", [None, 2])
def test_anchors_stay(order):
    grid = TimeGrid.uniform((1.0, 2.0), 0.05, jumps=[1.3], marks=[1.31], cuts=[1.7])
    new = redistributed(grid, np.random.default_rng(0).uniform(0.005, 0.2, len(grid)), order)
    assert (new.jumps, new.marks, new.cuts) == (grid.jumps, grid.marks, grid.cuts)
    assert set(grid.anchors) <= set(new.times)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("count", [3, 10, 37])
def test_equal_wishes_give_equal_steps(count, order):
    new = redistributed(TimeGrid.uniform((0.0, 1.0), 0.1), np.full(10, 1 / count), order)
    np.testing.assert_allclose(new.sizes, 1 / count)


def test_a_pde_gets_few_sizes_and_not_many_more_steps():
    grid = TimeGrid.uniform((0.0, 1.0), 0.01)
    wanted = 0.001 + 0.05 * abs(grid.times[1:] - 0.4)
    new = redistributed(grid, wanted, 2)
    powers = np.log2(np.unique(new.sizes) / new.sizes.min())
    np.testing.assert_allclose(powers, np.arange(len(powers)), atol=1e-9)
    assert len(powers) <= 6
    assert 0.95 < len(new) / (grid.sizes / wanted).sum() < 1.15


def test_steps_are_graded_smoothly_over_many_decades():
    grid = TimeGrid(np.array([0.0, 1e-6, 1e11]))
    new = redistributed(grid, np.array([1e-7, 1e10]))
    ratios = new.sizes[1:] / new.sizes[:-1]
    assert new.sizes[0] == pytest.approx(1e-7, rel=0.05)
    assert 0.95 < ratios.min() <= ratios.max() < 1.35
    assert len(new) < 250


@pytest.mark.parametrize("order", [None, 2])
def test_short_steps_do_not_spread_across_a_jump(order):
    grid = TimeGrid.uniform((0.0, 3.0), 0.5, jumps=[1.0, 2.0])
    new = redistributed(grid, np.array([0.5, 0.5, 0.01, 0.01, 0.5, 0.5]), order)
    np.testing.assert_allclose(new.sizes, np.repeat([0.5, 0.01, 0.5], [2, 100, 2]))


def test_the_one_step_that_holds_the_error_is_shortened():
    grid, wanted, errors = TimeGrid.uniform((0.0, 1.0), 0.05), np.full(20, 0.06), np.zeros(20)
    wanted[7], errors[7] = 0.04, 1.0
    new = steps.redistributed(grid, wanted, 1, 0.2, errors)
    assert new.sizes[np.searchsorted(new.times, 0.375) - 1] < 0.045


def test_dear_factorisations_leave_fewer_sizes_and_no_longer_steps():
    grid = TimeGrid.uniform((0.0, 5.0), 0.25, marks=(2.0, 3.0, 4.0))
    wanted = 0.03 + 0.2 * (grid.times[:-1] % 1)
    free, dear = (steps.redistributed(grid, wanted, 2, 0.2, price=price) for price in (0, 30))
    assert len(set(dear.sizes)) < len(set(free.sizes))
    assert len(dear) + 30 * len(set(dear.sizes)) < len(free) + 30 * len(set(free.sizes))
    assert (
        dear.sizes < 2 * wanted[np.searchsorted(grid.times, dear.times[:-1], "right") - 1]
    ).all()
