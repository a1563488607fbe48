"""A standing wave, 1D, P2, as a first-order system that nothing damps."""

import math

from firedrake import *

from gark_fem import Goal, Problem

END = 1.1
EXACT = math.cos(3 * math.pi * END) * 2 / (3 * math.pi)


def make_mesh(n=4):
    return UnitIntervalMesh(n)


def make_problem(mesh):
    V = VectorFunctionSpace(mesh, "CG", 2, dim=2)
    state, t = Function(V), Constant(0.0)
    (u, w), (p, q) = split(state), TestFunctions(V)
    (x,) = SpatialCoordinate(mesh)
    return Problem(
        state,
        t,
        physics={"wave": (w * p - u.dx(0) * q.dx(0)) * dx},
        implicit=["wave"],
        initial=as_vector([sin(3 * pi * x), 0]),
        bcs=[DirichletBC(V, 0, "on_boundary")],
        goal=Goal(final=u * dx),
        t_span=(0.0, END),
        dt=0.1,
    )
