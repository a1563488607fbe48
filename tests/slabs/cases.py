"""Meshes that differ from slab to slab, and small problems to run on them."""

from dataclasses import replace

import numpy as np
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    Mesh,
    SpatialCoordinate,
    TestFunction,
    TestFunctions,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    cos,
    dx,
    exp,
    grad,
    inner,
    sin,
    split,
)

from gark_fem import Goal, Problem
from gark_fem.adaptivity.slabs import first_slabs
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.fem.meshes.refinement import refine
from gark_fem.jobs.estimate import run_estimate
from gark_fem.jobs.prepare import prepare
from gark_fem.reliability.policy import Policy


def centres(mesh):
    coordinates = mesh.coordinates
    values = coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    return values[coordinates.cell_node_map().values].mean(axis=1)


def cell_count(mesh):
    return mesh.comm.allreduce(mesh.cell_set.size)


def scattered(base, seed, rounds=2):
    """A third of the cells halved in each round, chosen by position and not by number."""
    mesh, rng = base, np.random.default_rng(seed)
    for _ in range(rounds):
        noise = np.sin(centres(mesh) @ rng.uniform(50, 100, base.geometric_dimension) + seed)
        mesh = refine(mesh, (noise > 0.5).astype(int))
    return mesh


def crooked(mesh):
    """The mesh with its vertices moved, so that no cell is a parallelogram or like another."""
    x = mesh.coordinates.dat.data
    x += 0.3 * x * (1 - x) * np.sin(5 * np.roll(x, 1, axis=-1) + 1)
    return mesh


def on_slabs(problem, base, meshes, **options):
    setup = first_slabs(prepare(problem, mesh=base, **options), len(meshes))
    return replace(setup, meshes=meshes)


def estimate_on(discretization, enrich="h"):
    return run_estimate(discretization, EstimatorChoice("secant", enrich), Policy(calibrate=False))


def flux_free(mesh):
    """Nonlinear diffusion. The goal "mass" is conserved."""
    V = FunctionSpace(mesh, "CG", 1)
    u, v = Function(V), TestFunction(V)
    x = SpatialCoordinate(mesh)[0]
    return Problem(
        u,
        Constant(0.0),
        physics={"diffusion": -0.05 * (1 + u**2) * inner(grad(u), grad(v)) * dx},
        implicit=["diffusion"],
        initial=exp(-10 * (x - 0.3) ** 2),
        goal={"moment": Goal(final=x * u**2 * dx), "mass": Goal(final=u * dx)},
        t_span=(0.0, 0.3),
        dt=0.05,
    )


def coupled(mesh, rate=2.0, bump=0.0):
    """Two fields of different degrees, with a parameter in the mass, the physics and the data."""
    V = FunctionSpace(mesh, "CG", 2) * FunctionSpace(mesh, "CG", 1)
    u, t = Function(V), Constant(0.0)
    (a, b), (p, q) = split(u), TestFunctions(V)
    x = SpatialCoordinate(mesh)[0]
    rate, density = Constant(rate), Function(FunctionSpace(mesh, "CG", 1))
    position = mesh.coordinates.dat.data_ro[:, 0]
    density.dat.data[:] = 1 + position**2 + bump * position
    return Problem(
        u,
        t,
        physics={
            "diffusion": -0.1 * (inner(grad(a), grad(p)) + inner(grad(b), grad(q))) * dx,
            "reaction": rate * (a**2 - b) * (q - p) * dx,
        },
        implicit=["diffusion"],
        mass=(density * a * p + b * q) * dx,
        initial=as_vector([cos(6 * x), 1 + sin(5 * x)]),
        bcs=[DirichletBC(V.sub(0), 1 + rate * t, 1)],
        goal=Goal(final=x * a * b * dx),
        parameters={"rate": rate, "density": density},
        t_span=(0.0, 0.3),
        dt=0.05,
    )


def constrained(mesh):
    """The same with the second field algebraic."""
    problem = coupled(mesh)
    a, p = split(problem.u)[0], TestFunctions(problem.u.function_space())[0]
    return replace(problem, mass=problem.parameters["density"] * a * p * dx)


def three_meshes():
    """A base mesh, and refinements of which none contains another."""
    base = crooked(UnitSquareMesh(4, 4))
    return base, [scattered(base, seed, rounds=1) for seed in (1, 2, 3)]


def bent():
    """A part of an annulus, with quadratic cells."""
    square = UnitSquareMesh(3, 3)
    x, y = SpatialCoordinate(square)
    position = Function(VectorFunctionSpace(square, "CG", 2))
    return Mesh(position.interpolate((1 + x) * as_vector([cos(y), sin(y)])))
