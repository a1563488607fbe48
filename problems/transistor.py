"""An amplifier with two transistors, whose singular mass matrix has no zero row.

The goal is the output voltage. The Test Set for IVP Solvers gives 1.236995868091548 at t = 0.2.
"""

import numpy as np

from gark_fem import OdeGoal, OdeProblem

SUPPLY, GAIN = 6.0, 0.99


def resistors(t, y):
    currents = np.array([9, 2, 1, 1, 2, 1, 1, 1]) * y - SUPPLY * np.array([0, 1, 0, 1, 1, 0, 1, 0])
    currents[0] -= 0.9 * np.sin(200 * np.pi * t)
    return currents / 9000


def transistors(t, y, saturation):
    first, second = saturation * np.expm1(np.array([y[1] - y[2], y[4] - y[5]]) / 0.026)
    shares = np.array([1 - GAIN, -1, GAIN])  # of the base, the emitter and the collector
    return [0, *(first * shares), *(second * shares), 0]


def make_problem(t_final=0.2):
    mass = np.diag([0, 0, -2e-6, 0, 0, -4e-6, 0, 0])
    for node, capacity in ((0, 1e-6), (3, 3e-6), (6, 5e-6)):
        mass[node : node + 2, node : node + 2] = capacity * np.array([[-1, 1], [1, -1]])
    return OdeProblem(
        physics={"resistors": resistors, "transistors": transistors},
        implicit=["resistors", "transistors"],
        mass=mass,
        initial=[0, 3, 3, 6, 3, 3, 6, 0],
        parameters={"saturation": 1e-6},
        goal=OdeGoal(final=lambda t, y: y[7]),
        t_span=(0.0, t_final),
        dt=2e-4,
    )
