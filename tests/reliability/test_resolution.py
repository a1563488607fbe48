"""First meshes and steps that miss the physics give the right goal, or say that they do not."""

import math
import re
import runpy
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import FOLDER, ode
from pytest import approx
from scipy.integrate import solve_ivp

import gark_fem
from gark_fem import OdeGoal
from gark_fem.adaptivity.events import Event
from gark_fem.discretization import ForwardRun
from gark_fem.jobs.prepare import prepare
from gark_fem.reliability.checks.damping import DampedOscillation
from gark_fem.reliability.checks.resolution import UnresolvedState
from gark_fem.reliability.consistency import Claim, Contradicted, in_retrospect, with_hindsight
from gark_fem.reliability.verdict import Verdict
from gark_fem.stepping import modes_of

HARD = runpy.run_path(FOLDER.parent / "hard_problems.py")


def hard(kind, seed=0):
    _, source, exact = HARD[kind](np.random.default_rng(seed))
    return source, exact


def is_damped(result):
    return DampedOscillation in map(type, result.error.verdict.doubts)


def test_the_modes_are_the_free_motions_beside_a_forced_one():
    """The second derivative at the start is that of 0.3 exp(−2t) cos 500t + 0.7 exp(−900t)."""

    def slope(t, y):
        a, b, c = y - [t, 0, 2 * t]
        return [1 - 2 * a - 500 * b, 500 * a - 2 * b, 2 - 900 * c]

    problem = ode(slope, [0.3, 0.0, 0.7], implicit=["rate"])
    step = ForwardRun(prepare(problem), keep_stages=True).trajectory.step(0)
    modes = modes_of(step)
    order = np.argsort(modes.z.real)
    assert modes.z[order] / step.h == approx([-900, -2 + 500j])
    motions = [modes.motion(np.eye(2)[k].astype(complex))[0].array_r for k in order]
    assert motions == [approx([0, 0, 0.7], abs=1e-8), approx([0.3, 0, 0], abs=1e-8)]


@pytest.mark.parametrize("kind", ["final", "running", "peak"])
def test_a_ringing_that_the_steps_wipe_out_is_doubted_unless_it_dies_by_itself(kind):
    def estimate(decay):
        def slope(t, y):
            return [600 * y[1], 600 * (1 - y[0]) - 2 * decay * y[1]]

        reading = {"running": lambda t, y: y[1] ** 2 * (t > 0.5)}.get(kind, lambda t, y: y[0])
        goal = OdeGoal(**{kind: reading})
        problem = ode(slope, [0.0, 0.0], 0.1, implicit=["rate"], goal=goal)
        return gark_fem.estimate(problem, calibrate=False)

    ringing = estimate(0.3)
    exact = {"final": 1.7400, "running": 0.16, "peak": 1.9984}[kind]
    assert is_damped(ringing) and abs(ringing.corrected_goal - exact) < ringing.error.error_bar
    assert kind == "peak" or not is_damped(estimate(5000.0))


def test_a_stiff_spring_that_follows_a_slow_load_stays_cheap():
    def slope(t, y):
        return [1e4 * y[1], 1e4 * (t * t - y[0])]

    result = gark_fem.converge(ode(slope, [-2e-8, 0.0], implicit=["rate"]), 1e-5)
    assert result.converged and result.steps < 40
    assert result.corrected_goal == approx(1, abs=1e-5)


@pytest.mark.parametrize("kind", ["spiral", "absorption", "rod", "helmholtz"])
def test_an_estimate_is_not_trusted_unless_its_bar_holds(kind):
    source, exact = hard(kind)
    result = gark_fem.estimate(source)
    assert not result.error.trusted or abs(result.corrected_goal - exact) < result.error.error_bar


@pytest.mark.parametrize("kind", ["ringing", "layer", "helmholtz"])
def test_converge_refines_until_it_is_right(kind):
    source, exact = hard(kind, 2)
    result = gark_fem.converge(source, rtol=0.05)
    assert result.converged and result.corrected_goal == approx(exact, rel=0.05)


def test_the_errors_of_steps_that_nearly_cancel_do_not_fake_a_ratio():
    def slope(t, y):
        return [y[0] * (1.5 - y[1]), y[1] * (y[0] - 3)]

    result = gark_fem.estimate(ode(slope, [1.38, 1.0], 0.176, t_span=(0, 17.6)))
    assert abs(result.corrected_goal - 5.7087) < result.error.error_bar < 0.05


def test_a_failure_that_shorter_steps_do_not_move_gets_finer_cells():
    """On the first mesh the front undershoots, and then falls to −∞ in a finite time."""
    source, exact = hard("fisher")
    source.make_mesh = lambda: fd.UnitIntervalMesh(6)
    with pytest.raises(gark_fem.NumericalError):
        gark_fem.solve(source, dt=0.01)
    result = gark_fem.converge(source, rtol=0.05)
    assert result.converged and result.corrected_goal == approx(exact, rel=0.05)
    assert Event.RETRIED_FINER in result.cycles[0].events


def test_a_steady_layer_that_has_no_solution_on_coarse_cells():
    """A slab with a reaction of second order, and a Thiele modulus of 1000."""
    space = fd.FunctionSpace(fd.UnitIntervalMesh(5), "CG", 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    problem = gark_fem.SteadyProblem(
        u,
        physics={"pellet": -(u.dx(0) * v.dx(0) + 1e6 * u * u * v) * fd.dx},
        initial=1,
        bcs=fd.DirichletBC(space, 1, 1),
        goal=gark_fem.Goal(final=u * u * fd.dx),
    )
    result = gark_fem.converge(problem, rtol=0.03)
    assert result.converged and result.corrected_goal == approx((2 / 3) ** 0.5 / 1e3, rel=0.03)


def test_a_true_blow_up_on_a_mesh_is_still_a_failure():
    space = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    given = {"physics": {"heat": 2 * u * u * v * fd.dx}, "goal": gark_fem.Goal(final=u * fd.dx)}
    problem = gark_fem.Problem(u, fd.Constant(0), initial=1, t_span=(0, 1), dt=0.2, **given)
    with pytest.raises(gark_fem.NumericalError, match="Shorter steps did not help") as failure:
        gark_fem.adapt(problem, 1e-2, method="backward-euler", limits=gark_fem.Limits(steps=60))
    assert failure.value.partial.state.function_space().dim() == 3


def test_a_goal_is_called_zero_once_its_bars_have_closed_in_on_zero():
    problem = ode(lambda t, y: -math.tau * y[::-1] * [1, -1], [0.0, 1.0], implicit=["rate"])
    assert "may be zero" in gark_fem.converge(problem, rtol=1e-3, method="gauss4").outlook


def verdict(bar):
    return Verdict(0.0, 0.0, bar, time_bar=bar / 4)


def test_a_cycle_that_contradicts_the_last_one_is_doubted_and_reaches_to_it():
    axes = ["time", "space"]
    judged = with_hindsight(1.65, verdict(0.08), [Claim(1.34, 0.14)], 0.01, axes)
    assert [type(doubt) for doubt in judged.doubts] == [Contradicted]
    assert (judged.error_bar, judged.time_bar) == approx((0.31, 0.31 / 4))
    assert with_hindsight(1.65, verdict(0.08), [Claim(1.5, 0.14)], 0.01, axes) == verdict(0.08)
    after = with_hindsight(1.74, verdict(0.02), [Claim(1.65, 0.08), Claim(1.34, 0.14)], 0.01, axes)
    assert not after.doubts and after.error_bar == approx(0.02 * 0.4 / 0.14)


def test_no_cycle_stays_trusted_once_a_later_one_lies_outside_its_bar():
    assert in_retrospect(1.34, verdict(0.14), [None, Claim(1.95, 0.01)]).doubts
    assert not in_retrospect(1.9, verdict(0.14), [None, Claim(1.95, 0.01)]).doubts


def test_a_pattern_that_the_cells_miss_is_doubted_though_the_goal_hardly_moves():
    """Schnakenberg's reaction makes stripes a sixth as long as a cell, and the goal 1.0912."""
    space = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    state, (x,) = fd.Function(space * space), fd.SpatialCoordinate(space.mesh())
    (u, v), (p, q) = fd.split(state), fd.TestFunctions(space * space)
    physics = {
        "diffusion": -2e-5 * (u.dx(0) * p.dx(0) + 20 * v.dx(0) * q.dx(0)) * fd.dx,
        "reaction": ((0.1 - u + u * u * v) * p + (0.9 - u * u * v) * q) * fd.dx,
    }
    given = {"physics": physics, "implicit": physics, "goal": gark_fem.Goal(final=u * u * fd.dx)}
    seed = [1 + 0.01 * fd.exp(-((x / 0.02) ** 2)), 0.9]
    problem = gark_fem.Problem(state, fd.Constant(0), initial=seed, t_span=(0, 40), dt=1, **given)
    result = gark_fem.estimate(problem, enrich="p")
    assert result.corrected_goal == approx(1, abs=0.01)
    assert UnresolvedState in map(type, result.error.verdict.doubts)


@pytest.mark.parametrize(("steps", "trusted"), [(4, False), (64, True)])
def test_steps_that_smear_a_puff_hide_its_error_in_space(steps, trusted):
    """A gust moves a Gaussian, which spreads a little."""

    def gust(mesh):
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, v, t = fd.Function(V), fd.TestFunction(V), fd.Constant(0.0)
        wind, (x,) = 2.09 * fd.exp(-(((t - 520) / 99) ** 2)), fd.SpatialCoordinate(mesh)
        physics = {
            "wind": -wind * u.dx(0) * v * fd.dx,
            "dispersion": -0.85 * u.dx(0) * v.dx(0) * fd.dx,
        }
        given = {"initial": fd.exp(-((x - 200) ** 2) / 1320), "t_span": (0, 600), "dt": 600 / steps}
        goal, bcs = gark_fem.Goal(final=gark_fem.PointValue(u, 518)), fd.DirichletBC(V, 0, (1, 2))
        return gark_fem.Problem(
            u, t, physics=physics, implicit=[*physics], bcs=bcs, goal=goal, **given
        )

    centre = 200 + 2.09 * 99 * math.sqrt(math.pi) / 2 * (1 + math.erf(80 / 99))
    exact = math.sqrt(1320 / 3360) * math.exp(-((518 - centre) ** 2) / 3360)
    result = gark_fem.estimate(gust, mesh=fd.IntervalMesh(72 if trusted else 18, 1000.0))
    assert result.error.trusted == trusted
    assert abs(result.corrected_goal - exact) < result.error.error_bar


def test_an_error_in_time_that_grows_on_finer_cells_is_blamed_on_the_steps():
    """An explicit source leaves a kink at the wall. The viscous loss is from a sine series."""

    def layer(mesh):
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, v, t, nu = fd.Function(V), fd.TestFunction(V), fd.Constant(0.0), np.pi * 0.04**2
        drive = 2 * np.pi * fd.cos(2 * np.pi * t) * v * fd.dx
        physics = {"viscosity": -nu * u.dx(0) * v.dx(0) * fd.dx, "drive": drive}
        given = {"implicit": ["viscosity"], "bcs": fd.DirichletBC(V, 0, 1), "t_span": (0, 3.4)}
        goal = gark_fem.Goal(running=nu * u.dx(0) ** 2 * fd.dx)
        return gark_fem.Problem(u, t, physics=physics, goal=goal, dt=0.85, **given)

    result = gark_fem.converge(layer, mesh=fd.UnitIntervalMesh(16), rtol=0.03, max_cycles=6)
    assert result.converged and abs(result.corrected_goal - 0.2100905) < result.error.error_bar


def test_steps_that_miss_an_explicit_rotation_are_doubted():
    def estimate(dt):
        problem = ode(lambda t, y: 40 * y[::-1] * [-1, 1], [1.0, 0.0], dt, t_span=(0, 5))
        return gark_fem.estimate(problem).error.verdict.doubts

    assert any("steps do not resolve" in doubt for doubt in estimate(0.005))
    assert not estimate(0.002)


def at_corner(reading):
    """Return what makes u = r^(2/3) sin(2θ/3) on an L, whose gradient grows like r^(−1/3)."""

    def make_problem(mesh):
        space = fd.FunctionSpace(mesh, "CG", 1)
        u, v, (x, y) = fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)
        angle = 3 * fd.pi / 4 + fd.atan2(-x - y, y - x)
        exact = (x**2 + y**2) ** (1 / 3) * fd.sin(2 * angle / 3)
        return gark_fem.SteadyProblem(
            u,
            physics={"diffusion": -fd.inner(fd.grad(u), fd.grad(v)) * fd.dx},
            bcs=fd.DirichletBC(space, exact, "on_boundary"),
            goal=gark_fem.Goal(final=reading(fd.inner(fd.grad(u), fd.grad(u)))),
        )

    return SimpleNamespace(
        make_mesh=runpy.run_path(FOLDER / "corner.py")["make_mesh"], make_problem=make_problem
    )


def test_the_flux_in_a_corner_has_no_limit_and_its_energy_has_one():
    flux = at_corner(lambda square: gark_fem.PointValue(fd.sqrt(square), [0.0, 0.0]))
    result = gark_fem.converge(flux, rtol=0.01)
    power = re.search(r"no limit.*h\^-([\d.]+) .* at \(0, 0\)", result.outlook)[1]
    assert not result.converged and len(result.cycles) <= 8
    assert float(power) == approx(1 / 3, abs=0.07)
    energy = gark_fem.converge(at_corner(lambda square: square * fd.dx), rtol=1e-3)
    assert energy.converged and energy.corrected_goal == approx(1.8362267, rel=1e-3)


def test_a_lost_oscillation_that_a_sweep_turns_towards_the_goal_is_doubted():
    """These are Bloch's equations. The value is from SciPy's DOP853."""

    def spin(t, y):
        detuning = 28.7 * (t - 2.145)
        x, y, z = y
        return [-detuning * y - x / 4, detuning * x - 4.5 * z - y / 4, 4.5 * y + (1 - z) / 5]

    given = {"implicit": ["rate"], "t_span": (0, 2.26), "goal": OdeGoal(final=lambda t, y: y[2])}
    problem = ode(spin, [0.0, 0.0, 1.0], 2.26 / 7, **given)
    doubts = gark_fem.estimate(problem).error.verdict.doubts
    assert any(isinstance(doubt, DampedOscillation) for doubt in doubts)
    exact = solve_ivp(spin, (0, 2.26), [0, 0, 1.0], "DOP853", rtol=1e-10, atol=1e-12).y[2, -1]
    result = gark_fem.converge(problem, 0.007)
    assert result.converged and abs(result.corrected_goal - exact) <= result.error.error_bar


def test_a_far_tail_is_judged_by_its_own_size():
    """Hydrogen passes one cell of oxide in steel. The value is from Laplace's transform.

    The run's goal is −19 times the true one, and yet tiny beside the mean of the state.
    """
    mesh = fd.UnitIntervalMesh(3)
    places = mesh.coordinates.dat.data
    places[:] = np.interp(places, np.linspace(0, 1, 4), np.cumsum([0, 5e-4, 2e-6, 1e-3]))
    V, (x,) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v, t = fd.Function(V), fd.TestFunction(V), fd.Constant(0)
    D, behind = (fd.Function(fd.FunctionSpace(mesh, "DG", 0)) for _ in range(2))
    behind.interpolate(fd.conditional(x > 5.02e-4, 1, 0))
    D.interpolate(fd.conditional(x < 5e-4, 1e-8, 1.9e-16 + 5e-9 * behind))
    problem = gark_fem.Problem(
        u,
        t,
        physics={"diffusion": -D * u.dx(0) * v.dx(0) * fd.dx},
        implicit=["diffusion"],
        bcs=fd.DirichletBC(V, 1e8 * (1 - fd.exp(-t / 200)), 1),
        initial=0,
        goal=gark_fem.Goal(final=behind * u * fd.dx),
        t_span=(0, 2000),
        dt=200,
    )
    result = gark_fem.estimate(problem, limits=gark_fem.Limits(dofs=13))
    assert abs(result.corrected_goal - 0.8771) <= result.error.error_bar
    assert any(isinstance(doubt, UnresolvedState) for doubt in result.error.verdict.doubts)


@pytest.mark.parametrize("method", [None, "imex-gark2"])
def test_a_front_that_the_steps_and_the_cells_both_smear_is_not_taken_for_resolved(method):
    drawn = HARD["draw_hard"](1519)
    result = gark_fem.converge(drawn.source, 0.039, method=method)
    assert result.converged and abs(result.corrected_goal - drawn.exact) < result.error.error_bar


def test_cells_that_were_tested_with_steps_which_miss_a_wave_are_not_trusted():
    """Only an eighth of a step sees the wave at the wall, which dies out within the first cell."""
    V = fd.FunctionSpace(fd.IntervalMesh(2, 20), "CG", 1)
    u, v, t = fd.Function(V), fd.TestFunction(V), fd.Constant(0.0)
    problem = gark_fem.Problem(
        u,
        t,
        physics={"diffusion": -np.pi * u.dx(0) * v.dx(0) * fd.dx},
        implicit=["diffusion"],
        initial=0.0,
        bcs=fd.DirichletBC(V, fd.sin(2 * np.pi * t), 1),
        goal=gark_fem.Goal(peak=gark_fem.PointValue(u, 2.0), window=(4, 6)),
        t_span=(0, 6),
        dt=2.0,
    )
    result = gark_fem.estimate(problem)
    assert any("too coarse a run" in doubt for doubt in result.error.verdict.doubts)
    assert abs(result.corrected_goal - np.exp(-2)) <= result.error.error_bar
