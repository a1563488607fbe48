"""Seeded random problems with point sources, peaks, ratios, series and a nonlinear mass.

Each has an exact goal from a cosine series or in closed form.
"""

import firedrake as fd
import numpy as np
from firedrake import Constant, dx, pi
from random_problems import Drawn, diffusion
from scipy.optimize import minimize_scalar

from gark_fem import CombinedGoal, Goal, PointValue, TimeSeries


def source(rng, dimension):
    """A steady point source in a closed box, read at another point or with a smooth weight."""
    k, end = 10 ** rng.uniform(-1.3, -0.3), rng.uniform(0.3, 1.0)
    at, probe = rng.uniform(0.1, 0.4, dimension), rng.uniform(0.6, 0.9, dimension)
    if rng.random() < 0.5:
        return _source(k, end, at, probe)
    exact = np.cos(np.pi * at[0]) * -np.expm1(-k * np.pi**2 * end) / (k * np.pi**2)
    return end, _source_parts(k, at, lambda u, x: fd.cos(pi * x[0]) * u * dx), exact


def _source(k, end, at, probe):
    """The sum of the images of the source, integrated in time."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    times, shifts = end * (1 + nodes) / 2, 2.0 * np.arange(-8, 9)
    kernel = np.ones_like(times)
    for a, b in zip(at, probe, strict=True):
        distances = np.concatenate([b - a + shifts, b + a + shifts])[:, None]
        kernel *= np.exp(-(distances**2) / (4 * k * times)).sum(0) / np.sqrt(4 * np.pi * k * times)
    parts = _source_parts(k, at, lambda u, x: PointValue(u, probe.tolist()))
    return end, parts, float(weights @ kernel * end / 2)


def _source_parts(k, at, goal):
    def parts(u, v, t, x):
        physics = {"diffusion": diffusion(Constant(k), u, v), "well": PointValue(v, at.tolist())}
        return {"physics": physics, "initial": 0, "goal": Goal(final=goal(u, x))}

    return parts


def sink(rng, dimension):
    """The slowest mode of a closed rod that leaks at a point. It is always in one dimension."""
    a, end = rng.uniform(0.2, 0.8), rng.uniform(0.3, 1.0)
    wave = rng.uniform(0.4, 0.9) * np.pi / 2 / max(a, 1 - a)
    left, right = np.cos(wave * a), np.cos(wave * (1 - a))
    leak = 0.3 * wave * (np.tan(wave * a) + np.tan(wave * (1 - a)))

    def parts(u, v, t, x):
        w = Constant(wave)
        sides = fd.cos(w * x[0]) / Constant(left), fd.cos(w * (1 - x[0])) / Constant(right)
        drain = PointValue(-Constant(leak) * u * v, a)
        return {
            "physics": {"diffusion": diffusion(Constant(0.3), u, v), "drain": drain},
            "initial": fd.conditional(x[0] < Constant(a), *sides),
            "goal": Goal(final=u * dx),
        }

    return end, parts, np.exp(-0.3 * wave**2 * end) * leak / 0.3 / wave**2


def peak(rng, dimension, combined=False):
    """One mode, driven into several swings of nearly equal height."""
    k, omega, end = 10 ** rng.uniform(-1, 0), rng.uniform(4, 20), rng.uniform(0.6, 1.2)
    rate, point = k * np.pi**2, rng.uniform(0.05, 0.4, dimension)

    def amplitude(t):
        return ((np.exp(1j * omega * t) - np.exp(-rate * t)) / (rate + 1j * omega)).imag

    times = np.linspace(0, end, 20001)
    best = times[amplitude(times).argmax()]
    bounds = max(best - 1e-4, 0), min(best + 1e-4, end)
    found = minimize_scalar(lambda t: -amplitude(t), bounds=bounds, options={"xatol": 1e-12})
    exact = max(-found.fun, amplitude(end)) * np.cos(np.pi * point[0])

    def parts(u, v, t, x):
        drive = fd.sin(Constant(omega) * t) * fd.cos(pi * x[0]) * v * dx
        goal = Goal(peak=PointValue(u, point.tolist()))
        if combined:
            goal = CombinedGoal(lambda a, b: a / (0.1 + b), a=goal, b=Goal(final=u * u * dx))
        physics = {"diffusion": diffusion(Constant(k), u, v), "drive": drive}
        return {"physics": physics, "initial": 0, "goal": goal}

    return end, parts, exact / (0.1 + amplitude(end) ** 2 / 2 if combined else 1)


def series(rng, dimension):
    """One mode, driven by 5 to 20,000 rows of a smooth signal with some noise."""
    k, end, steps = 10 ** rng.uniform(-1.3, -0.3), rng.uniform(0.5, 1.0), rng.random() < 0.5
    times, rate = np.linspace(0, end, int(10 ** rng.uniform(0.7, 4.3))), k * np.pi**2
    noise = 10 ** rng.uniform(-5, -1) * rng.normal(size=len(times))
    values = np.sin(rng.uniform(1, 9) * times) + noise
    nodes, weights = np.polynomial.legendre.leggauss(8)
    inside = times[:-1, None] + np.diff(times)[:, None] * (1 + nodes) / 2
    read = values[:-1, None] if steps else np.interp(inside, times, values)
    exact = np.diff(times) @ (read * np.exp(rate * (inside - end))) @ weights / 4

    def parts(u, v, t, x):
        drive = TimeSeries(t, times, values, steps) * fd.cos(pi * x[0]) * v * dx
        physics = {"diffusion": diffusion(Constant(k), u, v), "drive": drive}
        return {"physics": physics, "initial": 0, "goal": Goal(final=fd.cos(pi * x[0]) * u * dx)}

    return end, parts, exact


def soil(rng, dimension):
    """The content exp(u) obeys the heat equation, and starts with up to 95% of a mode."""
    k, end, depth = 10 ** rng.uniform(-1.3, -0.5), rng.uniform(0.3, 1.0), rng.uniform(0.2, 0.95)

    def parts(u, v, t, x):
        return {
            "mass": fd.exp(u) * v * dx,
            "physics": {"diffusion": diffusion(Constant(k), fd.exp(u), v)},
            "initial": fd.ln(1 + Constant(depth) * fd.cos(pi * x[0])),
            "goal": Goal(final=u * dx),
        }

    left = depth * np.exp(-k * np.pi**2 * end)
    return end, parts, np.log((1 + np.sqrt(1 - left**2)) / 2)


KINDS = {
    "source": source,
    "sink": sink,
    "peak": peak,
    "ratio": lambda rng, dimension: peak(rng, dimension, combined=True),
    "series": series,
    "soil": soil,
}


def draw_with_sources(seed):
    """Return the problem of a seed. The kinds take turns, and every fourth round is in 2D."""
    rng, (turn, number) = np.random.default_rng(seed), divmod(seed, len(KINDS))
    kind = list(KINDS)[number]
    dimension = 2 if turn % 4 == 3 and kind != "sink" else 1
    cells = int(rng.integers(8, 41) if dimension == 1 else rng.integers(5, 13))
    degree, steps = int(rng.integers(1, 3)), int(rng.integers(8, 31))
    method = str(rng.choice(["imex-gark2", "imex-gark2", "ark4"]))
    return Drawn(kind, dimension, cells, degree, steps, method, *KINDS[kind](rng, dimension))
