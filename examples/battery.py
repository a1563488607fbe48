"""Lithium in a spherical particle of an electrode, under a logged charging current.

Plating begins where the surface fills up, so the goal is the peak of the surface concentration. A
second goal is how much fuller that is than the particle's mean at the end. Units are SI.
"""

import numpy as np
from firedrake import *

from gark_fem import CombinedGoal, Goal, PointValue, Problem, TimeSeries

RADIUS, DIFFUSIVITY, START, END = 5e-6, 3e-14, 5000.0, 1100.0

# A column of a data frame would do as well. The flux is in mol/(m² s), with a row for each second.
TIMES = np.arange(END + 1)
FLUX = 2e-5 * np.exp(-(((TIMES - 500) / 250) ** 2)) * (1 + 0.3 * np.sin(TIMES / 30))


def make_mesh(n=8):
    return IntervalMesh(n, RADIUS)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    c, v, t = Function(V), TestFunction(V), Constant(0.0)
    (r,) = SpatialCoordinate(mesh)
    flux, shell = TimeSeries(t, TIMES, FLUX), (r / RADIUS) ** 2
    surface = Goal(peak=PointValue(c, RADIUS))
    mean = Goal(final=3 * shell * c / RADIUS * dx)
    return Problem(
        c,
        t,
        mass=shell * c * v * dx,
        physics={
            "diffusion": -DIFFUSIVITY * shell * c.dx(0) * v.dx(0) * dx,
            "current": PointValue(flux * v, RADIUS),
        },
        implicit=["diffusion", "current"],
        initial=START,
        goal={
            "surface": surface,
            "excess": CombinedGoal(
                lambda peak, mean: 100 * (peak / mean - 1), peak=surface, mean=mean
            ),
        },
        parameters={"flux": flux},
        t_span=(0.0, END),
        dt=50.0,
    )
