"""Derivatives by parameters as goals."""

import firedrake as fd
import numpy as np
import pytest
from decisions.cases import bar, product, reactions, slope
from firedrake import Constant, dx, grad, inner
from pytest import approx

import gark_fem
from gark_fem import (
    CombinedGoal,
    Crossing,
    Event,
    Goal,
    InputError,
    Maximum,
    OdeGoal,
    OdeProblem,
    PointValue,
    Profile,
    Sensitivity,
)


def second(t, y):
    return y[1]


def peak_time(a):
    return np.log(a / 0.5) / (a - 0.5)


ODE_GOALS = {
    "final": (OdeGoal(final=second), lambda a: product(3, a)),
    "running": (OdeGoal(running=lambda t, y, a: a * y[0]), lambda a: 1 - np.exp(-3 * a)),
    "peak": (OdeGoal(peak=second), lambda a: product(peak_time(a), a)),
    "peak and final": (
        OdeGoal(peak=second, final=second),
        lambda a: product(peak_time(a), a) + product(3, a),
    ),
    "peak at an end": (OdeGoal(peak=second, window=(0, 0.5)), lambda a: product(0.5, a)),
    "peak time": (OdeGoal(time_of=OdeGoal(peak=second)), peak_time),
    "crossing": (OdeGoal(time_of=Crossing(lambda t, y: y[0], 0.3)), lambda a: -np.log(0.3) / a),
    "not analytic": (OdeGoal(final=lambda t, y: abs(y[1]) ** 1.5), lambda a: product(3, a) ** 1.5),
    "combined": (
        CombinedGoal(lambda x, y: x / y, x=OdeGoal(final=second), y=OdeGoal(peak=second)),
        lambda a: product(3, a) / product(peak_time(a), a),
    ),
}


@pytest.mark.parametrize("name", ODE_GOALS)
def test_each_kind_of_goal_of_an_ode(name):
    goal, exact = ODE_GOALS[name]
    result = gark_fem.converge(reactions(Sensitivity(goal, "a")), 1e-4)
    assert result.converged
    assert abs(result.corrected_goal - slope(exact, 2.0)) <= result.error.error_bar
    for cycle in result.cycles:
        assert cycle.goal + cycle.error.total == approx(cycle.reference_goal, abs=1e-9)


@pytest.mark.parametrize("name", ["final", "running", "crossing", "peak time"])
def test_it_is_the_derivative_of_the_computed_goal(name):
    goal, _ = ODE_GOALS[name]
    tangent = gark_fem.solve(reactions(Sensitivity(goal, "b" if name == "final" else "a"))).goal
    adjoint = gark_fem.gradient(reactions(goal)).parameters["b" if name == "final" else "a"].dual
    assert tangent == approx(adjoint, rel=1e-9)


@pytest.mark.parametrize("name", ["peak", "crossing", "peak time"])
def test_its_own_adjoint_passes_the_taylor_test(name):
    checks = gark_fem.verify(reactions(Sensitivity(ODE_GOALS[name][0], "a"), dt=0.1))
    assert {check.status for check in (*checks.taylor, *checks.identity)} == {"ok"}


def test_a_curve_of_derivatives_beside_other_goals():
    times = np.linspace(0.1, 3, 7)
    curve = OdeGoal(value=second, at=times)
    goals = {"B": curve, "by a": Sensitivity(curve, "a"), "by b": Sensitivity(curve, "b")}
    result = gark_fem.converge(reactions(goals), 1e-3)
    exact = {
        "B": product(times),
        "by a": slope(lambda a: product(times, a), 2.0),
        "by b": slope(lambda b: product(times, b=b), 0.5),
    }
    assert result.converged and result.fields[2] == "a dy[0]/da"
    for name, found in result.curves.items():
        assert (abs(found.corrected - exact[name]) <= found.error_bars).all()


def test_parameters_in_the_start_and_the_mass_of_a_dae():
    """m y' = −z and 0 = y − z, so y = start · exp(−t / m)."""
    end = OdeGoal(final=second)
    problem = OdeProblem(
        physics={"all": lambda t, y: [-y[1], y[0] - y[1]]},
        mass=lambda t, y, m: [m * y[0], 0],
        initial=lambda start: [start, 0],
        implicit=["all"],
        parameters={"m": 2.0, "start": 3.0},
        goal={name: Sensitivity(end, name) for name in ("m", "start")},
        t_span=(0, 1),
        dt=0.1,
    )
    result = gark_fem.estimate(problem)
    for name, exact in {"m": 0.75 * np.exp(-0.5), "start": np.exp(-0.5)}.items():
        budget = result.errors[name]
        assert abs(result.goals[name] + budget.extrapolated - exact) <= budget.error_bar < 1e-3


def test_parameters_in_every_part_of_a_pde():
    def goals(u, p):
        return {name: Sensitivity(Goal(final=u * dx), name) for name in p}

    result = gark_fem.converge(**bar(goals, k=1.5, c=2.0, amount=3.0), tol=1e-3)
    mean = 2 / np.pi * np.exp(-0.75)
    exact = {"k": -1.5 * mean, "c": 1.125 * mean, "amount": mean, "wall": 1.0}
    assert result.converged
    for name, budget in result.errors.items():
        miss = abs(result.goals[name] + budget.extrapolated - exact[name])
        assert miss <= budget.error_bar + 1e-13
        assert budget.cells().sum() == approx(budget.spatial, abs=1e-12)


@pytest.mark.parallel([1, 2])
def test_a_time_and_a_profile_of_a_pde():
    def goals(u, p):
        half = Goal(time_of=Crossing(PointValue(u, 0.5), p["wall"] + 0.5))
        shape = Goal(final=Profile(u, [0.25, 0.4]))
        return {
            "time": Sensitivity(half, "k"),
            "level": Sensitivity(half, "wall"),
            "shape": Sensitivity(shape, "k"),
        }

    result = gark_fem.converge(**bar(goals, k=2.0), tol=1e-3)
    assert result.converged
    for name, exact in {"time": -np.log(2) / 4, "level": 0.0}.items():
        budget = result.errors[name]
        assert abs(result.goals[name] + budget.extrapolated - exact) <= budget.error_bar + 1e-12
    shape = result.curves["shape"]
    exact = -np.exp(-2) * np.sin(np.pi * shape.points[:, 0])
    assert (abs(shape.corrected - exact) <= shape.error_bars).all()


def test_a_steady_flow_with_a_free_pressure():
    """A force drives the flow between two walls, and its flux is 1 / 12ν."""
    mesh = fd.UnitSquareMesh(2, 2)
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    z, nu, (_, y) = fd.Function(Z), Constant(0.5), fd.SpatialCoordinate(mesh)
    (u, p), (v, q) = fd.split(z), fd.TestFunctions(Z)
    problem = gark_fem.SteadyProblem(
        z,
        physics={"all": (v[0] - nu * inner(grad(u), grad(v)) + p * fd.div(v) + q * fd.div(u)) * dx},
        bcs=[
            fd.DirichletBC(Z.sub(0).sub(0), y * (1 - y) / (2 * nu), "on_boundary"),
            fd.DirichletBC(Z.sub(0).sub(1), 0, "on_boundary"),
        ],
        goal=Sensitivity(Goal(final=u[0] * dx), "nu"),
        parameters={"nu": nu},
    )
    assert gark_fem.solve(problem).goal == approx(-1 / 3, rel=1e-9)


def test_a_kink_in_the_physics_is_a_jump_in_its_tangent():
    """A string lies on an elastic floor. The value is a difference of the piecewise closed form."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(8), "CG", 1)
    u, v, gap = fd.Function(V), fd.TestFunction(V), Constant(0.04)
    problem = gark_fem.SteadyProblem(
        u,
        physics={"all": (v - u.dx(0) * v.dx(0) - 400 * fd.max_value(u - gap, 0) * v) * dx},
        bcs=fd.DirichletBC(V, 0, "on_boundary"),
        goal=Sensitivity(Goal(final=u * dx), "gap"),
        parameters={"gap": gap},
    )
    result = gark_fem.converge(problem, 1e-3)
    assert result.converged and abs(result.corrected_goal - 0.7040641) <= result.error.error_bar


def test_a_kink_that_only_inner_stages_reach():
    """A basin just overflows. The value is from the piecewise closed form."""
    problem = OdeProblem(
        physics={"flows": lambda t, y, H: [2 * np.exp(-t) - y[0] - 5 * max(y[0] - H, 0)]},
        initial=[0.0],
        parameters={"H": 0.735},
        goal=Sensitivity(OdeGoal(final=lambda t, y: y[0]), "H"),
        t_span=(0, 4),
        dt=0.9,
    )
    result = gark_fem.converge(problem, rtol=0.05)
    assert result.converged and abs(result.corrected_goal - 0.01724928) <= result.error.error_bar


def test_the_derivative_of_the_time_of_a_peak_converges_regularly():
    """This is the oxygen sag of Streeter and Phelps. The value is from its closed form."""
    problem = OdeProblem(
        physics={"all": lambda t, y, k: [-k * y[0], k * y[0] - 1.07 * y[1]]},
        implicit=["all"],
        initial=[20.0, 1.0],
        parameters={"k": 0.31},
        goal=Sensitivity(OdeGoal(time_of=OdeGoal(peak=second)), "k"),
        t_span=(0, 10),
        dt=0.5,
    )
    result = gark_fem.estimate(problem)
    assert abs(result.corrected_goal + 1.4912238) <= result.error.error_bar


def test_a_rival_peak_is_not_trusted():
    """Two peaks have the same height, and the parameter raises one and lowers the other."""
    height = OdeGoal(peak=lambda t, y, a: y[0] + (a - 2) * (t - 5))
    problem = reactions(Sensitivity(height, "a"), t_span=(0, 10))
    problem.physics.update(first=lambda t, y: [np.cos(t), 0])
    assert not gark_fem.estimate(problem).error.trusted


END = OdeGoal(final=second)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (reactions(Sensitivity(END, "c")), "Unknown parameter 'c'"),
        (reactions(Sensitivity(END, "a"), a=[2.0, 2.0]), "not a single number"),
        (reactions(Sensitivity(Sensitivity(END, "a"), "a")), "of a Sensitivity"),
        (
            reactions(Sensitivity(END, "a"), events=[Event(Crossing(second, 0.2), {"b": 1.0})]),
            "cannot follow events",
        ),
        (
            reactions(Sensitivity(OdeGoal(running=lambda t, y, a: float(t < a - 0.1)), "a")),
            "'a' moves a jump",
        ),
        (
            reactions(Sensitivity(OdeGoal(running=lambda t, y: float(y[1] > 0.5)), "a")),
            "The state decides",
        ),
    ],
)
def test_what_the_tangent_of_an_ode_would_miss_is_refused(problem, message):
    with pytest.raises(InputError, match=message):
        gark_fem.solve(problem)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        (lambda u, p: Goal(final=Maximum(u)), "place of a Maximum"),
        (lambda u, p: Goal(final=PointValue(u, p["k"] / 2)), "a point that 'k' moves"),
        (lambda u, p: Goal(final=fd.conditional(u > 0.2, 1, 0) * dx), "jumps in `u`"),
        (lambda u, p: Goal(final=Constant(2 * p["k"]) * u * dx), "parameter 'k' into a number"),
    ],
)
def test_what_the_tangent_of_a_pde_would_miss_is_refused(goal, message):
    with pytest.raises(InputError, match=message):
        gark_fem.solve(**bar(lambda u, p: Sensitivity(goal(u, p), "k")))
