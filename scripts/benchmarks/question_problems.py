"""Seeded problems that ask for a maximum, a curve or a time, or that have events.

Their goals are exact, and their first meshes and steps are coarse. Every number is a Constant, so
that the problems of one kind share their kernels.
"""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
from firedrake import Constant, DirichletBC, dx, grad, inner
from hard_problems import Hard, between, ode, on_interval
from scipy.optimize import brentq
from scipy.special import erfc, erfcx

from gark_fem import (
    Crossing,
    Event,
    Goal,
    Maximum,
    OdeGoal,
    OdeProblem,
    PointValue,
    Problem,
    Profile,
    SteadyProblem,
)


def first(t, y):
    return y[0]


def manufactured(rng, solution, region):
    """Return the source of −Δu + u = f on a square, whose goal is the maximum of a known u."""

    def make_problem(mesh):
        space = fd.FunctionSpace(mesh, "CG", 1)
        u, v = fd.Function(space), fd.TestFunction(space)
        exact, normal = solution(*fd.SpatialCoordinate(mesh)), fd.FacetNormal(mesh)
        source = (exact - fd.div(grad(exact))) * v * dx + fd.dot(grad(exact), normal) * v * fd.ds
        physics = {"operator": -(inner(grad(u), grad(v)) + u * v) * dx, "source": source}
        return SteadyProblem(u, physics=physics, goal=Goal(final=Maximum(u, region)))

    cells = int(rng.integers(4, 9))
    return SimpleNamespace(
        make_mesh=lambda: fd.UnitSquareMesh(cells, cells), make_problem=make_problem
    )


def rivals(rng):
    """A wide hill and a narrow one are nearly as high as each other."""
    lead, width = rng.choice([-1, 1]) * between(rng, 1e-3, 0.1), between(rng, 0.03, 0.08)
    hills = (1.0, rng.uniform(0.2, 0.3, 2), 0.12), (1 + lead, rng.uniform(0.7, 0.8, 2), width)

    def solution(x, y):
        return sum(
            Constant(a)
            * fd.exp(-((x - Constant(p)) ** 2 + (y - Constant(q)) ** 2) / Constant(w**2))
            for a, (p, q), w in hills
        )

    return 2, manufactured(rng, solution, dx), max(1.0, 1 + lead)


def ridge(rng):
    """A slanted ridge is nearly level, and is highest on the boundary."""
    rise, slant, width = between(rng, 1e-4, 0.05), rng.uniform(0, 0.4), between(rng, 0.08, 0.3)

    def solution(x, y):
        across = (y - 0.31 - Constant(slant) * x) / Constant(width)
        return (1 + Constant(rise) * x) * fd.exp(-(across**2))

    return 2, manufactured(rng, solution, (dx, fd.ds)[rng.integers(2)]), 1 + rise


def arrived(x, t, diffusivity):
    """Return Ogata and Banks's front, which enters with the speed 0.5."""
    behind, mirror = ((x + sign * 0.5 * t) / np.sqrt(4 * diffusivity * t) for sign in (-1, 1))
    return (erfc(behind) + np.exp(-(behind**2)) * erfcx(mirror)) / 2


def column(rng, diffusivity, goal):
    dt = 1 / rng.integers(5, 20)

    def make(u, v, x):
        physics = {"all": -(Constant(diffusivity) * v.dx(0) + 0.5 * v) * u.dx(0) * dx}
        timed = {"implicit": ["all"], "initial": 0, "t_span": (0, 1), "dt": dt}
        bcs = DirichletBC(u.function_space(), 1, 1)
        return Problem(u, Constant(0.0), physics=physics, bcs=bcs, goal=goal(u), **timed)

    return on_interval(rng, make)


def breakthrough(rng):
    """The curve of a front that passes a probe."""
    diffusivity, place = between(rng, 2e-4, 3e-3), rng.uniform(0.15, 0.35)
    times = np.linspace(0.01, 1, int(rng.integers(20, 200)))
    source = column(rng, diffusivity, lambda u: Goal(value=PointValue(u, place), at=times))
    return 1, source, arrived(place, times, diffusivity)


def profile(rng):
    """The shape of that front at one time."""
    diffusivity, time = between(rng, 2e-4, 3e-3), rng.uniform(0.3, 1)
    points = np.linspace(0, 0.8, int(rng.integers(20, 200)))
    source = column(rng, diffusivity, lambda u: Goal(value=Profile(u, points), at=time))
    return 1, source, arrived(points, time, diffusivity)


def arrival(rng):
    """When that front reaches a level at the probe."""
    diffusivity, place = between(rng, 2e-4, 3e-3), rng.uniform(0.15, 0.35)
    level = between(rng, 0.02, 0.9)
    exact = brentq(lambda t: arrived(place, t, diffusivity) - level, 1e-3, 1, xtol=1e-14)
    source = column(rng, diffusivity, lambda u: Goal(time_of=Crossing(PointValue(u, place), level)))
    return 1, source, exact


def swelling(rng):
    """A growing oscillation reaches a level that one of its hills nearly touches."""
    w, rate, hill = between(rng, 20, 80), between(rng, 0.5, 2), int(rng.integers(0, 2))
    tops = (np.arctan2(w, -rate) + 2 * np.pi * np.arange(3)) / w
    heights = np.exp(rate * tops) * np.sin(w * tops)
    level = heights[hill] * (1 + rng.choice([-1, 1]) * between(rng, 1e-3, 2e-2))
    top = tops[np.argmax(heights > level)]
    exact = brentq(lambda t: np.exp(rate * t) * np.sin(w * t) - level, top - 1.5 / w, top)

    def slope(t, y):
        return [rate * y[0] + w * y[1], rate * y[1] - w * y[0]]

    return 0, ode(rng, slope, [0.0, 1.0], OdeGoal(time_of=Crossing(first, level)), 1.0), exact


def summit(rng):
    """When the middle one of three species peaks, which is early in the first step."""
    fast, slow = between(rng, 20, 1000), between(rng, 1, 5)

    def slope(t, y):
        return [-fast * y[0], fast * y[0] - slow * y[1]]

    goal = OdeGoal(time_of=OdeGoal(peak=lambda t, y: y[1]))
    return 0, ode(rng, slope, [1.0, 0.0], goal, 1.0), np.log(fast / slow) / (fast - slow)


def runaway(rng):
    """A run is ended just before it blows up."""
    rate, hot = between(rng, 0.6, 4), Crossing(first, rng.uniform(2, 9))
    options = {"initial": [0.0], "t_span": (0, 2), "dt": 2 / rng.integers(5, 40), "until": hot}
    physics, implicit = {"all": lambda t, y: rate * np.exp(y)}, ["all"] * int(rng.integers(2))
    problem = OdeProblem(physics=physics, implicit=implicit, goal=OdeGoal(time_of=hot), **options)
    return 0, problem, (1 - np.exp(-hot.level)) / rate


def thermostat(rng):
    """A rod is heated in its first mode, and is kept within a band. The goal is the heat."""
    rate, band = between(rng, 2, 6), between(rng, 0.05, 0.3)
    dt, high, low = 1 / rng.integers(4, 20), 1 + band, 1 - band
    t, on = np.log(2 / (2 - high)) / rate, np.log((2 - low) / (2 - high)) / rate
    heated = t
    while (t := t + np.log(high / low) / rate) < 1:
        heated, t = heated + min(on, 1 - t), t + on

    def make(u, v, x):
        power, probe = Constant(1.0), PointValue(u, 0.5)
        physics = {
            "conduction": -Constant(rate / np.pi**2) * u.dx(0) * v.dx(0) * dx,
            "heater": power * Constant(2 * rate) * fd.sin(np.pi * x) * v * dx,
        }
        events = [
            Event(Crossing(probe, high, "up"), set={power: 0}),
            Event(Crossing(probe, low, "down"), set={power: 1}),
        ]
        given = {"bcs": DirichletBC(u.function_space(), 0, "on_boundary"), "events": events}
        timed = {"implicit": ["conduction"], "initial": 0, "t_span": (0, 1), "dt": dt}
        goal = Goal(running=power * dx(domain=u.function_space().mesh()))
        return Problem(u, Constant(0.0), physics=physics, goal=goal, **given, **timed)

    return 1, on_interval(rng, make), heated


def neuron(rng):
    """A leaky neuron fires many times in each first step. The goal is its mean voltage."""
    rate, drive = between(rng, 5, 40), rng.uniform(1.05, 2)
    period = np.log(drive / (drive - 1)) / rate
    count, rest = divmod(1.0, period)
    exact = drive - (count + drive * (1 - np.exp(-rate * rest))) / rate
    problem = OdeProblem(
        physics={"all": lambda t, y: rate * (drive - y)},
        implicit=["all"],
        initial=[0.0],
        events=[Event(Crossing(first, 1.0, "up"), reset=lambda t, y: [0.0])],
        goal=OdeGoal(running=first),
        t_span=(0, 1),
        dt=1 / rng.integers(3, 20),
    )
    return 0, problem, exact


KINDS = (
    *(rivals, ridge, breakthrough, profile, arrival),
    *(swelling, summit, runaway, thermostat, neuron),
)


def draw_question(seed):
    kind = KINDS[seed % len(KINDS)]
    return Hard(kind.__name__, *kind(np.random.default_rng(seed)))
