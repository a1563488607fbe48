"""Seeded problems with exact goals, whose first mesh or steps miss the physics.

Every number is a Constant, so that the problems of one kind share their kernels.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import firedrake as fd
import numpy as np
from firedrake import Constant, DirichletBC, dx, grad, inner
from scipy.integrate import solve_ivp
from scipy.special import erfc, erfcx

from gark_fem import Goal, OdeGoal, OdeProblem, PointValue, Problem, SteadyProblem


@dataclass(frozen=True)
class Hard:
    kind: str
    dimension: int
    source: object
    """The problem, or what makes it on any mesh."""
    exact: float


def between(rng, low, high):
    """Return a number whose logarithm is uniformly distributed."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def ode(rng, slope, initial, goal, end, implicit=True):
    options = {"initial": initial, "goal": goal, "t_span": (0.0, end)}
    dt = end / rng.integers(5, 40) if implicit else end / 100
    return OdeProblem(physics={"all": slope}, implicit=["all"] * implicit, dt=dt, **options)


def on_interval(rng, make):
    """Return what calls `make(u, v, x)` on any mesh, with linear elements on a coarse first one."""

    def make_problem(mesh):
        space = fd.FunctionSpace(mesh, "CG", 1)
        return make(fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)[0])

    cells = int(rng.integers(6, 21))
    return SimpleNamespace(make_mesh=lambda: fd.UnitIntervalMesh(cells), make_problem=make_problem)


def ringing(rng):
    """A lightly damped oscillator answers a step."""
    w, decay = between(rng, 50, 400), between(rng, 0.2, 2)
    turn = np.sqrt(w**2 - decay**2)
    exact = 1 - np.exp(-decay) * (np.cos(turn) + decay / turn * np.sin(turn))

    def slope(t, y):
        return [w * y[1], w * (1 - y[0]) - 2 * decay * y[1]]

    return 0, ode(rng, slope, [0.0, 0.0], OdeGoal(final=lambda t, y: y[0]), 1.0), exact


def spiral(rng):
    """A nudge grows into a limit cycle about (1, 1). The goal is 1 plus its radius squared."""
    w, rate, nudge = between(rng, 40, 200), between(rng, 5, 12), between(rng, 1e-3, 1e-2)

    def slope(t, y):
        a, b = y - 1
        gain = rate * (1 - a * a - b * b)
        return [gain * a - w * b, gain * b + w * a]

    goal = OdeGoal(final=lambda t, y: 1 + (y[0] - 1) ** 2 + (y[1] - 1) ** 2)
    exact = 1 + 1 / (1 + (nudge**-2 - 1) * np.exp(-2 * rate))
    return 0, ode(rng, slope, [1 + nudge, 1.0], goal, 1.0), exact


def absorption(rng):
    """The peak of the middle of three species comes early in the first step."""
    fast, slow = between(rng, 200, 3000), between(rng, 1, 5)

    def slope(t, y):
        return [-fast * y[0], fast * y[0] - slow * y[1]]

    exact = (fast / slow) ** (slow / (slow - fast))
    return 0, ode(rng, slope, [1.0, 0.0], OdeGoal(peak=lambda t, y: y[1]), 1.0), exact


def predator(rng):
    """Lotka and Volterra's cycles, in which the errors of the steps nearly cancel."""
    initial, end = [rng.uniform(1, 2), 1.0], rng.uniform(10, 20)

    def slope(t, y):
        return [y[0] * (1.5 - y[1]), y[1] * (y[0] - 3)]

    exact = solve_ivp(slope, (0, end), initial, "DOP853", rtol=1e-12, atol=1e-12).y[0, -1]
    return 0, ode(rng, slope, initial, OdeGoal(final=lambda t, y: y[0]), end, False), exact


def rod(rng):
    """A rod is loaded suddenly at its end. The goal is its mean displacement, plus 1."""
    speed, cells, dt = between(rng, 15, 50), int(rng.integers(6, 21)), 1 / rng.integers(3, 8)
    waves = np.pi * (np.arange(100_000) + 0.5)
    exact = 1.5 - 2 * ((-1.0) ** np.arange(len(waves)) * np.cos(speed * waves) / waves**3).sum()

    def make_problem(mesh):
        space = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)
        z, (a, b), c2 = fd.Function(space), fd.TestFunction(space), Constant(speed**2)
        wave = (z[1] * a - c2 * z[0].dx(0) * b.dx(0)) * dx + c2 * b * fd.ds(2)
        given = {"bcs": DirichletBC(space, 0, 1), "goal": Goal(final=(1 + z[0]) * dx)}
        timed = {"implicit": ["wave"], "t_span": (0, 1), "dt": dt}
        return Problem(z, Constant(0.0), physics={"wave": wave}, **given, **timed)

    source = SimpleNamespace(
        make_mesh=lambda: fd.UnitIntervalMesh(cells), make_problem=make_problem
    )
    return 1, source, exact


def helmholtz(rng):
    """−u″ − k² u = k², with zeros at the ends and k away from resonance."""
    k = np.pi * (2 * int(rng.integers(5, 20)) + rng.uniform(-0.7, 0.7))

    def make(u, v, x):
        physics = {"all": (Constant(k**2) * (1 + u) * v - u.dx(0) * v.dx(0)) * dx}
        bcs = DirichletBC(u.function_space(), 0, "on_boundary")
        return SteadyProblem(u, physics=physics, bcs=bcs, goal=Goal(final=u * dx))

    return 1, on_interval(rng, make), 2 * np.tan(k / 2) / k - 1


def layer(rng):
    """The flux into a thin boundary layer of reaction and diffusion."""
    k = between(rng, 1e2, 1e4)

    def make(u, v, x):
        physics = {"all": -(Constant(k**2) * u * v + u.dx(0) * v.dx(0)) * dx}
        bcs, goal = DirichletBC(u.function_space(), 1, 1), Goal(final=-u.dx(0) * fd.ds(1))
        return SteadyProblem(u, physics=physics, bcs=bcs, goal=goal)

    return 1, on_interval(rng, make), k


def transported(rng, diffusivity, place, initial, inflow):
    """Return the source of a species in a wind of 0.5, which a probe reads at t = 1."""
    dt = 1 / rng.integers(5, 20)

    def make(u, v, x):
        physics = {"all": -(Constant(diffusivity) * v.dx(0) + 0.5 * v) * u.dx(0) * dx}
        bcs, goal = DirichletBC(u.function_space(), inflow, 1), Goal(final=PointValue(u, place))
        timed = {"implicit": ["all"], "initial": initial(x), "t_span": (0, 1), "dt": dt}
        return Problem(u, Constant(0.0), physics=physics, bcs=bcs, goal=goal, **timed)

    return on_interval(rng, make)


def ingress(rng):
    """A front enters, and has just passed the probe. Ogata and Banks give the goal."""
    width = between(rng, 0.015, 0.06)
    place = 0.5 - width * rng.uniform(0, 1)
    behind, mirror = (place - 0.5) / width, (place + 0.5) / width
    exact = (erfc(behind) + np.exp(-(behind**2)) * erfcx(mirror)) / 2
    return 1, transported(rng, width**2 / 4, place, lambda x: 0, 1), exact


def puff(rng):
    """A narrow puff drifts over the probe."""
    width, diffusivity = between(rng, 0.01, 0.04), between(rng, 2e-5, 2e-4)
    spread, offset = np.sqrt(width**2 + 4 * diffusivity), rng.uniform(-0.7, 0.7)

    def initial(x):
        return fd.exp(-(((x - 0.25) / Constant(width)) ** 2))

    source = transported(rng, diffusivity, 0.75 + offset * spread, initial, 0)
    return 1, source, width / spread * np.exp(-(offset**2))


def front(rng, diffusivity, reaction, profile, end):
    """Return the source of a travelling wave, whose goal is the mean of u."""
    dt = end / rng.integers(20, 60)

    def make(u, v, x):
        physics = {
            "diffusion": -Constant(diffusivity) * u.dx(0) * v.dx(0) * dx,
            "reaction": reaction(u) * v * dx,
        }
        timed = {"implicit": ["diffusion"], "initial": profile(x), "t_span": (0, end), "dt": dt}
        return Problem(u, Constant(0.0), physics=physics, goal=Goal(final=u * dx), **timed)

    return on_interval(rng, make)


def bistable(rng):
    """Nagumo's front is thinner than the cells, which pin it."""
    width, start, end = between(rng, 0.003, 0.015), rng.uniform(0.2, 0.4), rng.uniform(30, 60)

    def profile(x):
        return (1 - fd.tanh((x - Constant(start)) / Constant(width))) / 2

    source = front(rng, width**2 / 8, lambda u: u * (1 - u) * (u - 0.3), profile, end)
    return 1, source, start + 0.1 * width * end


def fisher(rng):
    """Ablowitz and Zeppetella's front of Fisher's equation, at which a coarse mesh undershoots."""
    width, start, end = between(rng, 0.012, 0.025), rng.uniform(0.25, 0.35), rng.uniform(8, 14)

    def profile(x):
        return (1 - fd.tanh((x - Constant(start)) / Constant(2 * width))) ** 2 / 4

    source = front(rng, width**2 / 6, lambda u: u * (1 - u), profile, end)
    return 1, source, start + width * (5 * end / 6 - 1)


def checkerboard(rng):
    """Four squares of two conductivities conduct like their geometric mean (Keller and Dykhne)."""
    contrast, cells = between(rng, 3, 30), 2 * int(rng.integers(1, 4))

    def make_problem(mesh):
        space, (x, y) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
        u, v = fd.Function(space), fd.TestFunction(space)
        k = fd.conditional((x - 0.5) * (y - 0.5) > 0, Constant(contrast), 1.0)
        return SteadyProblem(
            u,
            physics={"conduction": -k * inner(grad(u), grad(v)) * dx},
            bcs=[DirichletBC(space, 1, 1), DirichletBC(space, 0, 2)],
            goal=Goal(final=k * inner(grad(u), grad(u)) * dx),
        )

    source = SimpleNamespace(
        make_mesh=lambda: fd.UnitSquareMesh(cells, cells), make_problem=make_problem
    )
    return 2, source, contrast**0.5


KINDS = (
    *(ringing, spiral, absorption, predator, rod, helmholtz),
    *(layer, ingress, puff, bistable, fisher, checkerboard),
)


def draw_hard(seed):
    kind = KINDS[seed % len(KINDS)]
    return Hard(kind.__name__, *kind(np.random.default_rng(seed)))
