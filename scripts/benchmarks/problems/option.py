"""A European call under Black and Scholes, 1D: a kink off the nodes, and a value at a point."""

import math
from statistics import NormalDist

from firedrake import *

from gark_fem import Goal, PointValue, Problem

SPOT, STRIKE, INTEREST, VOLATILITY, FAR = 103.0, 97.0, 0.04, 0.25, 500.0
UPPER = (math.log(SPOT / STRIKE) + INTEREST) / VOLATILITY + VOLATILITY / 2
DISCOUNTED = STRIKE * math.exp(-INTEREST)
EXACT = SPOT * NormalDist().cdf(UPPER) - DISCOUNTED * NormalDist().cdf(UPPER - VOLATILITY)


def make_mesh(n=20):
    return IntervalMesh(n, FAR)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    (price,) = SpatialCoordinate(mesh)
    return Problem(
        u,
        t,
        physics={
            "volatility": -(VOLATILITY**2) / 2 * u.dx(0) * (price * price * v).dx(0) * dx,
            "drift": INTEREST * (price * u.dx(0) - u) * v * dx,
        },
        implicit=["volatility", "drift"],
        initial=max_value(price - STRIKE, 0),
        bcs=[DirichletBC(V, FAR - STRIKE * exp(-INTEREST * t), 2)],
        goal=Goal(final=PointValue(u, [SPOT])),
        t_span=(0.0, 1.0),
        dt=0.1,
    )
