"""A hot rectangle that fits no mesh, 2D, P1, seen through a smooth weight."""

import math

from firedrake import *

from gark_fem import Goal, Problem

LEFT, RIGHT, TOP = 0.13, 0.41, 0.29
EXACT = (
    (math.sin(math.pi * RIGHT) - math.sin(math.pi * LEFT))
    * math.sin(math.pi * TOP)
    * math.exp(-0.1 * math.pi**2)
    / math.pi**2
)


def make_mesh(n=6):
    return UnitSquareMesh(n, n)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    x, y = SpatialCoordinate(mesh)
    return Problem(
        u,
        t,
        physics={"diffusion": -0.1 * inner(grad(u), grad(v)) * dx},
        implicit=["diffusion"],
        initial=conditional(And(And(x > LEFT, x < RIGHT), y < TOP), 1.0, 0.0),
        goal=Goal(final=cos(pi * x) * cos(pi * y) * u * dx),
        t_span=(0.0, 0.5),
        dt=0.125,
    )
