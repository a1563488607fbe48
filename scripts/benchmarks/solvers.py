"""The chosen linear solver against each candidate. It prints a Markdown table.

usage: scripts/python scripts/benchmarks/solvers.py [MATRIX ...]

A MATRIX is a part and a degree, as in package:3, or a shape, a degree and its cells along an edge,
as in cube:2:12. It is that of the problem's first step. Each candidate's entry is its set-up in
processor seconds, and one solve in milliseconds. The last columns give the solver with which the
choice ends, for so many solves, and its time over that of the best candidate.
"""

# ruff: noqa: E402
import sys
import time
from unittest.mock import patch

ARGUMENTS, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them.

import firedrake as fd
import numpy as np
from tolerance import FOLDER, head, row

from gark_fem import Goal, Problem
from gark_fem.jobs.prepare import unverified
from gark_fem.jobs.running import running
from gark_fem.stepping import Operator, Use, irregular, multiply
from gark_fem.stepping.solving.linear import LinearSolver

KINDS = ("native", "cholmod", "multigrid")
SOLVES = (2, 40, 1000)
MATRICES = [
    *("square:1:128", "square:1:400", "square:4:60", "cube:1:16", "cube:1:36", "cube:2:12"),
    *("cube:4:6", "package:1", "package:2", "package:3", "board:1", "board:2", "board:3"),
    *("casting:1", "casting:2", "casting:3", "bracket:2"),
]
MOST_NATIVE_FLOPS = 5e9  # PETSc's own factorisation is far behind by then, and would take minutes.


def heat(shape, degree, n):
    mesh = fd.UnitSquareMesh(n, n) if shape == "square" else fd.UnitCubeMesh(n, n, n)
    space = fd.FunctionSpace(mesh, "CG", degree)
    u, v = fd.Function(space), fd.TestFunction(space)
    physics = {"conduction": -fd.inner(fd.grad(u), fd.grad(v)) * fd.dx}
    goal = Goal(final=u * fd.dx)
    return Problem(u, fd.Constant(0), physics=physics, goal=goal, t_span=(0, 1), dt=0.03)


def first_step(name):
    """The system, and the summands of its matrix."""
    shape, degree, *cells = (int(k) if k.isdigit() else k for k in name.split(":"))
    if cells:
        first = unverified(heat(shape, degree, *cells), {})
    else:
        first = unverified(FOLDER / f"{shape}.py", {"settings": {"degree": degree}})
    system, h = first.spaces().solvers(0).system, 0.3 * first.grid.sizes[0]
    terms = [(1.0, system.mass), *((-h, k) for k in system.physics.values() if k.degree)]
    return system, [(weight * np.eye(1), k.jacobian(0, system.zeros())) for weight, k in terms]


def timed(system, summands, solves):
    """The seconds of the set-up and of one solve, and the choice.

    A few solves are made. Their right sides are unrelated, so no earlier solution helps.
    """
    operator, sides = Operator(system, 1, summands, Use(solves=solves)), [irregular(system.zeros())]
    while len(sides) < min(solves, 4):
        sides.append(sides[-1].copy())
        sides[-1].array_w[:] = np.sin(99 * sides[-1].array_r)
    clock = [time.process_time()]
    for side in sides:
        operator.solve([multiply(system.metric, side)])
        clock.append(time.process_time())
    each = min(np.diff(clock)[1:])
    return clock[-1] - clock[0] - len(sides) * each, each, operator.solver.choice


def measure(name):
    system, summands = first_step(name)
    chosen = {solves: timed(system, summands, solves) for solves in SOLVES}
    flops, candidates = chosen[SOLVES[-1]][2]._sparsity.fill.flops, {}
    for kind in KINDS[flops > MOST_NATIVE_FLOPS :]:
        with patch.object(LinearSolver, "_kinds", lambda _, kind=kind: [kind]):
            candidates[kind] = timed(system, summands, SOLVES[-1])[:2]
    shown = [
        "{:.2f}, {:.0f}".format(*np.multiply(candidates[k], [1, 1e3])) if k in candidates else ""
        for k in KINDS
    ]
    for solves, (set_up, each, choice) in chosen.items():
        best = min(first + solves * later for first, later in candidates.values())
        shown.append(f"{choice.kind} {(set_up + solves * each) / best:.1f}")
    row(name, f"{system.size:,}", *shown)


if __name__ == "__main__":
    head("matrix", "rows", *KINDS, *(f"{count:,} solves" for count in SOLVES))
    with running():
        for name in ARGUMENTS or MATRICES:
            measure(name)
