"""NAFEMS T4: a steady plate with a hot edge and two cooled ones, in SI units.

The goal is the temperature at (0.6, 0.2). NAFEMS gives 18.3, and a series 18.253757.
"""

from firedrake import *

from gark_fem import Goal, PointValue, SteadyProblem

RIGHT, BOTTOM, TOP = 2, 3, 4


def make_mesh(n=2):
    """The plate has n cells in every 0.2 m."""
    return RectangleMesh(3 * n, 5 * n, 0.6, 1.0)


def make_problem(mesh, degree=1):
    V = FunctionSpace(mesh, "CG", degree)
    T, v, transfer = Function(V), TestFunction(V), Constant(750.0)
    return SteadyProblem(
        T,
        physics={
            "conduction": -52 * inner(grad(T), grad(v)) * dx,
            "convection": -transfer * T * v * ds((RIGHT, TOP)),
        },
        bcs=DirichletBC(V, 100, BOTTOM),
        goal=Goal(final=PointValue(T, (0.6, 0.2))),
        parameters={"transfer": transfer},
        fields=["temperature"],
    )
