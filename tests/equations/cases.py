"""Problems with exact goals, one for each kind of equation."""

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    Measure,
    SpatialCoordinate,
    TestFunction,
    TestFunctions,
    as_vector,
    conditional,
    cos,
    div,
    dot,
    ds,
    dx,
    exp,
    grad,
    inner,
    pi,
    sin,
    split,
)
from scipy.optimize import brentq

from gark_fem import Goal, PointValue, Problem, SteadyProblem


@dataclass(frozen=True)
class Case:
    make_mesh: Callable
    make_problem: Callable
    exact: float


def case(exact, make_mesh):
    return lambda make_problem: Case(make_mesh, make_problem, float(exact))


def rod(n=8, comm=fd.COMM_WORLD):
    return fd.UnitIntervalMesh(n, comm=comm)


def square(n=4, comm=fd.COMM_WORLD):
    return fd.UnitSquareMesh(n, n, comm=comm)


def halves(n=4, comm=fd.COMM_WORLD):
    """The cells have the labels 1 and 2, and the line between them has the label 5."""
    mesh = square(n, comm)
    x, _ = SpatialCoordinate(mesh)
    cells, edges = FunctionSpace(mesh, "DG", 0), FunctionSpace(mesh, "HDiv Trace", 0)
    parts = (cells, x < 0.5), (cells, x > 0.5), (edges, abs(x - 0.5) < 1e-9)
    marks = [Function(space).interpolate(conditional(part, 1, 0)) for space, part in parts]
    return fd.RelabeledMesh(mesh, marks, [1, 2, 5])


@case(0.5 + 0.3 * np.exp(-(np.pi**2) / 20) / -(np.pi**2) * 2, rod)
def soil(mesh):
    """The water content exp(c h) obeys the heat equation in a closed column."""
    V = FunctionSpace(mesh, "CG", 1)
    h, v, t, c = Function(V), TestFunction(V), Constant(0.0), Constant(2.0)
    (x,) = SpatialCoordinate(mesh)
    content = exp(c * h)
    return Problem(
        h,
        t,
        mass=content * v * dx(degree=6),
        physics={"seepage": -0.5 * content.dx(0) * v.dx(0) * dx},
        implicit=["seepage"],
        initial=fd.ln(1 + 0.3 * cos(pi * x)) / 2,
        goal={"moment": Goal(final=x * content * dx), "water": Goal(final=content * dx(degree=6))},
        parameters={"c": c},
        t_span=(0.0, 0.1),
        dt=0.02,
    )


@case(4 / 3 * np.exp(-0.5), rod)
def swelling(mesh):
    """u = e^−t (1 + x²), with a capacity that grows, an explicit loss and moving boundary data."""
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t, rate = Function(V), TestFunction(V), Constant(0.0), Constant(3.0)
    (x,) = SpatialCoordinate(mesh)
    exact, capacity = exp(-t) * (1 + x * x), 1 + rate * t * x
    source = (3 * x - 3 * t * x) * exact - 2 * exp(-t)
    return Problem(
        u,
        t,
        mass=capacity * u * v * dx,
        physics={"diffusion": -u.dx(0) * v.dx(0) * dx, "loss": (source - u) * v * dx},
        implicit=["diffusion"],
        initial=exact,
        bcs=DirichletBC(V, exact * rate / 3, 2),
        goal=Goal(final=u * dx),
        parameters={"rate": rate},
        t_span=(0.0, 0.5),
        dt=0.05,
    )


ODD = np.pi * np.arange(1, 99, 2)


@case((8 / ODD**2 * np.exp(-(ODD**2) / 4 * 0.2)).sum(), rod)
def column(mesh):
    """Terzaghi's column under a sudden load: the pressure jumps to 1, and then p_t = 2 p_xx."""
    Z = FunctionSpace(mesh, "CG", 2) * FunctionSpace(mesh, "CG", 1)
    z, t, storage = Function(Z), Constant(0.0), Constant(0.25)
    (u, p), (v, q) = split(z), TestFunctions(Z)
    return Problem(
        z,
        t,
        mass=(storage * p + u.dx(0)) * q * dx,
        physics={
            "seepage": -p.dx(0) * q.dx(0) * dx,
            "skeleton": (p - 4 * u.dx(0)) * v.dx(0) * dx - 2 * v * ds(2),
        },
        implicit=["seepage", "skeleton"],
        initial=0,
        bcs=[DirichletBC(Z.sub(0), 0, 1), DirichletBC(Z.sub(1), 0, 2)],
        goal=Goal(final=p * dx),
        parameters={"storage": storage},
        t_span=(0.0, 0.1),
        dt=0.01,
    )


def flow(mesh, goal, end=0.5, **changes):
    """A box in which u = cos t (sin y, sin x) and p = (1 + sin 2t) (x − ½)."""
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * FunctionSpace(mesh, "CG", 1)
    z, t, nu = Function(Z), Constant(0.0), Constant(0.1)
    (u, p), (v, q) = split(z), TestFunctions(Z)
    x, y = SpatialCoordinate(mesh)
    shape = as_vector([sin(y), sin(x)])
    force = (0.1 * cos(t) - sin(t)) * shape + cos(t) ** 2 * dot(grad(shape), shape)
    force += as_vector([1 + sin(2 * t), 0])
    goals = {
        "energy": Goal(final=inner(u, u) * dx),
        "pressure": Goal(final=x * p * dx),
        "impulse": Goal(running=p * ds(2)),
    }
    arguments = {
        "mass": inner(u, v) * dx,
        "physics": {
            "stokes": (p * div(v) + div(u) * q - nu * inner(grad(u), grad(v))) * dx,
            "inertia": inner(force - dot(grad(u), u), v) * dx(degree=6),
        },
        "implicit": ["stokes"],
        "initial": [shape, 0],
        "bcs": DirichletBC(Z.sub(0), cos(t) * shape, "on_boundary"),
        "goal": goals[goal],
        "parameters": {"nu": nu},
        "fields": ["u", "p"],
    }
    return Problem(z, t, t_span=(0.0, end), dt=0.1, **arguments | changes)


energy = Case(square, lambda mesh: flow(mesh, "energy"), np.cos(0.5) ** 2 * (1 - np.sin(2) / 2))
pressure = Case(square, lambda mesh: flow(mesh, "pressure"), (1 + np.sin(1)) / 12)
impulse = Case(square, lambda mesh: flow(mesh, "impulse"), (1 + 1 - np.cos(1)) / 4)

# The slowest mode of a layer that exchanges with a store: u = cos(k (1 − y)) e^(−k² t).
WAVE = brentq(lambda k: k * np.sin(k) - k**2 / (k**2 - 1) * np.cos(k), 1.01, 1.57)
STORED = np.cos(WAVE) / (1 - WAVE**2)
DRAINED = STORED * np.exp(-(WAVE**2) / 2)


def _exchange(Z, layer, store, contact, height):
    z, t, rate = Function(Z), Constant(0.0), Constant(1.0)
    (u, s), (v, w) = split(z), TestFunctions(Z)
    return Problem(
        z,
        t,
        mass=u * v * layer + s * w * store,
        physics={
            "diffusion": -inner(grad(u), grad(v)) * layer,
            "exchange": rate * (u - s) * (w - v) * contact,
        },
        implicit=["diffusion", "exchange"],
        initial=[cos(WAVE * (1 - height)), STORED * rate],
        goal=Goal(final=s * store),
        parameters={"rate": rate},
        fields=["layer", "store"],
        t_span=(0.0, 0.5),
        dt=0.1,
    )


@case(DRAINED, rod)
def tank(mesh):
    Z = FunctionSpace(mesh, "CG", 1) * FunctionSpace(mesh, "R", 0)
    return _exchange(Z, dx, dx, ds(1), SpatialCoordinate(mesh)[0])


@case(DRAINED, square)
def wall(mesh):
    surface = fd.Submesh(mesh, 1, 3)
    Z = FunctionSpace(mesh, "CG", 1) * FunctionSpace(surface, "CG", 1)
    contact = Measure("dx", surface, intersect_measures=(Measure("ds", mesh),))
    return _exchange(Z, dx(mesh), dx(surface), contact, SpatialCoordinate(mesh)[1])


@case(np.exp(0.75) * np.cos(0.4), halves)
def neighbours(mesh):
    """Two harmonic fields on half a square each, with a resistance between them."""
    left, right = fd.Submesh(mesh, 2, 1), fd.Submesh(mesh, 2, 2)
    Z = FunctionSpace(left, "CG", 1) * FunctionSpace(right, "CG", 1)
    z, contact = Function(Z), Constant(1.0)
    (a, b), (v, w) = split(z), TestFunctions(Z)
    (x, y), (s, r) = SpatialCoordinate(left), SpatialCoordinate(right)
    between = Measure("ds", left, intersect_measures=(Measure("ds", right),))(5)
    return SteadyProblem(
        z,
        physics={
            "left": -2 * inner(grad(a), grad(v)) * dx(left),
            "right": -inner(grad(b), grad(w)) * dx(right),
            "contact": 2 * contact * (a - b) * (w - v) * between,
        },
        bcs=[
            DirichletBC(Z.sub(0), exp(x) * cos(y) / 2, (1, 3, 4)),
            DirichletBC(Z.sub(1), exp(s) * cos(r), (2, 3, 4)),
        ],
        goal=Goal(final=PointValue(b, (0.75, 0.4))),
        parameters={"contact": contact},
    )


THETA = brentq(lambda theta: theta - np.sqrt(6) * np.cosh(theta / 4), 0, 4)


@case(2 * np.log(np.cosh(THETA / 4)), rod)
def bratu(mesh, heat=3.0, guess=0.0):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, strength = Function(V), TestFunction(V), Constant(heat)
    return SteadyProblem(
        u,
        physics={"diffusion": -u.dx(0) * v.dx(0) * dx, "reaction": strength * exp(u) * v * dx},
        initial=Constant(guess) * sin(pi * SpatialCoordinate(mesh)[0]),
        bcs=DirichletBC(V, 0, "on_boundary"),
        goal=Goal(final=PointValue(u, 0.5)),
        parameters={"heat": strength},
    )


@case(4 / np.pi**2 * np.exp(-(np.pi**2) / 5), square)
def fluxes(mesh, family="RT"):
    """The heat equation with its flux in H(div)."""
    Z = FunctionSpace(mesh, family, 1) * FunctionSpace(mesh, "DG", 0)
    z, t = Function(Z), Constant(0.0)
    (s, p), (v, w) = split(z), TestFunctions(Z)
    x, y = SpatialCoordinate(mesh)
    return Problem(
        z,
        t,
        mass=p * w * dx,
        physics={"heat": (p * div(v) - div(s) * w - inner(s, v)) * dx},
        implicit=["heat"],
        initial=[0, 0, sin(pi * x) * sin(pi * y)],
        goal=Goal(final=p * dx),
        t_span=(0.0, 0.1),
        dt=0.025,
    )


@case(2 / np.pi, square)
def curls(mesh, family="N1curl", degree=1):
    """curl curl E + E = f for E = (sin πy, sin πx), with its tangential part given."""
    V = FunctionSpace(mesh, family, degree)
    E, v, k = Function(V), TestFunction(V), Constant(1.0)
    x, y, *rest = SpatialCoordinate(mesh)
    exact = as_vector([sin(pi * y), sin(pi * x), *[0] * len(rest)])
    return SteadyProblem(
        E,
        physics={
            "curl": -k * inner(fd.curl(E), fd.curl(v)) * dx,
            "rest": inner((1 + pi**2) * exact - E, v) * dx,
        },
        bcs=DirichletBC(V, exact, "on_boundary"),
        goal=Goal(final=E[0] * dx),
        parameters={"k": k},
    )


@case(4 / np.pi**2 * np.exp(-(np.pi**2) / 5), square)
def lumped(mesh):
    V = FunctionSpace(mesh, "KMV", 2)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    x, y = SpatialCoordinate(mesh)
    return Problem(
        u,
        t,
        mass=u * v * dx(scheme="KMV", degree=2),
        physics={"diffusion": -inner(grad(u), grad(v)) * dx},
        implicit=["diffusion"],
        initial=sin(pi * x) * sin(pi * y),
        bcs=DirichletBC(V, 0, "on_boundary"),
        goal=Goal(final=u * dx),
        t_span=(0.0, 0.1),
        dt=0.01,
    )


def gap(estimate):
    """How far the parts are from adding up to reference − goal, relative to that."""
    return abs(estimate.error.total / (estimate.reference_goal - estimate.goal) - 1)


def moments(state):
    """Return integrals that tell each field of a state from a permutation of it."""
    meshes = (part.function_space().mesh() for part in state.subfunctions)
    return [
        fd.assemble(inner(part, part) * exp(SpatialCoordinate(mesh)[0]) * dx(mesh))
        for part, mesh in zip(state.subfunctions, meshes, strict=True)
    ]
