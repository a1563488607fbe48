"""NAFEMS T3: a steel bar whose end is heated and cooled again, in SI units.

The goal is the temperature at x = 0.08 and t = 32. NAFEMS gives 36.6, and a series 36.603116.
"""

from firedrake import *

from gark_fem import Goal, PointValue, Problem


def make_mesh(n=10):
    return IntervalMesh(n, 0.1)


def make_problem(mesh, t_final=40.0, degree=1):
    V = FunctionSpace(mesh, "CG", degree)
    T, v, t, conductivity = Function(V), TestFunction(V), Constant(0.0), Constant(35.0)
    return Problem(
        T,
        t,
        mass=7200 * 440.5 * T * v * dx,
        physics={"conduction": -conductivity * T.dx(0) * v.dx(0) * dx},
        implicit=["conduction"],
        initial=0,
        bcs=[DirichletBC(V, 0, 1), DirichletBC(V, 100 * sin(pi * t / 40), 2)],
        goal=Goal(value=PointValue(T, 0.08), at=32),
        parameters={"conductivity": conductivity},
        fields=["temperature"],
        t_span=(0.0, t_final),
        dt=2.0,
    )
