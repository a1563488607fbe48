"""Problems with parameters whose goals are known in closed form."""

import firedrake as fd
import numpy as np
from firedrake import Constant, dx, grad, inner, pi, sin

from gark_fem import OdeProblem, Problem


def reactions(goal, a=2.0, b=0.5, **more):
    """A turns into B at the rate a, and B decays at the rate b."""
    arguments = {"initial": [1.0, 0.0], "t_span": (0, 3), "dt": 0.25} | more
    physics = {
        "first": lambda t, y, a: np.array([-1, 1]) * a * y[0],
        "second": lambda t, y, b: np.array([0, -1]) * b * y[1],
    }
    return OdeProblem(physics=physics, parameters={"a": a, "b": b}, goal=goal, **arguments)


def product(t, a=2.0, b=0.5):
    return a / (a - b) * (np.exp(-b * t) - np.exp(-a * t))


def slope(function, x):
    """Return the derivative of an analytic function, by the complex step."""
    return np.imag(function(x + 1e-30j)) / 1e-30


def bar(goal, k=1.0, c=1.0, amount=1.0, wall=0.0, cells=8, dt=0.1):
    """Return a `make_problem` for u = wall + amount sin(πx) exp(−kt / c), and its mesh."""

    def make_problem(mesh, k=k):
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, v, t = fd.Function(V), fd.TestFunction(V), Constant(0.0)
        p = {
            name: Constant(x)
            for name, x in {"k": k, "c": c, "amount": amount, "wall": wall}.items()
        }
        return Problem(
            u,
            t,
            mass=p["c"] * u * v * dx,
            physics={"conduction": -p["k"] / pi**2 * inner(grad(u), grad(v)) * dx},
            implicit=["conduction"],
            initial=p["wall"] + p["amount"] * sin(pi * fd.SpatialCoordinate(mesh)[0]),
            bcs=fd.DirichletBC(V, p["wall"], "on_boundary"),
            goal=goal(u, p),
            parameters=p,
            t_span=(0, 1),
            dt=dt,
        )

    return {"problem": make_problem, "mesh": fd.UnitIntervalMesh(cells)}
