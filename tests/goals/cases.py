"""Problems whose goals are peaks or ratios, or whose data is a point source or a series."""

import firedrake as fd
import numpy as np
from equations.cases import case, rod, square
from firedrake import Constant, dx, grad, inner, pi, sin

from gark_fem import CombinedGoal, Goal, OdeGoal, OdeProblem, PointValue, Problem, TimeSeries


def heat(mesh, arguments):
    """`arguments(u, v, t, x)` returns what differs from u_t = Δu / π², from rest until t = 1."""
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v, t = fd.Function(V), fd.TestFunction(V), Constant(0.0)
    given = {"initial": 0, "t_span": (0, 1), "dt": 0.1}
    given |= arguments(u, v, t, fd.SpatialCoordinate(mesh)[0])
    physics = {"diffusion": -inner(grad(u), grad(v)) / pi**2 * dx, **given.pop("physics", {})}
    return Problem(u, t, physics=physics, implicit=["diffusion"], **given)


def walls(u):
    return fd.DirichletBC(u.function_space(), 0, "on_boundary")


PEAK_TIME = np.log(3) / 2


@case(2 * (np.exp(-PEAK_TIME) - np.exp(-3 * PEAK_TIME)), rod)
def pulse(mesh):
    """u = 2 (e^−t − e^−3t) sin πx."""
    rate = Constant(3.0)
    return heat(
        mesh,
        lambda u, v, t, x: {
            "physics": {"heater": 4 * fd.exp(-rate * t) * sin(pi * x) * v * dx},
            "bcs": walls(u),
            "goal": Goal(peak=PointValue(u, 0.5)),
            "parameters": {"rate": rate},
        },
    )


@case(np.pi / 4 / np.e / (1 - np.exp(-0.5)) * np.pi / 2, rod)
def ratio(mesh):
    """u = e^−t sin πx, with goals of two kinds in a nested function."""

    def arguments(u, v, t, x):
        mean = CombinedGoal(lambda a, b: a / b, a=Goal(final=u * u * dx), b=Goal(final=u * dx))
        early = Goal(running=u * dx, window=(0, 0.5))
        goal = CombinedGoal(lambda mean, early: mean / abs(early), mean=mean, early=early)
        return {"initial": sin(pi * x), "bcs": walls(u), "goal": goal}

    return heat(mesh, arguments)


def _at_the_probe():
    waves = np.arange(400)
    modes = [np.cos(np.pi * waves * a) * np.cos(np.pi * waves * 0.75) for a in (0.3, 0.4)]
    weights = np.outer(*(np.where(waves, 2, 1) * each for each in modes))
    rates = np.add.outer(waves**2, waves**2).clip(1e-4)
    smoothing = np.exp(-((rates / 200**2) ** 4))  # The series converges too slowly without it.
    return (weights * smoothing * 2 * (rates + np.expm1(-rates)) / rates**2).sum()


@case(_at_the_probe(), square)
def well(mesh, probe=1, how="point"):
    """A source of the strength 2t at (0.3, 0.4)."""

    def arguments(u, v, t, x):
        source = PointValue(2 * t * v, (0.3, 0.4))
        if how == "cofunction":
            point = fd.FunctionSpace(fd.VertexOnlyMesh(mesh, [(0.3, 0.4)]), "DG", 0)
            unit = fd.assemble(fd.TestFunction(point) * dx)
            source = fd.Cofunction(u.function_space().dual()).interpolate(unit)
        place = (0.75, 0.75) if probe else (0.3, 0.4)
        goals = {"probe": Goal(final=PointValue(u, place)), "total": Goal(final=u * dx)}
        return {"physics": {"well": source}, "goal": goals}

    return heat(mesh, arguments)


TIMES, VALUES = [0.0, 0.23, 0.41, 0.77, 1.0], [0.0, 2.0, -1.0, 3.0, 1.0]


@case(np.trapezoid(VALUES, TIMES) + 2.0, rod)
def logged(mesh):
    """One series is a flux, and one that jumps is a sink at a vertex. The last one is a weight."""

    def arguments(u, v, t, x):
        flux, gate = TimeSeries(t, TIMES, VALUES), TimeSeries(t, [0, 0.35, 1], [0, 1], steps=True)
        physics = {"flux": flux * v * fd.ds(1), "gate": PointValue(gate * v / 0.325, 0.5)}
        goal = Goal(final=TimeSeries(t, [0, 2], [0, 2]) * u * dx)
        return {"physics": physics, "goal": goal, "parameters": {"flux": flux, "gate": gate}}

    return heat(mesh, arguments)


def ode(slope, goal, **more):
    arguments = {"initial": [0.0], "t_span": (0, 1), "dt": 0.1} | more
    return OdeProblem(physics={"all": slope}, goal=goal, **arguments)


HIGHEST = OdeGoal(peak=lambda t, y: y[0])
