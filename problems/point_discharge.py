"""A steady plume from a narrow source in a channel.

From the tests of TELEMAC, with the source of Wallwork, Barral, Ham and Piggott. The goals are the
amounts in two discs downstream. A cosine series gives 0.16141024746 and 0.06884777421.
"""

from firedrake import *

from gark_fem import Goal, SteadyProblem


def make_mesh(n=20):
    return RectangleMesh(5 * n, n, 50, 10)


def make_problem(mesh, degree=1):
    V = FunctionSpace(mesh, "CG", degree)
    c, v = Function(V), TestFunction(V)
    x, y = SpatialCoordinate(mesh)
    source = 100 * exp(-((x - 2) ** 2 + (y - 5) ** 2) / 0.05606388**2)

    def amount(height):
        inside = conditional((x - 20) ** 2 + (y - height) ** 2 < 0.25, 1, 0)
        return Goal(final=inside * c * dx(degree=12))

    return SteadyProblem(
        c,
        physics={
            "advection": -c.dx(0) * v * dx,
            "diffusion": -0.1 * inner(grad(c), grad(v)) * dx,
            "source": source * v * dx(degree=12),
        },
        bcs=DirichletBC(V, 0, 1),
        goal={"aligned": amount(5.0), "offset": amount(7.5)},
    )
