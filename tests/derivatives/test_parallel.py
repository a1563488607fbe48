"""Two ranks give the figures of one."""

import firedrake as fd
import numpy as np
import pytest
from derivatives import small_pde
from firedrake.adjoint import Control, ReducedFunctional
from pyadjoint import continue_annotation, pause_annotation, set_working_tape

import gark_fem
from gark_fem.discretization.run import ForwardRun
from gark_fem.fem.functions import dump
from gark_fem.jobs.prepare import prepare


def figures(comm):
    inputs = small_pde.make_inputs(fd.UnitIntervalMesh(16, comm=comm))
    problem = small_pde.problem_with(**inputs)
    checks = gark_fem.verify(problem)
    assert checks.passed
    with set_working_tape():
        continue_annotation()
        goal = gark_fem.solve(problem).goal
        pause_annotation()
        functional = ReducedFunctional(goal, [Control(each) for each in inputs.values()])
        density, rate, profile = functional.derivative()
    return [
        *(check.derivative for check in checks.taylor),
        *(check.observed for check in checks.order),
        *(dump(density).norm(), rate.dat.data_ro[0], dump(profile).norm()),
        functional.tlm(list(inputs.values())),
        ForwardRun(prepare(problem, method="rk4", dt=0.02), keep_stages=False).stiffness.excess,
    ]


@pytest.mark.parallel(2)
def test_the_partition_changes_nothing():
    np.testing.assert_allclose(figures(fd.COMM_WORLD), figures(fd.COMM_SELF), rtol=1e-8)
