"""The plan of a step is short, and is the tableau that it came from."""

import numpy as np
import pytest
from derivatives.methods_under_test import METHODS, PHYSICS

from gark_fem.methods import get_method, multirate
from gark_fem.stepping.forward.stiffness import amplification
from gark_fem.stepping.plans.plan import plan_step


def terms(plan):
    return sum(len(row) for block in plan.blocks for row in (*block.values, *block.slopes))


@pytest.mark.parametrize("imex", [False, True])
def test_a_multirate_step_is_linear_in_its_ratio(imex):
    plans = {
        m: plan_step(multirate("reaction", m, imex=imex).bind(PHYSICS, ["diffusion"]))
        for m in (8, 16, 32, 128)
    }
    per_micro_step = (terms(plans[16]) - terms(plans[8])) / 8
    assert per_micro_step <= 14
    for m, plan in plans.items():
        assert terms(plan) == terms(plans[8]) + (m - 8) * per_micro_step
        evaluations = [sum(name in names for names in plan.physics) for name in PHYSICS]
        assert evaluations == [2, 2, 2 * m]


def test_the_default_method_needs_two_solves_and_no_mass_solve():
    plan = plan_step(get_method("imex-gark2").bind(PHYSICS, ["diffusion"]))
    solved = [block for block in plan.blocks if not plan.is_combination(block, False)]
    assert [block.coupling is not None for block in solved] == [True, True]


@pytest.mark.parametrize("name", METHODS)
def test_a_plan_has_the_stability_function_of_its_tableau(name):
    scheme = get_method(METHODS[name]).bind(PHYSICS, ["diffusion"])
    z = np.array([-0.3, -7.0, 0.4 + 1.1j])
    for names, unit in zip(scheme.physics, np.eye(len(scheme.physics)), strict=True):
        expected = [abs(scheme.tableau.stability(unit * each)) for each in z]
        assert amplification(plan_step(scheme), names, z) == pytest.approx(expected, rel=1e-11)
