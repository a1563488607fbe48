"""A power package under a load cycle: a die, a thin interface layer, a copper base and three fins.

The goal is the peak temperature at the centre of the die's free face or, with `hottest`, anywhere.
The values are those of a separate code, with graded hexahedra of degree 4 and exact integration in
time.
"""

from firedrake import *
from meshing import glue, label_faces, meshed

from gark_fem import Goal, Maximum, PointValue, Problem, TimeSeries

EXACT, HOTTEST = 88.220, 88.295
MM = 1e-3
DIE, LAYER, BASE, FINS, AIR = 1, 2, 3, 4, 5
CONDUCTIVITY = {DIE: 130, LAYER: 4, BASE: 390, FINS: 200}
CAPACITY = {DIE: 1.63e6, LAYER: 2e6, BASE: 3.45e6, FINS: 2.43e6}


def draw(model):
    def box(*sizes):
        return model.occ.addBox(*(size * MM for size in sizes))

    die, layer = box(5, 10, -1, 10, 10, 0.7), box(5, 10, -0.3, 10, 10, 0.3)
    fins = [box(x, 0, 3, 2, 30, 12) for x in (0, 14, 28)]
    glue(model, [[die], [layer], [box(0, 0, 0, 30, 30, 3)], fins])
    label_faces(model, AIR, lambda low, high: high[2] > MM)


def make_mesh(n=27):
    return meshed(draw, 30 * MM / n)


def make_problem(mesh, degree=1, hottest=False):
    V = FunctionSpace(mesh, "CG", degree)
    T, v, t = Function(V), TestFunction(V), Constant(0.0)
    watts = TimeSeries(t, [0, 2, 3, 4, 5], [40, 5, 60, 0], steps=True)
    physics = {
        "conduction": sum(-k * dot(grad(T), grad(v)) * dx(i) for i, k in CONDUCTIVITY.items()),
        "convection": 250 * (25 - T) * v * ds(AIR),
        "power": watts / (70 * MM**3) * v * dx(DIE),
    }
    return Problem(
        T,
        t,
        mass=sum(c * T * v * dx(i) for i, c in CAPACITY.items()),
        physics=physics,
        implicit=list(physics),
        initial=25,
        goal=Goal(peak=Maximum(T) if hottest else PointValue(T, [10 * MM, 15 * MM, -MM])),
        t_span=(0, 5),
        dt=0.25,
    )
