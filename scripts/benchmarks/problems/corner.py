"""A re-entrant corner, 2D: u = exp(−t) r^(2/3) sin(2θ/3) on an L-shaped domain."""

import math

import numpy as np
from firedrake import *
from firedrake.mesh import plex_from_cell_list
from scipy.integrate import quad

from gark_fem import Goal, Problem


def _ray(angle):
    reach = 1 / max(abs(math.cos(angle)), abs(math.sin(angle)))
    return 3 / 8 * reach ** (8 / 3) * math.sin(2 * angle / 3)


SHAPE = sum(quad(_ray, k * math.pi / 4, (k + 1) * math.pi / 4)[0] for k in range(6))
EXACT = math.exp(-0.5) * SHAPE


def make_mesh(n=1):
    """`n` is a power of two."""
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)]
    cells = [(0, k, k + 1) for k in range(1, 7)]
    mesh = Mesh(plex_from_cell_list(2, cells, np.array(points, dtype=float), COMM_WORLD))
    return MeshHierarchy(mesh, n.bit_length() - 1)[-1] if n > 1 else mesh


def make_problem(mesh, degree=2):
    V = FunctionSpace(mesh, "CG", degree)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    x, y = SpatialCoordinate(mesh)
    angle = 3 * pi / 4 + atan2(-x - y, y - x)  # its cut lies in the missing quadrant
    exact = exp(-t) * (x**2 + y**2) ** (1 / 3) * sin(2 * angle / 3)
    return Problem(
        u,
        t,
        physics={"diffusion": -inner(grad(u), grad(v)) * dx, "decay": -u * v * dx},
        implicit=["diffusion", "decay"],
        initial=exact,
        bcs=[DirichletBC(V, exact, "on_boundary")],
        goal=Goal(final=u * dx),
        t_span=(0.0, 0.5),
        dt=0.125,
    )
