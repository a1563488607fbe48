"""Each doubt is raised by one run, and not by a run that differs only in the cause."""

import math

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import benchmark, flash, ode, oscillator
from goals.cases import well
from goals.test_events import thermostat
from goals.test_times import first, swing
from reliability.test_false_branches import duct, uptake

import gark_fem
from gark_fem.decisions.remainder import NotQuadratic, Stranded
from gark_fem.estimation import sweep
from gark_fem.reliability.checks import (
    convergence,
    crossings,
    damping,
    events,
    functions,
    hidden_data,
    limits,
    linearization,
    other_refinement,
    poles,
    resolution,
    solves,
    stability,
    waves,
)
from gark_fem.reliability.consistency import Contradicted, Refuted
from gark_fem.reliability.doubts import Doubt


def time_of(level):
    return gark_fem.OdeGoal(time_of=gark_fem.Crossing(first, level))


def heat(initial=lambda x: fd.cos(fd.pi * x), cells=8, interpolated=False, **more):
    """u' = u'' on the unit interval, with a goal that reads the shape of the state."""
    mesh = fd.UnitIntervalMesh(cells)
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v, (x,) = fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)
    return gark_fem.Problem(
        u,
        fd.Constant(0.0),
        physics={"diffusion": -u.dx(0) * v.dx(0) * fd.dx},
        initial=fd.Function(space).interpolate(initial(x)) if interpolated else initial(x),
        goal=gark_fem.Goal(final=u**2 * fd.dx),
        **{"t_span": (0.0, 0.05), "dt": 0.005, "implicit": ["diffusion"], **more},
    )


def fibres(ratio):
    """Heat flows well along oblique fibres, and the exact state varies only across them."""
    mesh, point = fd.BoxMesh(12, 12, 4, 1, 1, 0.2), [0.5, 0.5, 0.1]
    along, across = np.array([5, -3, 0]) / 34**0.5, fd.Constant([1.2, 2, -0.5])
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    s = fd.dot(across, fd.SpatialCoordinate(mesh) - fd.Constant(point))
    flux = fd.Constant(np.eye(3) + ratio * np.outer(along, along)) * fd.grad(u)
    source = fd.dot(across, across) * fd.cos(s) + 10 * (fd.cos(s) + 30 * s - u)
    inflow = (30 - fd.sin(s)) * fd.dot(across, fd.FacetNormal(mesh))
    return gark_fem.SteadyProblem(
        u,
        physics={"all": (source * v - fd.dot(flux, fd.grad(v))) * fd.dx + inflow * v * fd.ds},
        goal=gark_fem.Goal(final=gark_fem.PointValue(u, point)),
    )


def bump(width):
    return lambda x: fd.exp(-(((x - 0.55) / width) ** 2)) / width


def undefined_near(time):
    """Decay, with a slope that is not a number for a moment."""
    return ode(lambda t, y: -y * (math.nan if abs(t - time) < 1e-3 else 1.0), method="rk4")


def cubic(**solver_parameters):
    problem = ode(lambda t, y: -(y**3), 2.0, dt=0.02, implicit=["rate"])
    return gark_fem.estimate(problem, solver_parameters=solver_parameters, calibrate=False)


def jittery(noise):
    """Decay whose slope is too noisy for tight tolerances."""
    problem = ode(
        lambda t, y: -y + noise * np.sin(1e15 * y),
        implicit=["rate"],
        jacobians={"rate": lambda t, y: [[-1.0]]},
    )
    options = {"snes_type": "newtonls", "snes_rtol": 1e-4}
    return gark_fem.estimate(problem, solver_parameters=options, calibrate=False)


def squared_miss(target):
    """The goal is the squared distance of y(1) from a target. Euler's method gives y(1) = 2.44."""
    goal = gark_fem.OdeGoal(final=lambda t, y: (y[0] - target) ** 2)
    problem = ode(lambda t, y: y, dt=0.25, method="imex-euler", goal=goal)
    return gark_fem.estimate(problem, estimator="recovery")


estimate = gark_fem.estimate

# For each doubt: a run as a function of the cause, a value that raises it, and one that does not.
CASES = {
    stability.Unstable: (lambda dt: estimate(ode(lambda t, y: 40 * (1 - y), 0, dt)), 0.125, 0.02),
    stability.UnstableReference: (
        lambda dt: estimate(heat(bump(0.2), dt=dt, implicit=[]), calibrate=False),
        0.0025,
        0.0005,
    ),
    damping.DampedOscillation: (
        lambda dt: estimate(oscillator(60, dt), calibrate=False),
        0.5,
        0.005,
    ),
    resolution.UnresolvedState: (
        lambda cells: estimate(
            heat(lambda x: fd.cos(9 * fd.pi * x), cells, t_span=(0.0, 1e-4)), enrich="p"
        ),
        4,
        128,
    ),
    # Only the quarter steps have a stage at t = 1/64.
    convergence.ThirdLevelFailed: (
        lambda t: estimate(undefined_near(t), calibrate=True),
        1 / 64,
        2,
    ),
    convergence.NotConverging: (
        lambda power: estimate(ode(lambda t, y: 0 * y + (t or 1) ** power), method="gauss4"),
        -1.0,
        0.5,
    ),
    convergence.Unconfirmed: (
        lambda calibrate: gark_fem.adapt(heat(), 0.01, max_cycles=1, calibrate=calibrate),
        False,
        True,
    ),
    hidden_data.ShortData: (lambda width: estimate(flash(width)[0]), 0.001, 0.2),
    hidden_data.NarrowData: (lambda width: estimate(heat(bump(width))), 0.001, 0.2),
    solves.InexactSolves: (lambda atol: cubic(snes_atol=atol), 1e-2, 1e-12),
    solves.ExactSolvesFailed: (jittery, 1e-7, 0.0),
    functions.UnseenFunctions: (
        lambda calibrate: estimate(heat(interpolated=True), enrich="p", calibrate=calibrate),
        False,
        True,
    ),
    linearization.UnresolvedFit: (
        lambda cells: estimate(
            heat(lambda x: fd.cos(5 * fd.pi * x), cells, t_span=(0.0, 0.002)), estimator="recovery"
        ),
        8,
        128,
    ),
    limits.NoLimit: (
        lambda probe: estimate(well, settings={"probe": probe}, calibrate=False),
        0,
        1,
    ),
    linearization.Nonlinear: (squared_miss, 2.44, 0.0),
    crossings.Grazing: (lambda level: estimate(swing(time_of(level))), 0.9999, 0.5),
    crossings.NoAnswer: (lambda level: estimate(swing(time_of(level))), 1.5, 0.5),
    poles.CrossedPole: (lambda K: estimate(uptake(lambda y: K + y), calibrate=False), 0.002, 0.5),
    other_refinement.Locking: (lambda ratio: estimate(fibres(ratio)), 1e5, 1.0),
    waves.LostWave: (lambda k: estimate(duct(k), calibrate=False), 150, 3),
    # The heater goes on again at t = 0.99918, and in the run itself at t = 1.00087.
    events.OtherEvents: (lambda end: estimate(thermostat(t_span=(0, end))), 1.0002, 1.1),
}
each_doubt = pytest.mark.parametrize("kind", CASES, ids=lambda kind: kind.__name__)


def test_every_doubt_has_a_case():
    ours = [kind for kind in Doubt.__subclasses__() if kind.__module__.startswith("gark_fem")]
    # See test_resolution.py, test_optima.py and test_fits.py for these.
    elsewhere = Contradicted, Refuted, NotQuadratic, Stranded
    assert {*CASES, *elsewhere} == set(ours)


@each_doubt
def test_it_is_raised(kind):
    run, cause, _ = CASES[kind]
    budget = run(cause).error
    assert kind in map(type, budget.verdict.doubts)
    assert not budget.trusted


@each_doubt
def test_it_is_not_raised_without_its_cause(kind):
    run, _, harmless = CASES[kind]
    assert kind not in map(type, run(harmless).error.verdict.doubts)


def test_the_bar_holds_although_the_elements_lock():
    result = estimate(fibres(1e5))
    assert 0.1 < abs(result.corrected_goal - 1) < result.error.error_bar


def test_a_thin_sheet_whose_state_grows_with_each_halving_is_not_trusted():
    """Linear tetrahedra give a ten-thousandth of the motion that Kirchhoff's theory does."""
    mesh = fd.BoxMesh(4, 4, 1, 0.5, 0.5, depth := 3e-4)
    space = fd.VectorFunctionSpace(mesh, "CG", 1)
    u, v, (x, y, _) = fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)
    load = fd.sin(fd.pi * x) * fd.sin(fd.pi * y) * v[2] * fd.ds(6)
    problem = gark_fem.SteadyProblem(
        u,
        physics={"strain": -fd.inner(fd.sym(fd.grad(u)), fd.grad(v)) * fd.dx, "load": load},
        bcs=[fd.DirichletBC(space.sub(k), 0, on) for k, on in enumerate([(2, 3), (1, 4), (1, 3)])],
        goal=gark_fem.Goal(final=gark_fem.PointValue(u[0], [0, 0.5, 0])),
    )
    result = estimate(problem)
    assert abs(result.corrected_goal) < 0.01 * 3 / (2 * np.pi**3 * depth**2)
    assert resolution.UnresolvedState in map(type, result.error.verdict.doubts)


def test_a_saved_doubt_keeps_its_kind_and_its_remedy(tmp_path):
    (doubt,) = estimate(flash(0.001)[0], out=tmp_path).error.verdict.doubts
    (loaded,) = gark_fem.load(tmp_path).error.verdict.doubts
    assert (type(loaded), loaded.remedy, loaded) == (hidden_data.ShortData, "time", doubt)


def test_the_frames_for_pictures_have_no_say_in_the_verdict(monkeypatch):
    problem = benchmark("pulse")[0]
    many = estimate(problem, dt=0.05).error
    monkeypatch.setattr(sweep, "MOST_WINDOWS", 1)
    few = estimate(problem, dt=0.05).error
    assert len(few.frames) == 2 < len(many.frames)
    assert few.verdict.unseen_steps
    assert few.error_bar == pytest.approx(many.error_bar, rel=1e-12)
    assert few.verdict.unseen_steps == many.verdict.unseen_steps
