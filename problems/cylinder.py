"""Flow around a cylinder in a channel, steady or from rest.

From Schäfer and Turek. Their case 2D-1 has the drag 5.57953523384, the lift 0.0106189 and the
pressure drop 0.11752016697 (Nabh). In their case 2D-3, the drag is largest at t = 3.93625, where it
is 2.950921575, and the pressure drop at t = 8 is −0.1116 (John).
"""

import numpy as np
from firedrake import *
from firedrake.mesh import plex_from_cell_list
from scipy.spatial import Delaunay

from gark_fem import CombinedGoal, Goal, PointValue, Problem, SteadyProblem, circle

LENGTH, HEIGHT, CENTRE, RADIUS = 2.2, 0.41, np.array([0.2, 0.2]), 0.05
INFLOW, WALLS, CYLINDER = 1, 2, 3

snap = circle(CENTRE, RADIUS, labels=[CYLINDER])


def make_mesh(n=6):
    """Rings of points around the cylinder, inside a lattice with n cells across."""
    xs, ys = LENGTH * np.linspace(0, 1, 4 * n + 1) ** 1.2, np.linspace(0, HEIGHT, n + 1)
    lattice = np.array(np.meshgrid(xs, ys)).reshape(2, -1).T
    around = 4 * n
    radii = RADIUS * (1 + 2 * np.pi / around) ** np.arange(n // 2 + 1)
    turns = (np.arange(around) + np.arange(len(radii))[:, None] / 2) / around
    rings = (radii[:, None] * np.exp(2j * np.pi * turns)).ravel()
    outside = np.linalg.norm(lattice - CENTRE, axis=1) > radii[-1] + HEIGHT / n / 3
    points = np.vstack([CENTRE + np.column_stack([rings.real, rings.imag]), lattice[outside]])
    cells = Delaunay(points).simplices
    mesh = Mesh(plex_from_cell_list(2, cells[cells.max(axis=1) >= around], points, COMM_WORLD))
    x, y = position = SpatialCoordinate(mesh)
    offset, edges = position - as_vector(CENTRE), FunctionSpace(mesh, "HDiv Trace", 0)
    parts = x < 1e-9, y * (HEIGHT - y) < 1e-9, dot(offset, offset) < RADIUS**2
    marks = [Function(edges).interpolate(conditional(part, 1, 0)) for part in parts]
    return RelabeledMesh(mesh, marks, [INFLOW, WALLS, CYLINDER])


def make_problem(mesh, steady=True, goal="drag", t_final=8.0, degree=2):
    """The goal is "drag", "lift" or "drop". In time, the forces are the largest ones."""
    Z = VectorFunctionSpace(mesh, "CG", degree) * FunctionSpace(mesh, "CG", degree - 1)
    state, t, nu = Function(Z), Constant(0.0), Constant(1e-3)
    (u, p), (v, q) = split(state), TestFunctions(Z)
    (_, y), normal = SpatialCoordinate(mesh), FacetNormal(mesh)
    speed = 0.3 if steady else 1.5 * sin(pi * t / 8)
    inflow = as_vector([4 * speed * y * (HEIGHT - y) / HEIGHT**2, 0])
    force = (500 if steady else 20) * (p * normal - nu * dot(grad(u), normal))
    kind = "final" if steady else "peak"
    front, back = (Goal(final=PointValue(p, (x, 0.2))) for x in (0.15, 0.25))
    goals = {
        "drag": Goal(**{kind: force[0] * ds(CYLINDER)}),
        "lift": Goal(**{kind: force[1] * ds(CYLINDER)}),
        "drop": CombinedGoal(lambda front, back: front - back, front=front, back=back),
    }
    shared = {
        "physics": {
            "viscosity": -nu * inner(grad(u), grad(v)) * dx,
            "pressure": (p * div(v) + div(u) * q) * dx,
            "inertia": -inner(dot(grad(u), u), v) * dx,
        },
        "bcs": [DirichletBC(Z.sub(0), inflow, INFLOW), DirichletBC(Z.sub(0), 0, (WALLS, CYLINDER))],
        "goal": goals[goal],
        "parameters": {"viscosity": nu},
        "fields": ["velocity", "pressure"],
    }
    if steady:
        return SteadyProblem(state, **shared)
    return Problem(
        state,
        t,
        mass=inner(u, v) * dx,
        implicit=list(shared["physics"]),
        t_span=(0.0, t_final),
        dt=0.1,
        **shared,
    )
