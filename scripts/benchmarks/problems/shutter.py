"""A wall that is hot for a moment, 1D, P2. The problem does not name the jumps."""

import numpy as np
from firedrake import *

from gark_fem import Goal, Problem

OPENS, CLOSES, END = 0.213, 0.227, 0.5
_rates = (np.pi * (np.arange(50) + 0.5)) ** 2
_left = np.exp(-_rates * (END - CLOSES)) - np.exp(-_rates * (END - OPENS))
EXACT = float(np.sum(2 * _left / _rates))


def make_mesh(n=4):
    return UnitIntervalMesh(n)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 2)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    return Problem(
        u,
        t,
        physics={"diffusion": -inner(grad(u), grad(v)) * dx},
        implicit=["diffusion"],
        initial=Constant(0.0),
        bcs=[DirichletBC(V, conditional(And(t > OPENS, t < CLOSES), 1.0, 0.0), 1)],
        goal=Goal(final=u * dx),
        t_span=(0.0, END),
        dt=0.1,
    )
