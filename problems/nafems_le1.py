"""NAFEMS LE1: an elliptic membrane that is pulled at its rim, in metres and megapascals.

It is a quarter of a ring in plane stress. The goal is σ_yy at (2, 0), for which NAFEMS gives 92.7.
"""

import numpy as np
from firedrake import *

from gark_fem import Goal, PointValue, SteadyProblem

INNER, OUTER, X_AXIS, Y_AXIS = 1, 2, 3, 4
SEMI_AXES = {INNER: np.array([2.0, 1.0]), OUTER: np.array([3.25, 2.75])}
YOUNG, POISSON, PULL = 210e3, 0.3, 10.0


def snap(points, label):
    """Move the points of an ellipse onto it, along the rays from its centre."""
    if label not in SEMI_AXES:
        return points
    return points / np.linalg.norm(points / SEMI_AXES[label], axis=1, keepdims=True)


def make_mesh(n=4):
    """A rectangle with n cells across, bent into the ring."""
    mesh = UnitSquareMesh(n, 2 * n)
    across, along = mesh.coordinates.dat.data_ro.T[:, :, None]
    semi_axes = (1 - across) * SEMI_AXES[INNER] + across * SEMI_AXES[OUTER]
    angles = np.pi / 2 * along
    mesh.coordinates.dat.data[:] = semi_axes * np.hstack([np.cos(angles), np.sin(angles)])
    return mesh


def stress(u):
    strain = sym(grad(u))
    return YOUNG / (1 - POISSON**2) * ((1 - POISSON) * strain + POISSON * tr(strain) * Identity(2))


def make_problem(mesh, degree=2):
    V = VectorFunctionSpace(mesh, "CG", degree)
    u, v = Function(V), TestFunction(V)
    return SteadyProblem(
        u,
        physics={
            "elasticity": -inner(stress(u), grad(v)) * dx,
            "pull": PULL * dot(FacetNormal(mesh), v) * ds(OUTER),
        },
        bcs=[DirichletBC(V.sub(1), 0, X_AXIS), DirichletBC(V.sub(0), 0, Y_AXIS)],
        goal=Goal(final=PointValue(stress(u)[1, 1], (2.0, 0.0))),
    )
