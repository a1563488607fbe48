"""The problem files against their exact goals. scripts/benchmarks/gallery.py runs every variant."""

import pytest
from users import measures

import gark_fem
from gark_fem.fem.meshes.refinement import refine_uniformly

ESTIMATED = {
    "buoyancy": ("h", False),
    "cooling_rod": ("h", False),
    "corner": ("h", True),
    "decay_chain": ("p", False),
    "folded_sheet": ("h", False),
    "hexahedra": ("h", False),
    "interpolated": ("p", True),
    "measured_field": ("h", False),
    "porous_medium": ("h", False),
    "switched_heater": ("p", False),
    "tetrahedra": ("p", False),
    "upwind": ("h", False),
}


@pytest.mark.parametrize("name", ESTIMATED)
def test_gradient_and_estimate(name):
    module, (enrich, calibrate) = measures.load(name), ESTIMATED[name]
    for order in measures.taylor_orders(module):
        assert order == pytest.approx(2, abs=0.05)
    estimate = gark_fem.estimate(module, enrich=enrich, calibrate=calibrate)
    assert measures.identity_gap(estimate) < 1e-6
    for effectivity in measures.effectivities(module, estimate):
        assert 0.9 < effectivity < 1.1


@pytest.mark.parametrize("name", sorted(set(measures.NAMES) - set(ESTIMATED)))
def test_goal_converges(name):
    module = measures.load(name)
    mesh = module.make_mesh()
    dt, finer = module.make_problem(mesh).dt, refine_uniformly(mesh).mesh
    runs = gark_fem.solve(module, mesh=mesh), gark_fem.solve(module, mesh=finer, dt=dt / 2)
    coarse, fine = (measures.true_errors(module, run)["goal"] for run in runs)
    assert abs(fine) < abs(coarse) / 3


def test_hexahedra_adapt_though_one_level_costs_eight_times_as_much():
    module = measures.load("hexahedra")
    adapted = gark_fem.adapt(module, 5.7e-3, calibrate=False)
    assert adapted.converged
    assert abs(module.EXACT - adapted.goal) < 5.7e-3
