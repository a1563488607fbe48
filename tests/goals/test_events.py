"""Runs that end, switch or are reset at a crossing."""

import runpy
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import gark_fem
from gark_fem import (
    Crossing,
    Event,
    Goal,
    InputError,
    NumericalError,
    OdeGoal,
    OdeProblem,
    PointValue,
    Problem,
)

OFF = np.log(2 / 0.9)
ON = OFF + np.log(1.1 / 0.9)


def first(t, y):
    return y[0]


def thermostat(high=1.1, low=0.9, **more):
    events = [
        Event(Crossing(first, high, "up"), set={"power": 0}),
        Event(Crossing(first, low, "down"), set={"power": 2}),
    ]
    given = {"events": events, "goal": OdeGoal(final=first), "t_span": (0, 1.1), "dt": 0.1}
    return OdeProblem(
        physics={"loss": lambda t, y, k: -k * y, "heater": lambda t, y, power: [power]},
        parameters={"k": 1.0, "power": 2.0},
        initial=[0.0],
        **{**given, **more},
    )


def heated(k=1.0, power=2.0):
    """Return the thermostat's final value, for any first power."""
    on = (np.log(power / (power - 1.1 * k)) + np.log(1.1 / 0.9)) / k
    return 2 / k - (2 / k - 0.9) * np.exp(-k * (1.1 - on))


def ball(end, bounce=0.5, **more):
    """It lands at t = 1, and then after flights of 1, 1/2, 1/4, ..."""
    event = Event(Crossing(first, 0.0, "down"), reset=lambda t, y, e: [y[0], -e * y[1]])
    return OdeProblem(
        physics={"fall": lambda t, y: [y[1], -2.0]},
        parameters={"e": bounce},
        initial=[1.0, 0.0],
        events=[event],
        t_span=(0, end),
        **{"goal": OdeGoal(final=first), "dt": 0.7, **more},
    )


@pytest.mark.parametrize(("method", "order"), [("imex-gark2", 2), ("bdf3", 3), ("ark4", 4)])
def test_events_and_the_goal_keep_the_order_of_the_method(method, order):
    for dt in (0.05, 0.0125):
        result = gark_fem.solve(thermostat(), method=method, dt=dt)
        assert result.event_times == approx([OFF, ON], abs=dt**order)
        assert result.goal == approx(heated(), abs=dt**order)
    assert result.event_numbers == [0, 1]


@pytest.mark.parametrize("method", ["imex-gark2", "bdf3", "radau5"])
def test_the_gradient_includes_the_motion_of_the_events(method):
    goals = {
        "final": OdeGoal(final=first),
        "heat": OdeGoal(running=lambda t, y, power: power),
        "between": OdeGoal(value=first, at=[0.9]),
        "on": OdeGoal(time_of=Crossing(first, 0.9, "down")),
    }
    checks = gark_fem.verify(thermostat(goal=goals), method=method)
    assert checks.passed and max(k.mismatch for k in checks.identity) < 1e-12
    assert [k.rate for k in checks.taylor if k.parameter == "k"] == approx([2] * 4, abs=0.1)
    found = gark_fem.gradient(thermostat(), method=method, dt=0.005).parameters
    for name, value in (("k", 1.0), ("power", 2.0)):
        exact = (heated(**{name: value + 1e-6}) - heated(**{name: value - 1e-6})) / 2e-6
        assert found[name].dual == approx(exact, abs=1e-4)


def test_the_budget_blames_each_step_for_what_halving_it_changes():
    """The parts are stretched to their total, so they are compared with runs one by one."""
    result = gark_fem.estimate(thermostat(), dt=0.05)
    assert result.goal + result.error.total == approx(result.reference_goal, abs=1e-14)
    times = result.grid.times
    for n in (3, int(np.searchsorted(times, 0.9)), result.steps - 1):
        finer = gark_fem.solve(thermostat(), times=np.sort([*times, times[n : n + 2].mean()]))
        assert result.error.steps()[n] == approx(finer.goal - result.goal, rel=0.02)


def test_a_thermostat_converges():
    result = gark_fem.converge(thermostat(), 1e-6)
    assert result.converged and abs(result.corrected_goal - heated()) <= result.error.error_bar


@pytest.mark.parametrize("options", [{}, {"method": "sdirk2"}, {"local_tol": 1e-4}])
def test_nothing_fails_for_a_blow_up_after_the_end(options):
    hot = Crossing(first, 5.0)
    problem = OdeProblem(
        physics={"all": lambda t, y: np.exp(y)},
        initial=[0.0],
        until=hot,
        goal={"time": OdeGoal(time_of=hot), "curve": OdeGoal(value=first, at=[0.5, 1.5])},
        t_span=(0, 2),
        dt=0.1,
    )
    result = gark_fem.converge(problem, 1e-5, **options)
    assert result.converged and result.corrected_goal == approx(1 - np.exp(-5), abs=1e-5)
    assert result.end_time == approx(result.goal, abs=1e-12) and result.state == approx([5])
    assert result.curves["curve"].corrected == approx([np.log(2), np.nan], abs=1e-5, nan_ok=True)
    assert gark_fem.solve(problem, like=result, method=result.method).goal == approx(result.goal)


def test_nothing_fails_for_a_reading_without_a_value_after_the_end():
    problem = OdeProblem(
        physics={"drain": lambda t, y: [-1.0]},
        initial=[1.0],
        until=Crossing(lambda t, y: 3.7 + 0.1 * np.log(y[0]), 3.4),
        goal=OdeGoal(final=lambda t, y: t),
        t_span=(0, 2),
        dt=0.7,
    )
    assert gark_fem.converge(problem, 1e-9).corrected_goal == approx(1 - np.exp(-3), abs=1e-9)


def test_an_estimate_whose_stages_pass_the_end_is_made_on_shorter_steps():
    empty = Crossing(first, 1e-4)
    problem = OdeProblem(
        physics={"outflow": lambda t, y: -np.sqrt(y)},
        initial=[1.0],
        until=empty,
        goal=OdeGoal(time_of=empty),
        t_span=(0, 5),
        dt=0.5,
    )
    result = gark_fem.estimate(problem)
    assert abs(result.corrected_goal - 1.98) < min(result.error.error_bar, 0.02)
    assert "repeated with shorter steps" in result.warnings[-1]


def test_a_run_that_does_not_reach_until_goes_to_its_end():
    result = gark_fem.solve(thermostat(until=Crossing(first, 3.0)))
    assert result.end_time == 1.1 and len(result.event_times) == 2


def test_flights_within_one_step_are_found():
    result = gark_fem.solve(ball(2.9))
    assert result.event_times == approx([1, 2, 2.5, 2.75, 2.875], abs=1e-9)


def test_an_impact_after_one_step_is_no_graze():
    result = gark_fem.converge(ball(2.2, dt=2.0), 1e-8)
    assert result.converged and result.corrected_goal == approx(0.06, abs=1e-8)


@pytest.mark.parametrize(
    "goal", [OdeGoal(value=first, at=0.694), OdeGoal(peak=first, window=(0.3, 0.694))]
)
def test_a_reading_just_after_a_reset_that_every_level_has_later(goal):
    problem = OdeProblem(
        physics={"decay": lambda t, y: -y},
        initial=[1.0],
        events=[Event(Crossing(first, 0.5), reset=lambda t, y: y + 1)],
        goal=goal,
        t_span=(0, 1.5),
        dt=0.5,
    )
    result = gark_fem.converge(problem, 1e-2)
    assert result.converged and result.corrected_goal == approx(1.5, abs=1e-2)


def test_a_reading_that_every_level_aliases():
    """The shaft turns once in each quarter step, and a cam counts its turns."""
    cam = Event(Crossing(lambda t, y: np.sin(y[0]), 0.5, "up"), reset=lambda t, y: [y[0], y[1] + 1])
    problem = OdeProblem(
        physics={"turning": lambda t, y: [16 * np.pi, 0]},
        initial=[0.1, 0.0],
        events=[cam],
        goal=OdeGoal(final=lambda t, y: y[1]),
        t_span=(0, 1),
        dt=0.5,
    )
    assert gark_fem.converge(problem, 1e-2).corrected_goal == approx(8)


def test_doses_at_fixed_times_that_are_ends_of_steps():
    problem = OdeProblem(
        physics={"decay": lambda t, y: -y},
        parameters={"dose": 1.0},
        initial=[0.0],
        events=[
            Event(Crossing(lambda t, y: np.sin(np.pi * t), 0), reset=lambda t, y, dose: y + dose)
        ],
        goal={"peak": OdeGoal(peak=first), "trough": OdeGoal(value=first, at=2)},
        t_span=(0, 3),
        dt=0.25,
    )
    result = gark_fem.converge(problem, 1e-7)
    assert result.converged and result.event_times == approx([1, 2])
    assert result.corrected_goal == approx(1 + np.exp(-1), abs=1e-7)
    by_dose = {k: v["dose"].dual for k, v in gark_fem.gradient(problem).by_parameters.items()}
    assert by_dose == approx(gark_fem.solve(problem).goals)


def test_algebraic_unknowns_follow_a_switch():
    """The voltage y[1] jumps with the current, and then falls to its cut-off at t = 1.1."""
    problem = OdeProblem(
        physics={"cell": lambda t, y, i, r: [i, y[0] + r * i - y[1]]},
        implicit=["cell"],
        mass=[1, 0],
        parameters={"i": 1.0, "r": 0.1},
        initial=[0.0, 0.0],
        events=[Event(Crossing(lambda t, y: y[1], 1.0, "up"), set={"i": -1})],
        until=Crossing(lambda t, y: y[1], 0.6, "down"),
        goal=OdeGoal(final=lambda t, y: t),
        t_span=(0, 3),
        dt=0.35,
    )
    result = gark_fem.gradient(problem)
    assert result.goal == approx(1.1) and result.parameters["r"].dual == approx(-3)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (ball(3.5), "pile up"),
        (thermostat(1.0, 1.0), "pile up"),
        (thermostat(events=[Event(Crossing(first, 1.0))] * 2), "fall together"),
        (
            thermostat(
                events=[Event(Crossing(first, 0.5), reset=lambda t, y: y + 1)],
                until=Crossing(first, 1.0),
            ),
            "jumps across its level",
        ),
    ],
)
def test_events_that_cannot_be_told_apart_are_named(problem, words):
    with pytest.raises(NumericalError, match=words):
        gark_fem.solve(problem)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"events": [Crossing(first, 1)]}, "list of Event"),
        ({"events": [Event(first)]}, "must be a Crossing"),
        ({"until": 0.5}, "must be a Crossing"),
        ({"events": [Event(Crossing(first, 1), set={"powr": 0})]}, "Did you mean 'power'"),
        ({"events": [Event(Crossing(first, 1), set={"k": [0, 1]})]}, "shape"),
        ({"events": [Event(Crossing(first, 1), reset=[0.0])]}, "must be a function"),
    ],
)
def test_mistakes_are_named(more, words):
    with pytest.raises(InputError, match=words):
        gark_fem.solve(thermostat(**more))


def test_a_saved_run_opens_and_resumes_as_an_unbroken_one(tmp_path):
    goals = {
        "curve": OdeGoal(value=first, at=[0.2, 0.9]),
        "no": OdeGoal(time_of=Crossing(first, 3)),
    }
    problem = thermostat(goal=goals, t_span=(0, 2), until=Crossing(first, 0.95, "down"))
    stopped = gark_fem.converge(problem, 1e-7, max_cycles=1, out=tmp_path)
    loaded = gark_fem.load(tmp_path)
    assert loaded.to_dict() == stopped.to_dict()
    assert loaded.readings["until"].values == approx(stopped.readings["until"].values)
    with pytest.raises(InputError, match=r"events\[0\]"):
        other = thermostat(1.05, goal=goals, t_span=(0, 2), until=problem.until)
        gark_fem.converge(other, 1e-7, out=tmp_path, resume=True)
    resumed = gark_fem.converge(problem, 1e-7, out=tmp_path, resume=True)
    unbroken = gark_fem.converge(problem, 1e-7)
    assert resumed.grid.times == approx(unbroken.grid.times, abs=1e-14)
    assert resumed.curves["curve"].corrected == approx(unbroken.curves["curve"].corrected)


def dosed(mesh):
    """The first mode decays at the rate 1. At 0.5 it gains a dose, and the rate then doubles."""
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v, (x,) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
    rate, later, dose, level = map(fd.Constant, (1.0, 2.0, 1.0, 0.5))
    event = Event(
        Crossing(PointValue(u, 0.5), level, "down"),
        set={rate: later},
        reset=u + dose * fd.sin(np.pi * x),
    )
    return Problem(
        u,
        fd.Constant(0.0),
        physics={"diffusion": -rate / np.pi**2 * u.dx(0) * v.dx(0) * fd.dx},
        implicit=["diffusion"],
        initial=fd.sin(np.pi * x),
        bcs=fd.DirichletBC(V, 0, "on_boundary"),
        events=[event],
        goal=Goal(final=np.pi / 2 * u * fd.dx),
        parameters={"rate": rate, "later": later, "dose": dose, "level": level},
        t_span=(0, 1),
        dt=0.1,
    )


def dosed_goal(rate=1.0, later=2.0, dose=1.0, level=0.5):
    return (level + dose) * np.exp(-later * (1 + np.log(level) / rate))


@pytest.mark.parallel([1, 2])
def test_a_switch_and_a_reset_on_a_mesh():
    result = gark_fem.converge(dosed, 1e-6, mesh=fd.UnitIntervalMesh(8))
    assert result.converged and abs(result.corrected_goal - dosed_goal()) <= result.error.error_bar
    found = gark_fem.gradient(dosed, mesh=result.cycles[0].mesh, like=result).parameters
    for name, value in {"rate": 1.0, "later": 2.0, "dose": 1.0, "level": 0.5}.items():
        exact = (dosed_goal(**{name: value + 1e-6}) - dosed_goal(**{name: value - 1e-6})) / 2e-6
        assert found[name].dual == approx(exact, rel=5e-3)


def test_the_parts_in_time_and_space_are_those_of_separate_runs():
    mesh = fd.UnitIntervalMesh(16)
    result = gark_fem.estimate(dosed, mesh=mesh, calibrate=False)
    in_time = gark_fem.solve(dosed, mesh=mesh, times=result.grid.halved().times)
    assert result.error.temporal == approx(in_time.goal - result.goal, rel=0.05)
    assert result.error.spatial == approx(result.reference_goal - in_time.goal, rel=0.05)
    assert result.error.cells().sum() == approx(result.error.spatial)


def test_events_with_slabs():
    result = gark_fem.adapt(dosed, 2e-3, mesh=fd.UnitIntervalMesh(8), slabs=2)
    assert result.converged and result.goal == approx(dosed_goal(), abs=2e-3)


def test_the_cycled_particle_of_the_manual():
    """Long after a switch, the surface lies j R / 5 D from the mean."""
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "cycling.py"))
    radius, diffusivity = example["RADIUS"], example["DIFFUSIVITY"]
    lead = radius**2 / 3 / 3600 / 5 / diffusivity
    full, empty = (
        brentq(lambda c, v=v: 3.7 + 0.1 * np.log(c / (1 - c)) - v, 1e-9, 1 - 1e-9) for v in (4, 3.4)
    )
    exact = 3600 * ((full - lead - example["START"]) + (full - lead - empty - lead))
    result = gark_fem.estimate(example["make_problem"], mesh=example["make_mesh"]())
    assert result.error.trusted and abs(result.corrected_goal - exact) < result.error.error_bar


def test_the_changing_steps_of_bdf_are_not_taken_for_a_growing_mode():
    result = gark_fem.estimate(thermostat(), method="bdf", local_tol=1e-4)
    assert result.error.trusted
    assert abs(result.corrected_goal - heated()) <= result.error.error_bar < 1e-4


def test_a_pump_is_switched_off_in_an_open_channel():
    """The pressure has no equation of its own, and the state settles after the event."""
    mesh = fd.UnitSquareMesh(4, 4)
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    z, (v, q), pump = fd.Function(Z), fd.TestFunctions(Z), fd.Constant(1.0)
    u, p = fd.split(z)
    flow = -fd.inner(fd.grad(u), fd.grad(v)) + p * fd.div(v) + q * fd.div(u) + pump * v[0]
    problem = Problem(
        z,
        fd.Constant(0.0),
        mass=fd.inner(u, v) * fd.dx,
        physics={"flow": flow * fd.dx},
        implicit=["flow"],
        bcs=fd.DirichletBC(Z.sub(0), 0, (3, 4)),
        events=[Event(Crossing(u[0] * fd.dx, 0.05, "up"), set={pump: 0})],
        goal=Goal(final=u[0] * fd.dx),
        t_span=(0, 0.2),
        dt=0.01,
    )
    rates = (np.pi * np.arange(1, 200, 2)) ** 2

    def flux(t):
        return (8 / rates**2 * (1 - np.exp(-rates * t))).sum()

    off = brentq(lambda t: flux(t) - 0.05, 0, 1)
    result = gark_fem.solve(problem)
    assert result.event_times[0] == approx(off, rel=5e-3)
    assert result.goal == approx(flux(0.2) - flux(0.2 - off), rel=5e-3)


@pytest.mark.parametrize("kind", ["running", "final"])
def test_the_heat_of_a_discharge_that_no_step_follows(kind):
    """A capacitor at 0.9 is shorted, and all of its energy ends in the resistor."""

    def heat(t, y, on):
        return 3 * y[1] ** 2 / 1.4e-3

    def slope(t, y, on):
        current = (y[0] - 3 * y[1]) / 1.4e-3
        return [(1 - on) * (1 - y[0]) - on * y[1] / 1.4e-3, on * current, heat(t, y, on)]

    problem = OdeProblem(
        physics={"all": slope},
        implicit=["all"],
        initial=[0.0, 0.0, 0.0],
        parameters={"on": 0.0},
        events=[Event(Crossing(first, 0.9, "up"), set={"on": 1.0})],
        goal=OdeGoal(**{kind: heat if kind == "running" else lambda t, y: y[2]}),
        t_span=(0, 3),
        dt=0.1,
    )
    result = gark_fem.estimate(problem)
    assert not result.error.trusted and "transient" in str(result.error.verdict.doubts[0])
    assert result.corrected_goal == approx(0.9**2 / 2, abs=result.error.error_bar)
