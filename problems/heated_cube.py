"""Steady convection in a cube with a hot and a cold side.

The goal is the mean Nusselt number. For the Rayleigh numbers 1e4 and 1e5, Tric, Labrosse and
Betrouni give 2.0542 and 4.3371.
"""

from firedrake import *

from gark_fem import Goal, SteadyProblem

PRANDTL = 0.71


def make_mesh(n=4):
    """The cells are thinner near the walls."""
    mesh = UnitCubeMesh(n, n, n)
    points = mesh.coordinates.dat.data
    points[:] = points * (0.4 + 0.6 * points * (3 - 2 * points))
    return mesh


def make_problem(mesh, rayleigh=1e5, degree=2):
    V, Q = FunctionSpace(mesh, "CG", degree), FunctionSpace(mesh, "CG", degree - 1)
    Z = VectorFunctionSpace(mesh, "CG", degree) * Q * V
    state, ra = Function(Z), Constant(rayleigh)
    (u, p, T), (v, q, s) = split(state), TestFunctions(Z)
    x = SpatialCoordinate(mesh)[0]
    return SteadyProblem(
        state,
        physics={
            "buoyancy": ra * PRANDTL * T * v[2] * dx,
            "inertia": -inner(dot(grad(u), u), v) * dx,
            "viscosity": -PRANDTL * inner(grad(u), grad(v)) * dx,
            "pressure": (p * div(v) + div(u) * q) * dx,
            "heat transport": -(dot(u, grad(T)) * s + inner(grad(T), grad(s))) * dx,
        },
        initial=[0, 0, 0, 0, 1 - x],
        bcs=[DirichletBC(Z.sub(0), 0, "on_boundary"), DirichletBC(Z.sub(2), 1 - x, (1, 2))],
        goal=Goal(final=(u[0] * T - T.dx(0)) * dx),
        parameters={"rayleigh": ra},
        fields=["velocity", "pressure", "temperature"],
    )
