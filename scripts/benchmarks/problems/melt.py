"""The area of a cooling plate that is still above a limit, 2D: a goal that jumps in u."""

import math

from firedrake import *
from scipy.integrate import quad

from gark_fem import Goal, Problem

LIMIT = 0.25
SHARE = LIMIT * math.e
EDGE = math.asin(SHARE) / math.pi
EXACT = quad(
    lambda y: 1 - 2 * math.asin(min(SHARE / math.sin(math.pi * y), 1)) / math.pi, EDGE, 1 - EDGE
)[0]


def make_mesh(n=8):
    return UnitSquareMesh(n, n)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    x, y = SpatialCoordinate(mesh)
    return Problem(
        u,
        t,
        physics={"diffusion": -inner(grad(u), grad(v)) / (2 * pi**2) * dx},
        implicit=["diffusion"],
        initial=sin(pi * x) * sin(pi * y),
        bcs=[DirichletBC(V, 0, "on_boundary")],
        goal=Goal(final=conditional(u > LIMIT, 1, 0) * dx),
        t_span=(0.0, 1.0),
        dt=0.1,
    )
