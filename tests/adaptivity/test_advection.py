"""`converge` takes advection explicitly where that is cheaper, and only there."""

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx, grad, inner, pi

import gark_fem
from gark_fem import Goal, Problem


def assert_holds(result, exact):
    assert result.converged
    assert abs(result.corrected_goal - exact) <= result.error.error_bar


def burgers(mesh):
    """A wave that steepens and decays, in the closed form of Cole and Hopf."""
    V = fd.FunctionSpace(mesh, "CG", 2)
    u, v, t, (x,) = fd.Function(V), fd.TestFunction(V), fd.Constant(0), fd.SpatialCoordinate(mesh)
    nu = 0.05
    physics = {"viscosity": -nu * u.dx(0) * v.dx(0) * dx, "advection": -u * u.dx(0) * v * dx}
    initial = 4 * pi * nu * fd.sin(2 * pi * x) / (2 + fd.cos(2 * pi * x))
    goal = Goal(final=u**2 * dx)
    return Problem(
        u,
        t,
        physics=physics,
        implicit=list(physics),
        initial=initial,
        goal=goal,
        t_span=(0, 1),
        dt=0.1,
    )


def energy_of_burgers():
    x, size = np.linspace(0, 2 * np.pi, 64, endpoint=False), np.exp(-0.2 * np.pi**2)
    return np.mean((0.2 * np.pi * size * np.sin(x) / (2 + size * np.cos(x))) ** 2)


def test_advection_that_does_not_limit_the_steps_becomes_explicit():
    mesh = fd.PeriodicUnitIntervalMesh(8)
    result = gark_fem.converge(burgers, rtol=1e-5, mesh=mesh)
    assert_holds(result, energy_of_burgers())
    assert result.method == "ark4:explicit=advection"
    assert any("implicit=['viscosity'] in" in change.how for change in result.changes)
    assert gark_fem.solve(burgers, like=result, mesh=mesh).method == result.method


def test_advection_that_proves_unstable_is_implicit_again():
    def stream(mesh):
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, v, t = fd.Function(V), fd.TestFunction(V), fd.Constant(0)
        (x,), speed = fd.SpatialCoordinate(mesh), 1000
        exact = speed + x * fd.sin(3 * t)
        source = 3 * x * fd.cos(3 * t) + exact * fd.sin(3 * t)
        physics = {"advection": (source - u * u.dx(0)) * v * dx}
        goal, bcs = Goal(running=(u - speed) * dx), fd.DirichletBC(V, speed, 1)
        timed = {"implicit": ["advection"], "initial": speed, "t_span": (0, 1), "dt": 0.25}
        return Problem(u, t, physics=physics, bcs=bcs, goal=goal, **timed)

    result = gark_fem.converge(stream, 1e-6, mesh=fd.UnitIntervalMesh(8))
    assert_holds(result, (1 - np.cos(3)) / 6)
    assert any("explicit=advection" in change.what for change in result.changes)
    assert "explicit" not in result.method and result.steps < 200
    assert "implicit=['advection'] in" in result.changes[-1].how


def vortex(mesh, in_constraint):
    """The vortex of Taylor and Green decays between walls that let it slip."""
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    state, (x, y) = fd.Function(Z), pi * fd.SpatialCoordinate(mesh)
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(Z)
    physics = {
        "viscosity": -0.05 * inner(grad(u), grad(v)) * dx,
        "pressure": (p * div(v) + (1 - in_constraint) * div(u) * q) * dx,
        "inertia": (in_constraint * div(u) * q - inner(dot(grad(u), u), v)) * dx,
    }
    return Problem(
        state,
        fd.Constant(0),
        mass=inner(u, v) * dx,
        physics=physics,
        implicit=list(physics),
        initial=[fd.sin(x) * fd.cos(y) / 4, -fd.cos(x) * fd.sin(y) / 4, 0],
        bcs=[fd.DirichletBC(Z.sub(0).sub(k), 0, (2 * k + 1, 2 * k + 2)) for k in (0, 1)],
        goal=Goal(final=inner(u, u) * dx),
        t_span=(0, 1),
        dt=0.25,
    )


def test_a_flow_takes_its_inertia_explicitly_unless_that_holds_the_constraint():
    for in_constraint in (0, 1):
        given = {"mesh": fd.UnitSquareMesh(4, 4), "settings": {"in_constraint": in_constraint}}
        result = gark_fem.converge(vortex, rtol=5e-4, **given)
        assert_holds(result, np.exp(-0.2 * np.pi**2) / 32)
        assert len(result.cycles) > 1
        assert (result.method == "ars443:explicit=inertia") == (not in_constraint)
