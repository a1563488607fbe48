"""The measured and the predicted cost of each linear solver. It prints a Markdown table.

usage: scripts/python scripts/benchmarks/solvers.py

Each entry is the set-up in seconds and one solve in milliseconds, with the prediction in brackets.
The matrix is that of a step of 0.01 of heat conduction; for Jacobi it is the mass matrix. The
predictions for the two iterations include their allowance for risk.
"""

import time

import firedrake as fd
import numpy as np
from tolerance import head, row

from gark_fem import Goal, Problem
from gark_fem.jobs.prepare import prepare
from gark_fem.stepping import Operator, irregular, multiply
from gark_fem.stepping.solving.costs import Task, seconds
from gark_fem.stepping.solving.options import options_of

KINDS = ("native", "cholmod", "mumps", "multigrid", "jacobi")
SIZES = [(2, 1, 128), (2, 1, 400), (2, 4, 90), (3, 1, 10), (3, 1, 23), (3, 2, 11), (3, 4, 6)]


def heat(dimension, degree, n):
    mesh = fd.UnitSquareMesh(n, n) if dimension == 2 else fd.UnitCubeMesh(n, n, n)
    space = fd.FunctionSpace(mesh, "CG", degree)
    u, v = fd.Function(space), fd.TestFunction(space)
    physics = {"conduction": -fd.inner(fd.grad(u), fd.grad(v)) * fd.dx}
    goal = Goal(final=u * fd.dx)
    problem = Problem(u, fd.Constant(0), physics=physics, goal=goal, t_span=(0, 1), dt=1)
    return prepare(problem).spaces().solvers(0).system


def entry(system, kind):
    stiffness = system.physics["conduction"].jacobian(0, system.zeros())
    summands = [(np.eye(1), system.metric), (np.eye(1) * -0.01 * (kind != "jacobi"), stiffness)]
    side, start = multiply(system.metric, irregular(system.zeros())), time.process_time()
    operator = Operator(system, 1, summands, options_of(kind, system, 1, True), symmetric=True)
    operator.solve([side])
    first = time.process_time()
    for _ in range(5):
        operator.solve([side])
    each = (time.process_time() - first) / 5
    task = Task(system.dimension, system.size, stiffness.getInfo()["nz_used"], 1)
    set_up, solve = seconds(kind, task)
    return f"{first - start - each:.2f}, {1e3 * each:.1f} ({set_up:.2f}, {1e3 * solve:.1f})"


if __name__ == "__main__":
    head("dimension", "degree", "rows", *KINDS)
    for dimension, degree, n in SIZES:
        system = heat(dimension, degree, n)
        row(dimension, degree, f"{system.size:,}", *(entry(system, kind) for kind in KINDS))
