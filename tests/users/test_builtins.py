"""The built-in problems with known goals."""

import firedrake as fd
import numpy as np
import pytest

import gark_fem


def test_rotating_hill_converges_to_the_published_goal():
    coarse, fine = (
        gark_fem.solve("rotating-hill", settings={"n": n}, dt=0.32 / n).goal for n in (16, 32)
    )
    assert 3.5 < (0.1642472 - coarse) / (0.1642472 - fine) < 4.5
    assert (4 * fine - coarse) / 3 == pytest.approx(0.1642472, abs=1e-5)


def test_turning_front_converges_to_its_exact_goal():
    exact = 0.2 * np.log((1 + np.exp(12)) / (1 + np.exp(-8)))
    coarse, fine = (
        gark_fem.solve("turning-front", settings={"n": n}, dt=0.16 / n).goal for n in (16, 32)
    )
    assert 3.5 < (exact - coarse) / (exact - fine) < 4.5


@pytest.mark.parametrize(
    ("name", "options", "known", "within"),
    [
        ("nafems-t3", {"settings": {"n": 20, "degree": 3}, "dt": 0.5}, 36.603116, 3e-3),
        ("nafems-t4", {"settings": {"n": 4, "degree": 3}}, 18.253757, 1e-3),
        ("nafems-le1", {"settings": {"n": 32}}, 92.7, 0.1),
    ],
)
def test_the_nafems_cases_give_their_values(name, options, known, within):
    assert gark_fem.solve(name, **options).goal == pytest.approx(known, abs=within)


def test_combustion_has_its_rods_and_burns_without_loss_before_it_reaches_them():
    result = gark_fem.solve("combustion", settings={"t_final": 0.2})
    theta, fuel = result.state.dat.data_ro.T
    x = result.mesh.coordinates.dat.data_ro[:, 0]
    assert result.cells == 2 * (60 * 16 - 2 * 15 * 4)
    assert fd.assemble(fd.Constant(1.0) * fd.ds(5, domain=result.mesh)) == pytest.approx(46)
    assert (theta + fuel)[x < 11] == pytest.approx(1, abs=1e-5)
    assert result.goal == pytest.approx(1, abs=1e-3)
