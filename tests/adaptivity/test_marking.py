import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import benchmark

import gark_fem
from gark_fem.adaptivity.allocation import AllocationProblem, Cells, Steps
from gark_fem.adaptivity.refiners.percentile import above_percentile


def test_the_percentile_is_numpys():
    for count in 1, 2, 11, 20, 1000:
        sizes = np.random.default_rng(count).lognormal(0, 5, count)
        expected = sizes > np.percentile(sizes, 90) if count > 1 else [True]
        np.testing.assert_array_equal(above_percentile(sizes, 90), expected)


def test_values_that_differ_by_rounding_are_marked_alike():
    sizes = np.repeat(np.arange(1.0, 9.0), 4) * (1 + 1e-13 * np.arange(32))
    np.testing.assert_array_equal(above_percentile(sizes, 80), np.arange(32) >= 28)
    assert above_percentile(1 + 1e-13 * np.arange(9), 80).all()


def errors(*sizes):
    return np.array([sizes], dtype=float)


def steps(*sizes, slabs=None):
    slabs = np.zeros(len(sizes), dtype=int) if slabs is None else np.array(slabs)
    return Steps(errors(*sizes), slabs, 2.0, np.full(len(sizes), 0.1), np.full(len(sizes), 1e9))


def cheapest(steps, cells, error):
    return AllocationProblem(steps, cells).cheapest(error)


def test_steps_equidistribute_the_error():
    none = Cells(errors(), np.empty(0), np.empty(0), np.empty(0, dtype=int), 0, 0.25, (0, 9))
    found = cheapest(steps(8, 1, 1 / 8), none, 1.0)
    np.testing.assert_allclose(found.pieces, np.array([2, 1, 0.5]) * 3.5**0.5, rtol=0.02)


def test_the_allocation_is_close_to_the_cheapest_of_all():
    sizes, counts = np.array([30.0, 6.0, 1.0]), np.array([10.0, 30.0, 60.0])
    cells = Cells(errors(*sizes), sizes / counts, counts, np.zeros(3, dtype=int), 2, 0.25, (0, 9))
    found = cheapest(steps(5.0), cells, 1.0)
    levels = np.array(list(np.ndindex(8, 8, 8)))
    left = 1 - 0.25**levels @ sizes
    least = (np.sqrt(5 / left[left > 0]) * (4.0**levels @ counts)[left > 0]).min()
    assert found.error <= 1
    assert least <= found.cost < 1.5 * least


def test_a_cell_costs_the_steps_of_its_slab():
    slabs = np.array([0, 1])
    cells = Cells(errors(20, 20), np.full(2, 2.0), np.full(2, 10.0), slabs, 1, 0.25, (0, 9))
    found = cheapest(steps(*[0.0] * 65, slabs=[0] + [1] * 64), cells, 1.0)
    assert found.levels[0] - found.levels[1] == 2


def test_a_rule_of_ones_own_is_followed():
    def worst_cell_and_first_step(last):
        sizes = abs(last.error.cells())
        return sizes == sizes.max(), 2 * (np.arange(last.steps) == 0)

    problem, _ = benchmark("rough")
    result = gark_fem.adapt(
        problem, 1e-9, strategy=worst_cell_and_first_step, max_cycles=2, calibrate=False
    )
    assert result.cells == 9
    np.testing.assert_allclose(result.grid.sizes, [0.0025] * 4 + [0.01] * 4)


def test_the_uniform_strategy_halves_everything():
    problem, _ = benchmark("decay")
    result = gark_fem.adapt(problem, 1e-9, strategy="uniform", max_cycles=2, calibrate=False)
    assert (result.cells, result.steps) == (16, 8)


@pytest.mark.parallel(2)
def test_the_partition_changes_nothing():
    """The sine wave is symmetric, so its indicators tie but for rounding. The speck is unseen."""
    for name, strategy in ("decay", "tolerance"), ("decay", "percentile"), ("speck", "tolerance"):
        serial, shared = (
            gark_fem.adapt(
                benchmark(name)[0],
                1e-3,
                mesh=fd.UnitIntervalMesh(8 if name == "speck" else 12, comm=comm),
                strategy=strategy,
                max_cycles=2,
                calibrate=False,
            )
            for comm in (fd.COMM_SELF, fd.COMM_WORLD)
        )
        assert shared.cells == serial.cells > serial.cycles[0].cells
        np.testing.assert_array_equal(shared.grid.times, serial.grid.times)
        assert shared.goal == pytest.approx(serial.goal, rel=1e-9)


def test_a_mesh_that_can_only_be_refined_as_a_whole_is_refined_where_it_is_doubted():
    mesh = fd.PeriodicUnitIntervalMesh(256)
    result = gark_fem.adapt(benchmark("speck")[0], 1e-3, mesh=mesh, max_cycles=2, calibrate=False)
    assert not result.cycles[0].error.trusted
    assert result.cells in (512, 1024)
    assert any("refines all cells alike" in text for text in result.warnings)
