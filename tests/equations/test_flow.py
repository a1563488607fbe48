"""Constraints of index 2 and null spaces."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from equations import cases
from firedrake import as_vector, dx
from pytest import approx

import gark_fem
from gark_fem import InputError, OdeGoal, OdeProblem


def pulled(**changes):
    """A body that is made to move with the speed sin t, against friction: y1 = cos t + sin t."""
    arguments = {
        "physics": {"all": lambda t, y: [y[1] - y[0], y[0] - np.sin(t)]},
        "implicit": ["all"],
        "mass": [1, 0],
        "initial": [0.0, 0.0],
        "goal": OdeGoal(final=lambda t, y: y[1]),
    }
    return OdeProblem(t_span=(0, 1), dt=0.1, **arguments | changes)


@pytest.mark.parametrize(
    ("method", "order"), [("sdirk2", 1), ("radau3", 2), ("radau5", 3), ("bdf2", 2), ("bdf3", 3)]
)
def test_the_multiplier_has_the_order_of_theory(method, order):
    runs = (gark_fem.solve(pulled(), method=method, dt=dt) for dt in (0.02, 0.01))
    coarse, fine = (run.goal - np.cos(1) - np.sin(1) for run in runs)
    assert np.log2(coarse / fine) == approx(order, abs=0.1)


@pytest.mark.parametrize("method", ["radau5", "bdf2", "ars443"])
def test_a_start_beside_the_constraint_leaves_no_impulse_in_a_goal(method):
    goal = OdeGoal(running=lambda t, y: y[1] ** 2)
    result = gark_fem.solve(pulled(initial=[0.5, 9.0], goal=goal), method=method, dt=0.01)
    assert result.goal == approx(1 + np.sin(1) ** 2, abs=1e-3)


def test_index_3_is_refused():
    physics = {"all": lambda t, y: [y[1], y[2], y[0] - np.sin(t)]}
    with pytest.raises(InputError, match="index above 2"):
        gark_fem.solve(pulled(physics=physics, mass=[1, 1, 0], initial=[0, 1, 0]))


def mean_slope(state):
    return fd.assemble(state.subfunctions[1].dx(0) * dx)


def test_the_pressure_is_right_after_one_very_short_step_from_a_leaking_velocity():
    problem = cases.flow(cases.square(), "pressure", end=1e-4)
    x, _ = fd.SpatialCoordinate(problem.mesh)
    bump = as_vector([1e-3 * x * (1 - x), 0])
    start = [problem.initial[0] + bump, 0]
    result = gark_fem.solve(replace(problem, initial=start), method="radau5")
    assert mean_slope(result.state) == approx(1, abs=0.01)
    assert fd.assemble(result.state.subfunctions[1] * dx) == approx(0, abs=1e-12)


def test_the_pressure_is_right_just_after_a_change_of_mesh():
    options = {"method": "radau5", "slabs": 2, "calibrate": False, "max_cycles": 2}
    adapted = gark_fem.adapt(cases.impulse, 1e-6, refine="cells", **options)
    (cut,) = adapted.grid.cuts
    assert adapted.meshes[0] is not adapted.meshes[1]
    assert cases.gap(adapted) < 1e-8
    times = [0.1, cut, cut + 1e-5, 0.4]
    path = gark_fem.estimate(
        cases.impulse, like=adapted, times=times, method="radau5", calibrate=False
    )
    (frame,) = (frame for frame in path.error.frames if frame.time == times[2])
    assert mean_slope(frame.state) == approx(1 + np.sin(2 * cut), abs=0.01)


def test_a_given_null_space_and_implicit_advection():
    problem = cases.flow(cases.square(), "pressure", implicit=["stokes", "inertia"])
    Z = problem.u.function_space()
    constant = fd.VectorSpaceBasis(constant=True, comm=Z.comm)
    given = replace(problem, nullspace=fd.MixedVectorSpaceBasis(Z, [Z.sub(0), constant]))
    found, told = (gark_fem.solve(each, method="radau5").goal for each in (problem, given))
    assert told == approx(found, abs=1e-12)
    assert told == approx(cases.pressure.exact, abs=1e-5)
    with pytest.raises(InputError, match="not a null vector"):
        gark_fem.solve(replace(problem, nullspace=[[1, 0, 0]]))


def test_a_closed_box_that_is_filled_is_refused():
    problem = cases.flow(cases.square(), "pressure")
    x = fd.SpatialCoordinate(problem.mesh)
    filling = fd.DirichletBC(problem.u.function_space().sub(0), problem.t * x, "on_boundary")
    with pytest.raises(InputError, match="does not balance"):
        gark_fem.solve(replace(problem, bcs=filling))


def test_an_unfit_method_names_the_fit_ones():
    with pytest.raises(
        InputError, match=r"constraints on p: .*ars443 or imex-bdf2 with \['stokes'\]"
    ):
        gark_fem.solve(cases.energy, method="ark4")
