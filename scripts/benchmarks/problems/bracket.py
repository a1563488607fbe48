"""A steel angle bracket with a fillet and a bore, in linear elasticity, on curved cells.

Its back is clamped, and a pin pulls the bore down with 1 kN. The goal is the bore's mean
deflection, in millimetres.
"""

from firedrake import *
from meshing import label_faces, meshed

from gark_fem import Goal, SteadyProblem

WALL, BORE = 1, 2
YOUNG, POISSON = 210e3, 0.3
RADIUS, THICKNESS, WIDTH = 8, 8, 40


def draw(model):
    occ = model.occ
    block = occ.addBox(0, 0, 0, 70, WIDTH, 50)
    ((_, corner), *_), _ = occ.fuse(
        [(3, occ.addBox(THICKNESS, -1, THICKNESS + 10, 70, WIDTH + 2, 50))],
        [
            (3, occ.addBox(THICKNESS + 10, -1, THICKNESS, 70, WIDTH + 2, 50)),
            (3, occ.addCylinder(THICKNESS + 10, -1, THICKNESS + 10, 0, WIDTH + 2, 0, 10)),
        ],
    )
    bore = occ.addCylinder(52, WIDTH / 2, -1, 0, 0, THICKNESS + 2, RADIUS)
    ((_, solid),), _ = occ.cut([(3, block)], [(3, corner), (3, bore)])
    occ.synchronize()
    model.addPhysicalGroup(3, [solid], 1)
    label_faces(model, WALL, lambda low, high: high[0] < 1)
    label_faces(model, BORE, lambda low, high: low[0] > 40 and high[0] < 65)


def make_mesh(n=35):
    return meshed(draw, 70 / n, order=2)


def make_problem(mesh, degree=2):
    V = VectorFunctionSpace(mesh, "CG", degree)
    u, v = Function(V), TestFunction(V)
    shear, strain = YOUNG / (2 + 2 * POISSON), sym(grad(u))
    stress = 2 * shear * (strain + POISSON / (1 - 2 * POISSON) * tr(strain) * Identity(3))
    area = 2 * pi * RADIUS * THICKNESS
    return SteadyProblem(
        u,
        physics={"stress": -inner(stress, grad(v)) * dx, "load": -1000 / area * v[2] * ds(BORE)},
        bcs=DirichletBC(V, Constant((0, 0, 0)), WALL),
        goal=Goal(final=-u[2] / area * ds(BORE)),
    )
