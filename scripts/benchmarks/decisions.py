"""Whether the bars of sensitivities, fits and optima hold, and what fits and sweeps cost.

usage: scripts/python scripts/benchmarks/decisions.py {bars,scatter,costs} [FIRST_SEED COUNT]

Each random problem has two parameters and one reading with a closed form. The right answers come
from that form, by differences and SciPy's optimisers.
"""

import sys
import time
from collections import defaultdict
from types import SimpleNamespace

import firedrake as fd
import numpy as np
from firedrake import Constant, dx, grad, inner
from scipy import optimize, special
from tolerance import head, row

import gark_fem
from gark_fem import CombinedGoal, Goal, OdeGoal, OdeProblem, PointValue, Problem, Sensitivity

PATIENCE = 60


def ode(physics, initial, exact):
    def make(goals, start, size):
        given = {"parameters": dict(zip("ab", start, strict=True)), "t_span": (0, 1)}
        goal = goals(OdeGoal, lambda t, y: y[0], lambda t, y, a: a)
        more = {"implicit": list(physics), "initial": initial, "dt": 1 / size}
        return {"problem": OdeProblem(physics=physics, goal=goal, **given, **more)}

    return make, exact


def pde(mesh_of, arguments, place, exact):
    def make(goals, start, size):
        def make_problem(mesh):
            V = fd.FunctionSpace(mesh, "CG", 1)
            u, v, t, (a, b) = (
                fd.Function(V),
                fd.TestFunction(V),
                Constant(0.0),
                map(Constant, start),
            )
            given = arguments(V, u, v, fd.SpatialCoordinate(mesh), a, b)
            goal = goals(Goal, PointValue(u, place), PointValue(a, place))
            more = {"implicit": list(given["physics"]), "t_span": (0, 1), "dt": 1 / size}
            return Problem(u, t, goal=goal, parameters={"a": a, "b": b}, **given, **more)

        return {"problem": make_problem, "mesh": mesh_of(size)}

    return make, exact


def _column(V, u, v, x, a, b):
    physics = {"dispersion": -a / 50 * u.dx(0) * v.dx(0) * dx, "advection": -u.dx(0) * v * dx}
    return {
        "physics": physics,
        "mass": b * u * v * dx,
        "initial": 0,
        "bcs": fd.DirichletBC(V, 1, 1),
    }


def _breakthrough(t, a, b):
    ahead, behind = ((b / 2 + k * t) / (2 * np.sqrt(a / 50 * b * t)) for k in (-1, 1))
    return (special.erfc(ahead) + np.exp(-(ahead**2)) * special.erfcx(behind)) / 2


def _plate(V, u, v, x, a, b):
    mode = fd.sin(fd.pi * x[0]) * fd.sin(fd.pi * x[1])
    physics = {"conduction": -a / 10 * inner(grad(u), grad(v)) * dx, "heater": b * mode * v * dx}
    return {"physics": physics, "initial": 0, "bcs": fd.DirichletBC(V, 0, "on_boundary")}


def _warming(t, a, b):
    rate = a * np.pi**2 / 5
    return -b * np.expm1(-rate * t) / rate * np.sin(0.3 * np.pi) * np.sin(0.6 * np.pi)


def _front(V, u, v, x, a, b):
    physics = {"diffusion": -u.dx(0) * v.dx(0) * dx, "growth": 6 * a * u * (1 - u) * v * dx}
    return {"physics": physics, "initial": 1 / (1 + b * fd.exp(fd.sqrt(a) * (x[0] - 24))) ** 2}


def _wave(t, a, b):
    return 1 / (1 + b * np.exp(2 * np.sqrt(a) - 5 * a * t)) ** 2


FAMILIES = {
    "reactions": ode(
        {"in": lambda t, y, a: np.array([4, -4]) * a * y[1], "out": lambda t, y, b: [-b * y[0], 0]},
        [0.0, 1.0],
        lambda t, a, b: 4 * a / (4 * a - b) * (np.exp(-b * t) - np.exp(-4 * a * t)),
    ),
    "logistic": ode(
        {"birth": lambda t, y, a: 6 * a * y, "crowding": lambda t, y, a, b: -6 * a * y**2 / b},
        [0.05],
        lambda t, a, b: b / (1 + (20 * b - 1) * np.exp(-6 * a * t)),
    ),
    "ringing": ode(
        {
            "spring": lambda t, y, a: 6 * a * np.array([-y[1], y[0]]),
            "friction": lambda t, y, b: -b * y,
        },
        [1.0, 0.0],
        lambda t, a, b: np.exp(-b * t) * np.cos(6 * a * t),
    ),
    "column": pde(lambda size: fd.IntervalMesh(4 * size, 3.0), _column, 0.5, _breakthrough),
    "plate": pde(lambda size: fd.UnitSquareMesh(size, size), _plate, (0.3, 0.6), _warming),
    "front": pde(lambda size: fd.IntervalMesh(8 * size, 48.0), _front, 26.0, _wave),
}


def sensitivity(make, exact, rng, true, size, rtol):
    when, k = rng.uniform(0.3, 0.9), rng.integers(2)
    move = 1e-3 * np.eye(2)[k]
    near, far = (exact(when, *true + n * move) - exact(when, *true - n * move) for n in (1, 2))
    right = (8 * near - far) / 12e-3

    def goals(kind, reading, _):
        return Sensitivity(kind(value=reading, at=when), "ab"[k])

    result = gark_fem.converge(**make(goals, true, size), rtol=rtol, max_seconds=PATIENCE)
    return result, {"goal": right}


def fit(make, exact, rng, true, size, rtol, noise=None):
    times, noise = np.linspace(0.05, 1, 20), noise or 10 ** rng.uniform(-4, -2)
    data = exact(times, *true) + noise * rng.normal(size=len(times))
    tight = {"jac": "3-point", "xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    right = optimize.least_squares(lambda p: exact(times, *p) - data, true, **tight).x

    def goals(kind, reading, _):
        return kind(value=reading, at=times, measured=data)

    given = make(goals, true * rng.uniform(0.8, 1.25, 2), size)
    result = gark_fem.fit(**given, vary="a=0.1:,b=0.1:", rtol=rtol, max_seconds=PATIENCE)
    return result, dict(zip("ab", right, strict=True))


def optimum(make, exact, rng, true, size, rtol):
    """A reading is to be near a target, and the first parameter near 1."""
    when, weight = rng.uniform(0.4, 0.9), 10 ** rng.uniform(-2, 0)
    target = exact(when, *true)

    def cost(value, a):
        return (value - target) ** 2 + weight * (a - 1) ** 2

    def goals(kind, reading, a):
        return CombinedGoal(cost, value=kind(value=reading, at=when), a=kind(final=a))

    given = make(goals, true, size)
    result = gark_fem.optimize(**given, vary="a=0.2:3", rtol=rtol, max_seconds=PATIENCE)

    def exact_cost(a):
        return cost(exact(when, a, true[1]), a)

    found = result.parameters["a"].value
    right = optimize.minimize_scalar(exact_cost, (0.99 * found, found), tol=1e-12)
    return result, {"a": right.x, "goal": right.fun}


def bars(first=0, count=108):
    runs = defaultdict(list)
    for seed in range(first, first + count):
        rng, kind = np.random.default_rng(seed), (sensitivity, fit, optimum)[seed % 3]
        family = list(FAMILIES)[seed // 3 % len(FAMILIES)]
        true, size, rtol = (
            rng.uniform(0.7, 1.4, 2),
            rng.integers(4, 11),
            10 ** rng.uniform(-4, -1.5),
        )
        start = time.process_time()
        result, right = kind(*FAMILIES[family], rng, true, int(size), rtol)
        ratios = [
            abs(result.goals[k] + result.errors[k].extrapolated - value)
            / result.errors[k].error_bar
            for k, value in right.items()
            if result.errors[k].trusted
        ]
        runs[kind.__name__].append((result.converged, ratios, time.process_time() - start))
        print(seed, kind.__name__, family, *runs[kind.__name__][-1], file=sys.stderr)
    head("kind", "runs", "converged", "trusted bars", "held", "worst miss / bar", "median seconds")
    for name, found in runs.items():
        converged, ratios, seconds = zip(*found, strict=True)
        ratios = np.concatenate(ratios)
        held, worst = (ratios <= 1).sum(), f"{ratios.max():.2f}"
        row(name, len(found), sum(converged), len(ratios), held, worst, f"{np.median(seconds):.1f}")


def scatter(first=0, count=100):
    """Fit the same reactions to fresh noise, with the default tolerance."""
    true, values, errors = np.array([1.1, 0.9]), [], []
    for seed in range(first, first + count):
        result, _ = fit(*FAMILIES["reactions"], np.random.default_rng(seed), true, 10, None, 0.01)
        values.append([each.value for each in result.parameters.values()])
        errors.append([each.standard_error for each in result.parameters.values()])
    head("parameter", "scatter", "mean standard error", "within two standard errors")
    within = (abs(values - true) < 2 * np.array(errors)).mean(axis=0)
    for name, *figures in zip("ab", np.std(values, 0), np.mean(errors, 0), within, strict=True):
        row(name, *(f"{each:.3g}" for each in figures))


def _seconds(job):
    """Return the processor seconds of a job's second run, whose kernels are compiled."""
    job()
    start, result = time.process_time(), job()
    return time.process_time() - start, result


def costs():
    times, true = np.linspace(0.075, 1.5, 20), (0.5, 1.5)

    def make_problem(mesh, a=true[0], b=true[1]):
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, v, a, b = fd.Function(V), fd.TestFunction(V), Constant(a), Constant(b)
        given = _column(V, u, v, None, a, b) | {"parameters": {"a": a, "b": b}, "dt": 0.025}
        goal = Goal(value=PointValue(u, 0.5), at=times, measured=_breakthrough(times, *true))
        more = {"implicit": list(given["physics"]), "t_span": (0, 1.5)}
        return Problem(u, Constant(0.0), goal=goal, **given, **more)

    column = SimpleNamespace(make_mesh=lambda: fd.IntervalMesh(40, 2.0), make_problem=make_problem)
    guess = {"a": 1.0, "b": 1.2}
    fitting, found = _seconds(lambda: gark_fem.fit(column, "a,b", rtol=1e-3, settings=guess))
    worst = np.abs([k.value for k in found.parameters.values()] / np.array(true) - 1).max()
    head("job", "seconds", "compared with", "seconds", "ratio")
    for tol in (1e-3, 1e-4):
        curve, _ = _seconds(lambda tol=tol: gark_fem.converge(column, tol))
        figures = (
            f"{fitting:.1f}",
            f"its curve to {tol:g}",
            f"{curve:.1f}",
            f"{fitting / curve:.2f}",
        )
        row(f"the column's fit, off by {worst:.0e}", *figures)
    head("sweep of", "tol", "seconds", "20 runs", "ratio", "cycles", "cycles of 20 runs")
    for label, problem, name, values, tol in (
        ("the column", column, "a", np.linspace(0.4, 1, 20), 1e-4),
        ("`pendulum`", "pendulum", "angle", np.linspace(0.3, 0.7, 20), 1e-6),
        ("`pendulum`", "pendulum", "angle", np.linspace(0.3, 0.7, 20), 1e-9),
        ("`heated-cavity`", "heated-cavity", "rayleigh", np.geomspace(1e4, 3e4, 20), 2e-5),
    ):
        gark_fem.converge(problem, tol, settings={name: values[0]})
        start, together = time.process_time(), gark_fem.sweep(problem, {name: values}, tol).results
        middle = time.process_time()
        alone = [gark_fem.converge(problem, tol, settings={name: value}) for value in values]
        swept, apart = middle - start, time.process_time() - middle
        assert all(each.converged for each in (*together, *alone))
        cycles = (sum(len(each.cycles) for each in runs) for runs in (together, alone))
        row(label, f"{tol:g}", f"{swept:.1f}", f"{apart:.1f}", f"{swept / apart:.2f}", *cycles)


if __name__ == "__main__":
    {"bars": bars, "scatter": scatter, "costs": costs}[sys.argv[1]](*map(int, sys.argv[2:]))
