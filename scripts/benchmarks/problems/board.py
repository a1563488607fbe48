"""A circuit board that warms up: two copper planes of 70 µm on glass epoxy, with a chip on top.

The cells in the copper are some 25 times as wide as they are thick, and copper conducts 1,300 times
as well as the epoxy. The goal is the chip's mean temperature rise after a minute.
"""

from firedrake import *
from meshing import glue, label_faces, meshed

from gark_fem import Goal, Problem

MM = 1e-3
CHIP, COPPER, EPOXY, AIR = 1, 2, 3, 4
CONDUCTIVITY = {CHIP: 20, COPPER: 390, EPOXY: 0.3}
CAPACITY = {CHIP: 1.8e6, COPPER: 3.45e6, EPOXY: 2e6}
CHIP_VOLUME = 200 * MM**3


def draw(model):
    def box(*sizes):
        return model.occ.addBox(*(size * MM for size in sizes))

    planes = [box(0, 0, z, 80, 50, 0.07) for z in (0, 1.53)]
    glue(model, [[box(20, 15, 1.6, 10, 10, 2)], planes, [box(0, 0, 0.07, 80, 50, 1.46)]])
    label_faces(model, AIR, lambda low, high: True)


def make_mesh(n=44):
    return meshed(draw, 80 * MM / n)


def make_problem(mesh, degree=1):
    V = FunctionSpace(mesh, "CG", degree)
    T, v, t = Function(V), TestFunction(V), Constant(0.0)
    physics = {
        "conduction": sum(-k * dot(grad(T), grad(v)) * dx(i) for i, k in CONDUCTIVITY.items()),
        "convection": -12 * T * v * ds(AIR),
        "power": 2 / CHIP_VOLUME * v * dx(CHIP),
    }
    return Problem(
        T,
        t,
        mass=sum(c * T * v * dx(i) for i, c in CAPACITY.items()),
        physics=physics,
        implicit=list(physics),
        goal=Goal(final=T / CHIP_VOLUME * dx(CHIP)),
        t_span=(0, 60),
        dt=3,
    )
