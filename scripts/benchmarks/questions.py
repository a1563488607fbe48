"""What maxima, curves, times and events cost, beside a plain goal on the same problem.

usage: scripts/python scripts/benchmarks/questions.py

A square plate cools as u = exp(−t) sin(π x) sin(π y). Each goal is converged to 1e-6 twice, and the
second run is timed, so that the kernels are compiled. The identity and the Taylor test are those of
`verify` on the first mesh. It prints a table.
"""

import time

import numpy as np
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    UnitSquareMesh,
    dx,
    grad,
    inner,
    sin,
)
from tolerance import head, row

import gark_fem
from gark_fem import Crossing, Event, Goal, Maximum, PointValue, Problem, Profile

PLACE, TIMES = (0.3, 0.55), np.linspace(0.01, 2, 200)
POINTS = np.linspace((0, 0.1), (0.8, 0.9), 200)


def shape(points):
    return np.sin(np.pi * np.array(points)).prod(axis=-1)


def plates():
    """Yield each kind of question, with its problem and its exact answer."""
    mesh, t, k = UnitSquareMesh(7, 7), Constant(0.0), Constant(0.5 / np.pi**2)
    space = FunctionSpace(mesh, "CG", 1)
    u, v, (x, y) = Function(space), TestFunction(space), SpatialCoordinate(mesh)
    probe, mode, start = PointValue(u, PLACE), sin(np.pi * x) * sin(np.pi * y), shape(PLACE)
    cool, end = Crossing(probe, 0.2 * start, "down"), np.exp(-2)
    kinds = {
        "a final value": (Goal(final=probe), {}, start * end),
        "a final maximum": (Goal(final=Maximum(u)), {}, end),
        "a peak at a point": (Goal(peak=PointValue(t * u, PLACE)), {}, start * np.exp(-1)),
        "a maximum at any time": (Goal(peak=Maximum(t * u)), {}, np.exp(-1)),
        "a value at one time": (Goal(value=probe, at=1.23), {}, start * np.exp(-1.23)),
        "a curve of 200 times": (Goal(value=probe, at=TIMES), {}, start * np.exp(-TIMES)),
        "a profile of 200 points": (Goal(final=Profile(u, POINTS)), {}, shape(POINTS) * end),
        "the time of a crossing": (Goal(time_of=cool), {}, np.log(5)),
        "the time of a peak": (Goal(time_of=Goal(peak=PointValue(t * u, PLACE))), {}, 1.0),
        "an integral until a crossing": (Goal(running=probe), {"until": cool}, 0.8 * start),
        "a value after a reset": (
            Goal(final=probe),
            {"events": [Event(cool, reset=u + 0.2 * mode)]},
            2 * start * end,
        ),
    }
    physics = {"conduction": -k * inner(grad(u), grad(v)) * dx}
    given = {"bcs": DirichletBC(space, 0, "on_boundary"), "parameters": {"k": k}}
    timed = {"implicit": ["conduction"], "initial": mode, "t_span": (0, 2), "dt": 0.1}
    for kind, (goal, more, exact) in kinds.items():
        yield kind, Problem(u, t, physics=physics, goal=goal, **given, **timed, **more), exact


def main():
    head("goal", "miss", "error bar", "cycles", "seconds", "ratio", "identity", "Taylor rate")
    plain = None
    for kind, problem, exact in plates():
        gark_fem.converge(problem, 1e-6)
        start = time.process_time()
        result = gark_fem.converge(problem, 1e-6)
        seconds, checks = time.process_time() - start, gark_fem.verify(problem)
        plain = plain or seconds
        found = result.curves["goal"].corrected if result.curves else result.corrected_goal
        row(
            kind if result.converged else f"{kind} (not converged)",
            f"{np.abs(found - exact).max():.0e}",
            f"{result.error.error_bar:.0e}",
            len(result.cycles),
            f"{seconds:.1f}",
            f"{seconds / plain:.1f}",
            f"{max(each.mismatch for each in checks.identity):.0e}",
            f"{min(each.rate for each in checks.taylor if each.rate):.1f}",
        )


if __name__ == "__main__":
    main()
