"""A square plate with a cold hole, meshed by Netgen. The solution is e^−t ln(r/R)."""

import math

from firedrake import *
from netgen.occ import OCCGeometry, WorkPlane

from gark_fem import Goal, Problem

RADIUS = 0.4
OVER_THE_SQUARE = 2 * math.log(2) - 6 + math.pi - 4 * math.log(RADIUS)
EXACT = (OVER_THE_SQUARE + math.pi * RADIUS**2 / 2) / math.e


def make_mesh(size=0.4):
    square = WorkPlane().MoveTo(-1, -1).Rectangle(2, 2).Face()
    plate = square - WorkPlane().Circle(0, 0, RADIUS).Face()
    return Mesh(OCCGeometry(plate, dim=2).GenerateMesh(maxh=size))


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 2)
    u, v, t, x = Function(V), TestFunction(V), Constant(0.0), SpatialCoordinate(mesh)
    exact = exp(-t) * ln(dot(x, x) / RADIUS**2) / 2
    return Problem(
        u,
        t,
        physics={"diffusion": -inner(grad(u), grad(v)) * dx, "decay": -u * v * dx},
        implicit=["diffusion", "decay"],
        initial=exact,
        bcs=[DirichletBC(V, exact, (1, 2, 3, 4)), DirichletBC(V, 0, 5)],
        goal=Goal(final=u * dx),
        t_span=(0.0, 1.0),
        dt=0.1,
    )
