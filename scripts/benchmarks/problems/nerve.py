"""A FitzHugh-Nagumo pulse in a strip, 2D on squares, started by a jump inside a cell."""

from firedrake import *

from gark_fem import Goal, Problem

EXACT = 1.268143  # by finite volumes with the jump on a face, SciPy's Radau, and extrapolation


def make_mesh(n=1):
    return RectangleMesh(10 * n, n, 20.0, 2.0, quadrilateral=True)


def make_problem(mesh):
    V = FunctionSpace(mesh, "CG", 2)
    state, t = Function(V * V), Constant(0.0)
    (voltage, gate), (v, w) = split(state), TestFunctions(V * V)
    x, _ = SpatialCoordinate(mesh)
    return Problem(
        state,
        t,
        physics={
            "conduction": -inner(grad(voltage), grad(v)) * dx,
            "gate": 0.1 * (voltage + 1 - gate / 2) * w * dx,
            "ions": 10 * (voltage - voltage**3 / 3 - gate) * v * dx,
        },
        implicit=["conduction", "gate"],
        initial=[conditional(x < 3.5, 2.0, -1.28791), -0.5758],
        goal=Goal(final=voltage * dx),
        t_span=(0.0, 2.0),
        dt=0.025,
    )
