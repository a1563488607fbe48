"""Stiff kinetics, an ODE: the flame model y' = y² − y³, stopped while it ignites."""

import math

from scipy.special import lambertw

from gark_fem import OdeGoal, OdeProblem

SPARK, END = 0.01, 104.0
_a = 1 / SPARK - 1
EXACT = 1 / (lambertw(_a * math.exp(_a - END)).real + 1)


def make_problem():
    return OdeProblem(
        physics={"burning": lambda t, y: y**2, "cooling": lambda t, y: -(y**3)},
        implicit=["cooling"],
        initial=[SPARK],
        goal=OdeGoal(final=lambda t, y: y[0]),
        t_span=(0.0, END),
        dt=13.0,
    )
