"""The goal, its error and the verdict do not depend on how a problem is written down."""

from dataclasses import dataclass
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, div, dx, grad, inner
from pytest import approx

import gark_fem
from gark_fem import Goal, OdeGoal, OdeProblem, PointValue, Problem, SteadyProblem, TimeSeries


@dataclass(frozen=True)
class Writing:
    """The units of length, time and two fields, two origins, a numbering, and a split."""

    length: float = 1.0
    time: float = 1.0
    first: float = 1.0
    second: float = 1.0
    place: float = 0.0
    start: float = 0.0
    seed: int = 0
    share: float = 1.0

    def mesh(self, dimension):
        plain = fd.UnitIntervalMesh(8) if dimension == 1 else fd.UnitSquareMesh(4, 4)
        points, cells = plain.coordinates.dat.data_ro, plain.coordinates.cell_node_map().values
        rng = np.random.default_rng(self.seed)
        order, points = rng.permutation(len(points)), points.reshape(len(points), -1)
        cells, points = rng.permutation(np.argsort(order)[cells]), points[order]
        moved = self.length * (points + self.place)
        return fd.Mesh(fd.mesh.plex_from_cell_list(dimension, cells, moved, fd.COMM_WORLD))

    def when(self, *times):
        return [self.time * (self.start + t) for t in times]

    def split(self, name, term):
        shares = [self.share, 1 - self.share][: 1 + (self.share < 1)]
        return {f"{name} {k}": Constant(share) * term for k, share in enumerate(shares)}


def frame(w, mesh):
    """Return the plain x and t, the time itself, and the plain unit of length and of volume."""
    t, length = Constant(0.0), Constant(w.length)
    x = fd.SpatialCoordinate(mesh) / length - Constant([w.place] * mesh.geometric_dimension)
    volume = Constant(w.length**mesh.geometric_dimension)
    return x, t / Constant(w.time) - Constant(w.start), t, length, volume


def reaction(w):
    mesh = w.mesh(1)
    space, (x, s, t, length, volume) = fd.FunctionSpace(mesh, "CG", 2), frame(w, mesh)
    state, (p, q), rate = (
        fd.Function(space * space),
        fd.TestFunctions(space * space),
        Constant(1 / w.time),
    )
    (u, v), a, b = fd.split(state), Constant(w.first), Constant(w.second)
    feed = TimeSeries(t, w.when(0, 0.5, 0.5, 1), [0, 1, 0, 0])
    physics = {
        "diffusion": -rate * length**2 / 10 * (u.dx(0) * p.dx(0) + v.dx(0) * q.dx(0)) * dx,
        "feed": rate * a * feed * p * dx,
        **w.split("reaction", rate * (u / a) * (v / b) * (b * q - a * p) * dx),
    }
    goal = Goal(
        final=v / b * x[0] / volume * dx,
        running=PointValue(rate * u / a, w.length * (w.place + 0.3)),
    )
    given = {
        "initial": [a * fd.cos(x[0]), b / 2],
        "bcs": fd.DirichletBC(state.function_space().sub(1), b * (1 + s) / 2, "on_boundary"),
    }
    return Problem(
        state,
        t,
        physics=physics,
        implicit=["diffusion"],
        goal=goal,
        t_span=w.when(0, 1),
        dt=w.time / 8,
        **given,
    )


def flow(w, steady=False):
    mesh = w.mesh(2)
    space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    (x, s, t, length, volume), state = frame(w, mesh), fd.Function(space)
    (u, p), (v, q), a, b = (
        fd.split(state),
        fd.TestFunctions(space),
        Constant(w.first),
        Constant(w.second),
    )
    rate, force = Constant(1 / w.time), x[0] * v[1] * (1 if steady else s)
    physics = {
        "stress": rate * (length * a * p / b * div(v) - length**2 * inner(grad(u), grad(v))) * dx,
        "continuity": div(u) * q * dx,
        **w.split("force", rate * (100 * a * force - length / a * inner(grad(u) * u, v)) * dx),
    }
    given = {"physics": physics, "goal": Goal(final=inner(u, u) / a**2 / volume * dx)}
    given["bcs"] = fd.DirichletBC(space.sub(0), 0, "on_boundary")
    if steady:
        return SteadyProblem(state, **given)
    timed = {"mass": inner(u, v) * dx, "t_span": w.when(0, 1), "dt": w.time / 4}
    return Problem(state, t, implicit=["stress", "continuity"], **given, **timed)


def kinetics(w):
    """The second unknown is algebraic."""
    units = np.array([w.first, w.second])

    def slope(t, y, share=1.0):
        a, b = y / units
        return share * units / w.time * [np.cos(t / w.time - w.start) - a * b, b**3 + b - 2 * a]

    shares = [w.share, 1 - w.share][: 1 + (w.share < 1)]
    physics = {
        f"part {k}": lambda t, y, share=share: slope(t, y, share) for k, share in enumerate(shares)
    }
    given = {"initial": units, "mass": [1, 0], "goal": OdeGoal(final=lambda t, y: y[1] / w.second)}
    return OdeProblem(
        physics=physics, implicit=list(physics), t_span=w.when(0, 1), dt=w.time / 8, **given
    )


KINDS = {
    "reaction": reaction,
    "flow": flow,
    "steady": lambda w: flow(w, True),
    "kinetics": kinetics,
}


@cache
def estimated(kind, writing):
    return gark_fem.estimate(KINDS[kind](writing))


def drawn(change, seed):
    rng = np.random.default_rng(seed)
    if change == "units":
        return Writing(*10 ** rng.uniform(-12, 12, 4))
    return Writing(
        place=rng.uniform(-100, 100), start=rng.uniform(-100, 100), seed=seed, share=rng.uniform()
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("change", "seed"), [*(("units", k) for k in range(4)), ("origins", 1)])
def test_nothing_depends_on_units_origins_numbering_or_splitting(kind, change, seed):
    plain, other = estimated(kind, Writing()), estimated(kind, drawn(change, seed))
    assert other.goal == approx(plain.goal, rel=1e-8)
    assert other.error.extrapolated == approx(plain.error.extrapolated, rel=1e-3)
    assert other.error.error_bar == approx(plain.error.error_bar, rel=0.1)
    assert list(map(type, other.error.verdict.doubts)) == list(
        map(type, plain.error.verdict.doubts)
    )
    assert other.warnings == plain.warnings
