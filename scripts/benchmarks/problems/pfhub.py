"""NIST's PFHub benchmark 7, 2D: a manufactured, rippled Allen-Cahn interface and its energy."""

from firedrake import *

from gark_fem import Goal, Problem

KAPPA = 4e-4
CASE_B = {"kappa": 1.5625e-6}, 7.78786529344e-4  # its settings, and its exact goal
EXACT = 0.0124605844693  # by quadrature of the known solution


def make_mesh(n=16):
    return RectangleMesh(2 * n, n, 1.0, 0.5)


def make_problem(mesh, kappa=KAPPA):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    (x, y), time = SpatialCoordinate(mesh), variable(t)
    height = 0.25 + 0.0075 * time * sin(8 * pi * x) + 0.03 * sin(22 * pi * x + pi * time / 16)
    exact = (1 - tanh((y - height) / sqrt(2 * kappa))) / 2

    def well(eta):
        return -4 * eta * (eta - 1) * (eta - 0.5)

    source = diff(exact, time) - kappa * div(grad(exact)) - well(exact)
    return Problem(
        u,
        t,
        physics={
            "diffusion": -kappa * inner(grad(u), grad(v)) * dx,
            "well": well(u) * v * dx,
            "source": source * v * dx(degree=4),
        },
        implicit=["diffusion"],
        initial=exact,
        bcs=[DirichletBC(V, exact, "on_boundary")],
        goal=Goal(final=(u**2 * (1 - u) ** 2 + kappa / 2 * inner(grad(u), grad(u))) * dx),
        t_span=(0.0, 8.0),
        dt=0.4,
    )
