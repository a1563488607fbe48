"""A bulky iron casting that cools from 900 °C in air: a block with a boss and a pocket.

The goal is its mean temperature after twenty minutes.
"""

from firedrake import *
from meshing import label_faces, meshed

from gark_fem import Goal, Problem

AIR = 1
VOLUME = 0.3 * 0.2 * 0.16 + 0.1 * 0.1 * 0.06 - 0.08 * 0.1 * 0.07


def draw(model):
    occ = model.occ
    block, boss = occ.addBox(0, 0, 0, 0.3, 0.2, 0.16), occ.addBox(0.03, 0.05, 0.16, 0.1, 0.1, 0.06)
    body, _ = occ.fuse([(3, block)], [(3, boss)])
    ((_, solid),), _ = occ.cut(body, [(3, occ.addBox(0.18, 0.05, 0.09, 0.08, 0.1, 0.1))])
    occ.synchronize()
    model.addPhysicalGroup(3, [solid], 1)
    label_faces(model, AIR, lambda low, high: True)


def make_mesh(n=28):
    return meshed(draw, 0.3 / n)


def make_problem(mesh, degree=1):
    V = FunctionSpace(mesh, "CG", degree)
    T, v, t = Function(V), TestFunction(V), Constant(0.0)
    physics = {
        "conduction": -35 * dot(grad(T), grad(v)) * dx,
        "cooling": 150 * (20 - T) * v * ds(AIR),
    }
    return Problem(
        T,
        t,
        mass=4.3e6 * T * v * dx,
        physics=physics,
        implicit=list(physics),
        initial=900,
        goal=Goal(final=T / VOLUME * dx),
        t_span=(0, 1200),
        dt=60,
    )
