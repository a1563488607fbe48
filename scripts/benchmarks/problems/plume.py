"""A Gaussian puff in a wind, 3D, and its dose at a Gaussian receptor."""

import math

from firedrake import *

from gark_fem import Goal, Problem

DIFFUSIVITY, SPREAD, RECEPTOR, END = 0.02, 0.04, 0.03, 0.5
JOINT = SPREAD + 4 * DIFFUSIVITY * END + RECEPTOR
# This is the integral over all space. Less than 1e-7 of it lies outside the box.
EXACT = math.exp(-END / 2 - 0.01 / JOINT) * (math.pi * SPREAD * RECEPTOR / JOINT) ** 1.5


def make_mesh(n=6):
    return CubeMesh(n, n, n, 1.2)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    x, y, z = SpatialCoordinate(mesh)
    spread = SPREAD + 4 * DIFFUSIVITY * t
    squared = (x - 0.4 - 0.4 * t) ** 2 + (y - 0.6) ** 2 + (z - 0.6) ** 2
    puff = (SPREAD / spread) ** 1.5 * exp(-t / 2 - squared / spread)
    receptor = exp(-((x - 0.6) ** 2 + (y - 0.5) ** 2 + (z - 0.6) ** 2) / RECEPTOR)
    return Problem(
        u,
        t,
        physics={
            "diffusion": -DIFFUSIVITY * inner(grad(u), grad(v)) * dx,
            "wind": -0.4 * u.dx(0) * v * dx,
            "decay": -0.5 * u * v * dx,
        },
        implicit=["diffusion"],
        initial=puff,
        bcs=[DirichletBC(V, puff, "on_boundary")],
        goal=Goal(final=receptor * u * dx(degree=5)),
        t_span=(0.0, END),
        dt=0.05,
    )
