"""Richards' equation for rain on a column of dry soil, in centimetres and hours.

The soil is that of Celia, Bouloutas and Zarba, with the laws of van Genuchten and Mualem. The
first goal is the mean depth of the added water. The other two must be equal.
"""

from firedrake import *

from gark_fem import Goal, Problem

DRY = -1000.0  # the pressure head at the start


def saturation(head):
    return 1 / sqrt(1 + (0.0335 * head) ** 2)


def content(head):
    return 0.102 + 0.266 * saturation(head)


def conductivity(head):
    return 33.192 * sqrt(saturation(head)) * (1 + 0.0335 * head * saturation(head)) ** 2


def make_mesh(n=40):
    return IntervalMesh(n, 60)


def make_problem(mesh, rain=0.5, t_final=6.0, degree=1):
    V = FunctionSpace(mesh, "CG", degree)
    head, v, t, rate = Function(V), TestFunction(V), Constant(0.0), Constant(rain)
    (depth,) = SpatialCoordinate(mesh)
    dV, added = dx(degree=2 * degree + 2), content(head) - content(DRY)
    flux = conductivity(head) * (1 - head.dx(0))
    return Problem(
        head,
        t,
        mass=content(head) * v * dV,
        physics={
            "seepage": flux * v.dx(0) * dV - conductivity(head) * v * ds(2),
            "rain": rate * v * ds(1),
        },
        implicit=["seepage", "rain"],
        initial=DRY,
        goal={
            "depth": Goal(final=depth * added / Constant(rain * t_final) * dV),
            "stored": Goal(final=added * dV),
            "inflow": Goal(running=rate * ds(1, domain=mesh) - conductivity(head) * ds(2)),
        },
        parameters={"rain": rate},
        t_span=(0.0, t_final),
        dt=0.1,
    )
