"""Steady flow around a cylinder that crosses a square channel, at the Reynolds number 20.

This is the case 3D-1Z of Schäfer and Turek. Braack and Richter give the drag 6.18533 and the lift
0.009401.
"""

import numpy as np
from firedrake import *
from firedrake.mesh import plex_from_cell_list
from scipy.spatial import Delaunay

from gark_fem import Goal, SteadyProblem, cylinder

LENGTH, HEIGHT, CENTRE, RADIUS = 2.5, 0.41, np.array([0.5, 0.2]), 0.05
INFLOW, WALLS, CYLINDER = 1, 2, 3

snap = cylinder((*CENTRE, 0), (0, 0, 1), RADIUS, labels=[CYLINDER])


def make_mesh(n=3):
    """Rings of points around the cylinder, inside a lattice with n cells across, in n layers."""
    xs = np.interp(np.linspace(0, 1, 3 * n + 1), [0, 2 / 3, 1], [0, 1.1, LENGTH])
    lattice = np.array(np.meshgrid(xs, np.linspace(0, HEIGHT, n + 1))).reshape(2, -1).T
    around = 4 * n
    radii = RADIUS * (1 + 2 * np.pi / around) ** np.arange(n // 2 + 2)
    turns = (np.arange(around) + np.arange(len(radii))[:, None] / 2) / around
    rings = (radii[:, None] * np.exp(2j * np.pi * turns)).ravel()
    is_wall = lattice[:, 1] % HEIGHT == 0
    outside = is_wall | (np.linalg.norm(lattice - CENTRE, axis=1) > radii[-1] + HEIGHT / n / 3)
    # Without these, a corner's pressure would lie in a cell that has no free velocity.
    corners = [(xs[1] / 2, y) for y in (HEIGHT / n / 2, HEIGHT - HEIGHT / n / 2)]
    plane = CENTRE + np.column_stack([rings.real, rings.imag])
    plane = np.vstack([plane, lattice[outside], corners])
    triangles = np.sort(Delaunay(plane).simplices)
    triangles = triangles[triangles[:, 2] >= around]
    prisms = np.hstack([triangles, triangles + len(plane)])
    layer = np.vstack([prisms[:, k : k + 4] for k in range(3)])
    cells = np.vstack([layer + k * len(plane) for k in range(n)])
    heights = np.linspace(0, HEIGHT, n + 1).repeat(len(plane))
    points = np.column_stack([np.tile(plane, (n + 1, 1)), heights])
    mesh = Mesh(plex_from_cell_list(3, cells, points, COMM_WORLD))
    (x, y, z), faces = SpatialCoordinate(mesh), FunctionSpace(mesh, "HDiv Trace", 0)
    on_cylinder = (x - CENTRE[0]) ** 2 + (y - CENTRE[1]) ** 2 < RADIUS**2
    parts = x < 1e-9, y * (HEIGHT - y) * z * (HEIGHT - z) < 1e-12, on_cylinder
    marks = [Function(faces).interpolate(conditional(part, 1, 0)) for part in parts]
    return RelabeledMesh(mesh, marks, [INFLOW, WALLS, CYLINDER])


def make_problem(mesh, goal="drag", degree=2):
    """The goal is "drag" or "lift"."""
    Z = VectorFunctionSpace(mesh, "CG", degree) * FunctionSpace(mesh, "CG", degree - 1)
    state, nu, (_, y, z) = Function(Z), Constant(1e-3), SpatialCoordinate(mesh)
    (u, p), (v, q) = split(state), TestFunctions(Z)
    inflow = as_vector([16 * 0.45 * y * z * (HEIGHT - y) * (HEIGHT - z) / HEIGHT**4, 0, 0])
    normal = FacetNormal(mesh)
    force = 2 / (0.2**2 * 2 * RADIUS * HEIGHT) * (p * normal - nu * dot(grad(u), normal))
    return SteadyProblem(
        state,
        physics={
            "viscosity": -nu * inner(grad(u), grad(v)) * dx,
            "pressure": (p * div(v) + div(u) * q) * dx,
            "inertia": -inner(dot(grad(u), u), v) * dx,
        },
        bcs=[DirichletBC(Z.sub(0), inflow, INFLOW), DirichletBC(Z.sub(0), 0, (WALLS, CYLINDER))],
        goal=Goal(final=force[["drag", "lift"].index(goal)] * ds(CYLINDER)),
        parameters={"viscosity": nu},
        fields=["velocity", "pressure"],
    )
