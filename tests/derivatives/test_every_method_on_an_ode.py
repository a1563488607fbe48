"""Each tableau keeps its order in the state and the adjoint, and its adjoint is exact."""

import numpy as np
import pytest
from derivatives.methods_under_test import METHODS, PHYSICS, uneven_times
from derivatives.small_ode import JACOBIANS, PROBLEM, START, WEIGHTS
from derivatives.sweeps import adjoints_of, changes_of
from scipy.integrate import solve_ivp

import gark_fem
from gark_fem.discretization.run import ForwardRun
from gark_fem.jobs.prepare import prepare
from gark_fem.methods import get_method


@pytest.fixture(scope="module")
def exact():
    """y(1) and λ(0), from SciPy on the system and its variational equation."""

    def slope(t, joined):
        y, flow = joined[:2], joined[2:].reshape(2, 2)
        jacobian = sum(each(t, y) for each in JACOBIANS.values())
        return [*sum(each(t, y) for each in PROBLEM.physics.values()), *(jacobian @ flow).ravel()]

    end = solve_ivp(slope, (0, 1), [*START, 1, 0, 0, 1], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return end[:2], WEIGHTS @ end[2:].reshape(2, 2)


@pytest.mark.parametrize("even", [True, False], ids=["even", "uneven"])
@pytest.mark.parametrize("name", METHODS)
def test_state_and_adjoint_converge_with_the_computed_order(name, even, exact):
    errors = []
    # The leading term of rk4's adjoint error happens to be small here, and takes over later.
    for steps in (48, 96) if name == "rk4" else (12, 24):
        times = np.linspace(0, 1, steps + 1) if even else uneven_times(steps)
        result = gark_fem.gradient(PROBLEM, method=METHODS[name], times=times)
        errors.append(np.linalg.norm(np.array([result.state, result.initial.dual]) - exact, axis=1))
    order = get_method(METHODS[name]).bind(PHYSICS, PROBLEM.implicit).tableau.order
    assert np.log2(errors[0] / errors[1]) == pytest.approx([order, order], abs=0.25)


@pytest.mark.parametrize("name", METHODS)
def test_the_product_of_adjoint_and_tangent_is_constant(name):
    setup = prepare(PROBLEM, method=METHODS[name], times=uneven_times(8))
    run = ForwardRun(setup, keep_stages=True, watch=False).trajectory
    direction = run.starts[0].duplicate()
    direction.array_w[:] = [0.3, -0.7]
    adjoints, changes = adjoints_of(run), changes_of(run, direction)
    products = np.array([adjoints[n].dot(changes[n]) for n in range(9)])
    assert np.ptp(products) < 1e-13 * adjoints[0].norm() * changes[0].norm()


def test_the_random_tableaux_cover_what_they_should():
    tableaux = [METHODS[f"random-{seed}"] for seed in range(4)]
    assert [tableau.order for tableau in tableaux] == [2, 1, 2, 1]
    for tableau in tableaux:
        assert tableau.partitions == 3 and 0 in tableau.b
        assert max(map(len, tableau.components)) > 1
    assert any(len(tableau.components) > 2 for tableau in tableaux)
