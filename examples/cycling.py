"""A spherical particle of an electrode, charged and discharged between two cut-off voltages.

The voltage follows from how full the surface is. It has no value once the surface is full or empty,
which would happen just after each cut-off. Units are SI, and the concentration is a share of the
largest one.
"""

import numpy as np
from firedrake import *

from gark_fem import Crossing, Event, Goal, PointValue, Problem

RADIUS, DIFFUSIVITY, START, END = 5e-6, 3e-14, 0.2, 8000.0


def make_mesh(n=8):
    return IntervalMesh(n, RADIUS)


def make_problem(mesh, hours=1.0):
    V = FunctionSpace(mesh, "CG", 1)
    c, v, t = Function(V), TestFunction(V), Constant(0.0)
    (r,) = SpatialCoordinate(mesh)
    shell, current = (r / RADIUS) ** 2, Constant(RADIUS / 3 / (3600 * hours))
    sign, top = Constant(1.0), Constant(4.0)
    voltage = PointValue(3.7 + 0.1 * ln(c / (1 - c)), RADIUS)
    full, empty = Crossing(voltage, top, "up"), Crossing(voltage, 3.4, "down")
    return Problem(
        c,
        t,
        mass=shell * c * v * dx,
        physics={
            "diffusion": -DIFFUSIVITY * shell * c.dx(0) * v.dx(0) * dx,
            "current": PointValue(sign * current * v, RADIUS),
        },
        implicit=["diffusion", "current"],
        initial=START,
        events=[Event(when=full, set={sign: -1}), Event(when=empty, set={sign: 1})],
        goal={
            "empty": Goal(time_of=empty),
            "voltage": Goal(value=voltage, at=np.linspace(0, END, 81)),
        },
        parameters={"current": current, "top": top},
        t_span=(0.0, END),
        dt=200.0,
    )
