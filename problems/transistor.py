"""An amplifier with two transistors, whose singular mass matrix has no zero row.

The goal is the output voltage. The Test Set for IVP Solvers gives 1.236995868091548 at t = 0.2.
"""

import numpy as np

from gark_fem import OdeGoal, OdeProblem

SUPPLY, GAIN = 6.0, 0.99
CONDUCTANCES = np.array([9, 2, 1, 1, 2, 1, 1, 1]) / 9000
VOLTAGES, SHARES = np.zeros((2, 8)), np.zeros((8, 2))  # of the two transistors
for k, base in enumerate((1, 4)):
    VOLTAGES[k, base : base + 2] = np.array([1, -1]) / 0.026
    SHARES[base : base + 3, k] = 1 - GAIN, -1, GAIN


def resistors(t, y):
    signal = 0.1 * np.sin(200 * np.pi * t) / 1000
    return CONDUCTANCES * y - [signal, *(SUPPLY / 9000 * np.array([1, 0, 1, 1, 0, 1, 0]))]


def transistors(t, y, saturation):
    return SHARES @ (saturation * np.expm1(VOLTAGES @ y))


def by_voltages(t, y, saturation):
    return SHARES * (saturation * np.exp(VOLTAGES @ y)) @ VOLTAGES


def make_problem(t_final=0.2):
    mass = np.diag([0, 0, -2e-6, 0, 0, -4e-6, 0, 0])
    for node, capacity in ((0, 1e-6), (3, 3e-6), (6, 5e-6)):
        mass[node : node + 2, node : node + 2] = capacity * np.array([[-1, 1], [1, -1]])
    return OdeProblem(
        physics={"resistors": resistors, "transistors": transistors},
        implicit=["resistors", "transistors"],
        jacobians={"resistors": lambda t, y: np.diag(CONDUCTANCES), "transistors": by_voltages},
        mass=mass,
        initial=[0, 3, 3, 6, 3, 3, 6, 0],
        parameters={"saturation": 1e-6},
        goal=OdeGoal(final=lambda t, y: y[7]),
        t_span=(0.0, t_final),
        dt=2e-4,
    )
