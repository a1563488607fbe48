"""The slowest mode of heat on the unit disc or the unit sphere, which the first mesh is not."""

import math

from firedrake import *
from scipy.special import j1, jn_zeros

from gark_fem import Goal, Problem

ROOT, END = jn_zeros(0, 1)[0], 0.2
EXACT = 2 * math.pi * j1(ROOT) / ROOT * math.exp(-(ROOT**2) * END)
ON_THE_SPHERE = 4 * math.pi / 3 * math.exp(-4 * END)


def make_mesh(surface=False):
    return UnitIcosahedralSphereMesh(2) if surface else UnitDiskMesh(2)


def snap(points, label):
    return points / (points**2).sum(axis=1, keepdims=True) ** 0.5


def make_problem(mesh, surface=False):
    V = FunctionSpace(mesh, "CG", 2)
    u, v, x = Function(V), TestFunction(V), SpatialCoordinate(mesh)
    return Problem(
        u,
        Constant(0.0),
        physics={"diffusion": -inner(grad(u), grad(v)) * dx},
        implicit=["diffusion"],
        initial=x[2] if surface else bessel_J(0, ROOT * sqrt(dot(x, x))),
        bcs=[] if surface else [DirichletBC(V, 0, "on_boundary")],
        goal=Goal(final=(u**2 if surface else u) * dx),
        t_span=(0.0, END),
        dt=0.02,
    )
