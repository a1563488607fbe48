"""A hot block whose faces are suddenly cold, 3D. The data disagree along the boundary."""

import numpy as np
from firedrake import *

from gark_fem import Goal, Problem

END = 0.1
WAVES = np.pi * np.arange(0.5, 50)
EXACT = float((2 / WAVES**2) @ np.exp(-(WAVES**2) * END)) ** 3


def make_mesh(n=3):
    return UnitCubeMesh(n, n, n)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    return Problem(
        u,
        t,
        physics={"conduction": -inner(grad(u), grad(v)) * dx},
        implicit=["conduction"],
        initial=1,
        bcs=[DirichletBC(V, 0, (2, 4, 6))],
        goal=Goal(final=u * dx),
        t_span=(0.0, END),
        dt=0.02,
    )
