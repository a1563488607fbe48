"""Barenblatt's solution of u_t = (u²)_xx, 1D, P1, with a kink at its moving edge."""

from firedrake import *

from gark_fem import Goal, Problem

START, END, HEIGHT = 0.1, 1.0, 0.05
_edge = (12 * HEIGHT) ** 0.5
EXACT = END ** (2 / 3) * (HEIGHT * _edge**3 / 3 - _edge**5 / 60)


def make_mesh(n=10):
    return UnitIntervalMesh(n)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    (x,) = SpatialCoordinate(mesh)
    return Problem(
        u,
        t,
        physics={"diffusion": -2 * u * u.dx(0) * v.dx(0) * dx},
        implicit=["diffusion"],
        initial=max_value(HEIGHT - x**2 / (12 * START ** (2 / 3)), 0) / START ** (1 / 3),
        goal=Goal(final=x**2 * u * dx),
        t_span=(START, END),
        dt=0.15,
    )
