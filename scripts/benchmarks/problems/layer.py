"""A flow into a wall, 2D. Its boundary layer is a twelfth of the first mesh's cells."""

import math

from firedrake import *

from gark_fem import Goal, Problem

WIDTH = 0.01
EXACT = (1 - math.exp(-2)) * (1 - 2 * WIDTH) / math.pi


def make_mesh(n=8):
    return UnitSquareMesh(n, n)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    x, y = SpatialCoordinate(mesh)
    steady, left = (x - exp((x - 1) / WIDTH)) * sin(pi * y), exp(-2 * t)
    source = 2 * left * steady + (1 - left) * (sin(pi * y) + WIDTH * pi**2 * steady)
    return Problem(
        u,
        t,
        physics={
            "diffusion": -WIDTH * inner(grad(u), grad(v)) * dx,
            "advection": -u.dx(0) * v * dx,
            "source": source * v * dx(degree=6),
        },
        implicit=["diffusion", "advection"],
        initial=0,
        bcs=[DirichletBC(V, 0, "on_boundary")],
        goal=Goal(final=u * dx),
        t_span=(0.0, 1.0),
        dt=0.05,
    )
