"""Each tableau, with moving Dirichlet data, a running goal and a parameter in every place."""

from dataclasses import replace

import pytest
from derivatives import small_pde
from derivatives.methods_under_test import METHODS, uneven_times

import gark_fem
from gark_fem.derivatives.variations import (
    goals_of,
    moved,
    parameter_direction,
    shifted_start,
)
from gark_fem.jobs.prepare import prepare
from gark_fem.methods import get_method
from gark_fem.stepping.adjoint import sensitivity
from gark_fem.stepping.forward.storage import Allowance
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.parts import pairing
from gark_fem.stepping.probes import probe
from gark_fem.stepping.tangent import response

TIMES = uneven_times(4, end=0.4)
EPSILON = 1e-5


class Case:
    """The problem, and the same moved forth and back along one direction in all its data."""

    def __init__(self):
        self.problem = small_pde.make_problem(small_pde.make_mesh())
        self.setup = prepare(self.problem, times=TIMES)
        self.slabs = self.setup.spaces()
        system, values = self.slabs.solvers(0).system, self.setup.model.parameter_values()
        self.by_start = probe(system, [system.initial.value(0.0)])
        self.by_parameters = {name: parameter_direction(own, []) for name, own in values.items()}
        self.neighbours = []
        for size in (EPSILON, -EPSILON):
            changed = {name: own + self.by_parameters[name] * size for name, own in values.items()}
            slabs = moved(self.setup, changed).spaces()
            self.neighbours.append(shifted_start(slabs, self.by_start * size))


@pytest.fixture(scope="module")
def case():
    return Case()


@pytest.mark.parametrize("name", METHODS)
def test_tangent_adjoint_and_differences_agree(name, case):
    setup = replace(case.setup, method=get_method(METHODS[name]))
    run = Trajectory(case.slabs, setup.integrator, setup.grid, Allowance(1e9)).run()
    found = sensitivity(run, "goal")
    adjoint = found.initial.dot(case.by_start) + pairing(found.parameters, case.by_parameters)
    tangent = response(run, case.by_start, case.by_parameters).goals["goal"]
    forth, back = (goals_of(setup, slabs)["goal"] for slabs in case.neighbours)
    assert tangent == pytest.approx(adjoint, rel=1e-12)
    assert (forth - back) / (2 * EPSILON) == pytest.approx(adjoint, rel=1e-8)


@pytest.mark.parametrize("name", METHODS)
def test_the_secant_identity_closes(name, case):
    result = gark_fem.estimate(case.problem, method=METHODS[name], times=TIMES, calibrate=False)
    assert result.error.total == pytest.approx(result.reference_goal - result.goal, rel=1e-8)
