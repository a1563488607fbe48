"""Heat with interior penalty DG and Nitsche's boundary terms, 2D."""

import math

from firedrake import *

from gark_fem import Goal, Problem

EXACT = -math.exp(-0.2 * math.pi**2) / math.pi**2


def make_mesh(n=6):
    return UnitSquareMesh(n, n)


def make_problem(mesh):
    V = FunctionSpace(mesh, "DG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    (x, y), n, h = SpatialCoordinate(mesh), FacetNormal(mesh), CellDiameter(mesh)
    between = dot(avg(grad(u)), jump(v, n)) + dot(avg(grad(v)), jump(u, n))
    outside = dot(grad(u), n) * v + dot(grad(v), n) * u
    laplacian = (
        -inner(grad(u), grad(v)) * dx
        + (between - 10 / avg(h) * jump(u) * jump(v)) * dS
        + (outside - 20 / h * u * v) * ds
    )
    return Problem(
        u,
        t,
        physics={"diffusion": 0.1 * laplacian},
        implicit=["diffusion"],
        initial=sin(2 * pi * x) * sin(pi * y),
        goal=Goal(final=x * u * dx),
        t_span=(0.0, 0.4),
        dt=0.04,
    )
