"""A cosine bump in a rigid rotation, 2D: explicit upwind DG on squares, with interpolated data."""

import math

from firedrake import *

from gark_fem import Goal, Problem

RADIUS = 0.15
EXACT = RADIUS**2 * (3 * math.pi / 32 - 1 / (2 * math.pi))


def make_mesh(n=10):
    return UnitSquareMesh(n, n, quadrilateral=True)


def make_problem(mesh):
    V = FunctionSpace(mesh, "DQ", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    x, y = SpatialCoordinate(mesh)
    distance = sqrt((x - 0.25) ** 2 + (y - 0.5) ** 2)
    u.interpolate(1 + (1 + cos(pi * min_value(distance / RADIUS, 1))) / 4)
    flow = Function(VectorFunctionSpace(mesh, "CG", 1)).interpolate(as_vector([0.5 - y, x - 0.5]))
    across = dot(flow, FacetNormal(mesh))
    inside = u * div(v * flow) * dx - jump(v) * jump(max_value(across, 0) * u) * dS
    return Problem(
        u,
        t,
        physics={"advection": inside - v * across * conditional(across < 0, 1, u) * ds},
        goal=Goal(final=(u - 1) ** 2 * dx),
        t_span=(0.0, pi / 2),
        dt=pi / 160,
    )
