"""A logistic front in a cube, on a mesh that is already large.

At t = 1 the goal is 0.14290295, by a cosine series.
"""

from firedrake import *

from gark_fem import Goal, Problem


def make_mesh(n=36):
    return UnitCubeMesh(n, n, n)


def make_problem(mesh, degree=1, steps=20, t_final=1.0):
    V = FunctionSpace(mesh, "CG", degree)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    x = SpatialCoordinate(mesh)
    return Problem(
        u,
        t,
        physics={
            "diffusion": -0.02 * inner(grad(u), grad(v)) * dx,
            "reaction": 5 * u * (1 - u) * v * dx,
        },
        implicit=["diffusion"],
        initial=exp(-20 * dot(x, x)),
        goal=Goal(final=u * dx),
        t_span=(0.0, t_final),
        dt=t_final / steps,
    )
