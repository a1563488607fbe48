"""Mass forms that are nonlinear, depend on the time, or are singular."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from equations import cases
from firedrake import Constant, conditional, dx
from pytest import approx
from scipy.integrate import solve_ivp

import gark_fem
from gark_fem import Goal, InputError, OdeGoal, OdeProblem, Problem, Source
from gark_fem.problems import infiltration, transistor

UNEVEN = [0.003, 0.004, 0.02, 0.05, 0.055]


def order_of(problem, method, dt, **options):
    goals = [gark_fem.solve(problem, method=method, dt=dt / k, **options).goal for k in (1, 2, 4)]
    first, second = np.diff(goals)
    return np.log2(first / second)


@pytest.mark.parametrize("method", ["imex-gark2", "ark4", "gauss4", "radau5", "bdf3", "imex-bdf2"])
def test_the_stored_quantity_is_conserved_on_uneven_steps(method):
    start = gark_fem.solve(cases.soil, times=[]).goals["water"]
    assert gark_fem.solve(cases.soil, method=method, times=UNEVEN).goals["water"] == approx(
        start, abs=1e-13
    )


def test_it_is_conserved_across_slabs_whose_transfer_has_exact_derivatives():
    result = gark_fem.adapt(cases.soil, 5e-5, slabs=3, max_cycles=2, calibrate=False)
    assert len({mesh.num_cells() for mesh in result.meshes}) > 1
    first = result.error.frames[0].state
    assert result.goals["water"] == approx(fd.assemble(fd.exp(2 * first) * dx(degree=6)), abs=1e-13)
    assert cases.gap(result) < 1e-8
    assert gark_fem.verify(cases.soil, like=result).passed


def storing(mass, **changes):
    """m(t, y)' = 1 + cos t, in two physics."""
    return OdeProblem(
        **{
            "physics": {"a": lambda t, y: np.cos(t) + y, "b": lambda t, y: 1 - y},
            "implicit": ["b"],
            "mass": mass,
            "initial": [1.0],
            "goal": OdeGoal(final=lambda t, y: y[0]),
            "t_span": (0, 1),
            "dt": 0.1,
        }
        | changes
    )


@pytest.mark.parametrize(
    ("method", "order"),
    [("imex-gark2", 2), ("ars443", 3), ("ark4", 4), ("rk4", 4), ("gauss4", 4), ("imex-bdf3", 3)],
)
def test_a_nonlinear_mass_keeps_the_order_of_the_method(method, order):
    physics = {"a": lambda t, y: np.cos(t) * y, "b": lambda t, y: -2 * y**2}
    problem = storing(lambda t, y: (1 + t) * y**3, physics=physics)
    assert order_of(problem, method, 0.025) > order - 0.2


@pytest.mark.parametrize("method", ["imex-gark2", "ars443", "bdf3"])
def test_the_state_jumps_with_the_capacity(method):
    problem = storing(lambda t, y: (1 + 3 * (t > 0.5)) * y, jumps=[0.5], dt=0.02)
    assert gark_fem.solve(problem, method=method).goal == approx((2 + np.sin(1)) / 4, abs=1e-4)


def test_the_mass_form_has_a_line_of_its_own():
    """Without diffusion, each point stores what it is given. No physics is to blame."""
    problem = cases.soil.make_problem(cases.rod())
    v, (x,) = fd.TestFunction(problem.u.function_space()), fd.SpatialCoordinate(problem.mesh)
    goal = Goal(final=problem.u * dx)
    filling = replace(problem, physics={"rain": 40 * x * v * dx}, implicit=[], initial=0, goal=goal)
    result = gark_fem.estimate(filling, calibrate=False)
    assert result.error.mass == approx(result.error.total, rel=0.2)
    assert result.error.space["rain"] == approx(0, abs=1e-14)
    assert result.to_dict()["error"]["mass"] == result.error.parts[Source("mass")]
    assert "mass form" in str(result)


def test_a_soil_that_stores_nothing_where_it_is_saturated():
    """Rain fills a closed column. Its water table rises to where the content adds up."""
    V = fd.FunctionSpace(cases.rod(16), "CG", 1)
    h, v, (z,) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    content = conditional(h < 0, 1 / (1 + h * h), 1)
    problem = Problem(
        h,
        Constant(0.0),
        mass=content * v * dx(degree=4),
        physics={"seepage": -50 * (h.dx(0) + 1) * v.dx(0) * dx, "rain": 0.02 * v * fd.ds(2)},
        implicit=["seepage", "rain"],
        initial=0.25 - z,
        goal=Goal(final=gark_fem.PointValue(h, 0.0)),
        t_span=(0, 2),
        dt=0.1,
    )
    table = gark_fem.solve(problem).goal
    assert table + np.arctan(1 - table) == approx(0.25 + np.arctan(0.75) + 0.04, abs=2e-4)
    with pytest.raises(InputError, match=r"singular mass: .* without the physics 'rain'.*radau5"):
        gark_fem.solve(replace(problem, implicit=["seepage"]))


def circuit(**changes):
    """A capacitor between two resistors: y0 − y1 = (sin t − cos t + e^−t) / 2."""
    arguments = {
        "physics": {"resistors": lambda t, y: [np.sin(t) - y[0], -y[1]]},
        "mass": [[0.5, -0.5], [-0.5, 0.5]],
        "initial": [7.0, 7.0],
        "goal": OdeGoal(final=lambda t, y: y[1]),
    }
    return OdeProblem(t_span=(0, 1), dt=0.1, **arguments | changes)


CURRENT = (np.sin(1) + np.cos(1) - np.exp(-1)) / 4


def test_converge_picks_a_method_for_a_singular_mass_without_zero_rows():
    with pytest.raises(InputError, match="Use sdirk2, radau5 or bdf2"):
        gark_fem.solve(circuit())
    result = gark_fem.converge(circuit(), 1e-8)
    assert result.converged
    assert result.corrected_goal == approx(CURRENT, abs=1e-8)
    assert "cannot take a singular mass" in result.changes[0].why


@pytest.mark.parametrize("method", ["bdf", "radau5"])
def test_local_error_control_from_an_inconsistent_start(method):
    result = gark_fem.solve(circuit(), method=method, local_tol=1e-6)
    assert result.goal == approx(CURRENT, abs=2e-5)
    assert result.steps < 200


def test_the_descent_and_the_adjoint_take_a_general_mass():
    assert gark_fem.descend(cases.soil).goal == approx(gark_fem.solve(cases.soil).goal, abs=1e-11)
    path = gark_fem.adjoint(circuit(), method="radau5")
    assert path.states[0] == approx([0, 0], abs=1e-5)
    assert path.adjoints[4] == approx(np.exp(-0.55) / 2 * np.array([-1, 1]), abs=2e-3)


@pytest.mark.parametrize("estimator", ["tangent", "recovery"])
def test_the_other_estimators(estimator):
    for case in (cases.soil, cases.column):
        result = gark_fem.estimate(case, estimator=estimator, calibrate=False)
        assert result.error.extrapolated == approx(case.exact - result.goal, rel=0.25)


def test_the_transistor_amplifier_follows_an_independent_solver():
    """With its three constraints differentiated in time, it is an ODE for SciPy."""
    mass = transistor.make_problem().mass
    constraints = np.linalg.svd(mass)[0][:, 5:]

    def slope(t, y):
        currents = transistor.resistors(t, y) + transistor.transistors(t, y, 1e-6)
        jacobian = np.diag(transistor.CONDUCTANCES) + transistor.by_voltages(t, y, 1e-6)
        drive = 0.02 * np.pi * np.cos(200 * np.pi * t) * constraints[0]
        rows = np.vstack([mass, constraints.T @ jacobian])
        return np.linalg.lstsq(rows, np.append(currents, drive), rcond=None)[0]

    path = solve_ivp(slope, (0, 0.006), [0, 3, 3, 6, 3, 3, 6, 0], "LSODA", rtol=1e-11, atol=1e-12)
    result = gark_fem.converge("transistor", 1e-6, settings={"t_final": 0.006})
    assert result.converged
    assert result.corrected_goal == approx(path.y[7, -1], abs=1e-6)


def test_infiltration_keeps_its_water_on_adapted_steps():
    result = gark_fem.adapt("infiltration", 0.001, settings={"t_final": 0.5}, max_cycles=3)
    assert np.ptp(result.grid.sizes) > 0
    assert result.goals["stored"] == approx(result.goals["inflow"], abs=1e-12)
    assert result.goals["stored"] == approx(0.25, abs=1e-5)


def test_the_adjoint_stays_bounded_at_a_front_in_dry_soil():
    """Celia's column, whose wet top rises further with time."""
    V = fd.FunctionSpace(fd.IntervalMesh(40, 60), "CG", 1)
    h, v, t, dV = fd.Function(V), fd.TestFunction(V), Constant(0.0), dx(degree=4)
    problem = Problem(
        h,
        t,
        mass=infiltration.content(h) * v * dV,
        physics={
            "capillarity": -infiltration.conductivity(h) * h.dx(0) * v.dx(0) * dV,
            "gravity": infiltration.conductivity(h) * v.dx(0) * dV,
        },
        implicit=["capillarity"],
        initial=-1000,
        bcs=fd.DirichletBC(V, t - 75, 1),
        goal=Goal(final=infiltration.content(h) * dV),
        t_span=(0, 3),
        dt=1,
    )
    result = gark_fem.estimate(
        problem, times=3 * np.linspace(0, 1, 60) ** 3, calibrate=False, method="imex-euler"
    )
    assert cases.gap(result) < 1e-7
    assert abs(result.error.cells()).sum() < 10 * abs(result.error.total)
