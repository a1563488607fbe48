"""The benchmark's problems, and small ODEs with exact goals."""

import math
import runpy
from pathlib import Path

import numpy as np

from gark_fem import OdeGoal, OdeProblem

FOLDER = Path(__file__).parents[2] / "scripts" / "benchmarks" / "problems"
FIRST = OdeGoal(final=lambda t, y: y[0])


def benchmark(name):
    """A problem file and its exact goal."""
    path = FOLDER / f"{name}.py"
    return path, runpy.run_path(path)["EXACT"]


def ode(slope, initial=1.0, dt=0.125, **more):
    """y' = slope(t, y) from t = 0 to 1, with the goal y(1)."""
    defaults = {"physics": {"rate": slope}, "goal": FIRST, "t_span": (0.0, 1.0)}
    return OdeProblem(**{**defaults, **more}, initial=np.atleast_1d(initial), dt=dt)


def decay(**more):
    return ode(lambda t, y: -y, **more)


def oscillator(frequency, dt):
    return ode(lambda t, y: frequency * y[::-1] * [-1, 1], [1.0, 0.0], dt, implicit=["rate"])


def flash(width, dt=0.125):
    """A source with unit integral at t = 0.6, on top of decay."""

    def slope(t, y):
        return -y + math.exp(-(((t - 0.6) / width) ** 2)) / (math.sqrt(math.pi) * width)

    return ode(slope, dt=dt), math.exp(-1) + math.exp(-0.4 + width**2 / 4)
