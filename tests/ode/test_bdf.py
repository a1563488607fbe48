"""BDF methods: orders, exact adjoints, the weak adjoint and the budget."""

import doctest
from dataclasses import replace

import numpy as np
import pytest
from ode import papers

import gark_fem
from gark_fem import InputError, OdeGoal, OdeProblem
from gark_fem.jobs.prepare import prepare
from gark_fem.methods import bdf as formulae
from gark_fem.methods import get_method
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.integrator import bind

FIXED = ["bdf1", "bdf2", "bdf3", "bdf4", "bdf5", "imex-bdf2", "imex-bdf3"]

# y = exp(sin t), and ∫ y cos t = y − 1.
SMOOTH = OdeProblem(
    physics={
        "decay": lambda t, y: np.exp(2 * np.sin(t)) - y**2,
        "growth": lambda t, y: np.cos(t) * y,
    },
    implicit=["decay"],
    initial=1.0,
    goal={"end": papers.FIRST, "sum": OdeGoal(running=lambda t, y: y[0] * np.cos(t))},
    t_span=(0.0, 1.0),
    dt=0.1,
)

ROUGH = OdeProblem(
    physics={
        "stiff": lambda t, y, k: [-k * (y[0] - np.sin(y[1])), y[0] ** 2 - y[1]],
        "mild": lambda t, y, c: [c[0] * (t > 0.6) * y[1], c[1] * np.cos(t + y[0])],
    },
    implicit=["stiff"],
    mass=[[2.0, 0.5], [-0.3, 1.0]],
    initial=lambda k: [1 / k, 0.5],
    parameters={"k": 4.0, "c": [1.0, 2.0]},
    jumps=[0.6],
    goal=OdeGoal(lambda t, y: y[0] * y[1], lambda t, y, k: np.exp(y[0] / k), (0.3, 0.9)),
    t_span=(0.0, 1.0),
    dt=0.1,
)


def uneven(steps):
    s = np.linspace(0, 1, steps + 1)
    s[1:-1:2] += 0.1 / steps
    return s + 0.3 * s * (1 - s)


@pytest.mark.parametrize("name", FIXED)
def test_orders_on_uneven_steps(name):
    exact = np.exp(np.sin(1)) - np.array([0, 1])
    runs = [gark_fem.solve(SMOOTH, method=name, times=uneven(n)) for n in (64, 128)]
    coarse, fine = (list(run.goals.values()) - exact for run in runs)
    assert np.log2(abs(coarse / fine)) == pytest.approx([int(name[-1])] * 2, abs=0.3)


@pytest.mark.parametrize("name", ["bdf2", "bdf5", "bdf4:start=ramp", "imex-bdf3", "bdf"])
def test_gradients_are_those_of_the_computed_goal(name):
    setup = {"method": name, "times": uneven(16)}
    if name == "bdf":  # a trial run with other parameters might choose other orders
        changes = (0.0, 1), (0.1, 2), (0.2, 4), (0.4, 3), (0.8, 2)
        setup["method"] = replace(get_method(name), variable=False, changes=changes)
    found, step = gark_fem.gradient(ROUGH, **setup).parameters, 1e-5

    def goal(s):
        parameters = {"k": 4 + s, "c": [1 - s, 2 + 2 * s]}
        return gark_fem.solve(replace(ROUGH, parameters=parameters), **setup).goal

    expected = (goal(step) - goal(-step)) / (2 * step)
    assert found["k"].dual + found["c"].dual @ [-1, 2] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["bdf3", "bdf5", "imex-bdf2", "imex-bdf3:start=ramp", "bdf"])
def test_the_budget_adds_up_to_the_change_of_the_goal(name):
    result = gark_fem.estimate(ROUGH, method=name, times=uneven(16), calibrate=False)
    assert result.error.total == pytest.approx(result.reference_goal - result.goal, abs=1e-12)
    assert all(result.error.time.values()) and result.error.goal


@pytest.mark.parametrize("name", ["bdf3", "imex-bdf2"])
def test_the_error_goes_to_the_physics_and_the_steps_that_cause_it(name):
    physics = {"exact": lambda t, y: [1.0], "late": lambda t, y: [max(t - 0.5, 0) ** 5]}
    problem = replace(SMOOTH, physics=physics, implicit=["exact"], goal=papers.FIRST, dt=0.05)
    result = gark_fem.estimate(problem, method=name)
    assert abs(result.error.steps("exact")).max() < 1e-14
    assert abs(result.error.steps("late")[:10]).max() < 1e-14
    assert result.error.extrapolated == pytest.approx(2 + 0.5**6 / 6 - result.goal, rel=0.05)


def test_the_weak_adjoint_has_the_papers_orders():
    paths = [gark_fem.adjoint("catenary", **papers.papers_start(h)) for h in (2**-7, 2**-8)]
    for t, order in ((2.0, 2), (1.25, 1)):
        coarse, fine = (papers.weak_adjoint_error(path, t) for path in paths)
        assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_with_variable_order_only_the_discrete_adjoint_oscillates():
    rough, path = (
        gark_fem.adjoint("catenary", method="bdf:start=ramp", dt=2, local_tol=tol)
        for tol in (1e-4, 1e-9)
    )
    assert papers.weak_adjoint_error(path, 2) < papers.weak_adjoint_error(rough, 2) / 100
    assert papers.largest_weak_adjoint_error(path) < papers.largest_weak_adjoint_error(rough) / 3
    exact = papers.catenary_adjoint(path.grid.times)
    assert abs(path.adjoints - exact).max() < 0.1
    assert abs(path.discrete - exact[1:]).max() > 0.5


def test_pictures_show_the_adjoint_that_does_not_oscillate():
    frames = gark_fem.estimate("catenary", method="bdf3", calibrate=False).error.frames
    assert max(abs(f.adjoint - papers.catenary_adjoint(f.time)).max() for f in frames) < 0.1


@pytest.mark.parametrize(
    "options", [papers.papers_start(2**-5), {"method": "bdf", "dt": 2, "local_tol": 1e-5}]
)
def test_the_extrapolated_error_is_the_true_one(options):
    assert 0.9 < papers.effectivity(**options) < 1.1


def test_the_orders_of_bdf_vary_and_survive_halving():
    setup = prepare("catenary", method="bdf:start=ramp", dt=2)
    coarse, fine = (
        [plan.inputs for plan in setup.integrator.plans(grid)]
        for grid in (setup.grid, setup.grid.halved())
    )
    assert set(coarse) == {1, 2, 3, 4, 5}
    assert fine == np.repeat(coarse, 2).tolist()


def test_the_climb_after_a_start_takes_the_order_that_it_ends_at():
    orders = [1, 1, 2, 3, 3, 2, 3, 1, 2, *[3] * 20, 4]
    method = get_method("bdf").with_orders(range(len(orders)), orders, starts=[7])
    assert method.changes == ((0, 3), (5, 2), (6, 3), (7, 3), (29, 4))


def test_no_step_reads_across_a_jump_or_a_cut():
    grid = TimeGrid.uniform((0, 1.2), 0.1, jumps=[0.4], marks=[0.6], cuts=[0.8])
    plans = bind(get_method("bdf3"), ["f"], []).plans(grid)
    assert [plan.inputs for plan in plans] == [1, 1, 3, 3] * 3


def test_steps_that_keep_growing_do_not_make_bdf5_unstable():
    times = [0, *np.geomspace(1e-12, 1, 60)]
    result = gark_fem.solve(papers.plain(lambda t, y: -y, 1.0), method="bdf5", times=times)
    assert result.goal == pytest.approx(np.exp(-1), abs=1e-5)


@pytest.mark.parametrize(
    ("spec", "message"), [("bdf2:start=euler", "or ramp"), ("bdf:max_order=6", "from 1 to 5")]
)
def test_bad_options_are_refused(spec, message):
    with pytest.raises(InputError, match=message):
        get_method(spec)


def test_docstring_examples():
    result = doctest.testmod(formulae)
    assert result.attempted and not result.failed
