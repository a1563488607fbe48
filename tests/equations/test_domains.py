"""Fields on submeshes and in "R", and the elements that are not Lagrange's."""

from dataclasses import replace
from functools import partial

import firedrake as fd
import numpy as np
import pytest
from equations import cases
from firedrake import COMM_SELF, COMM_WORLD, dx
from pytest import approx

import gark_fem
from gark_fem import InputError
from gark_fem.fem.functions import dump
from gark_fem.fem.meshes.elements import Rows
from gark_fem.fem.meshes.evaluation import evaluation_matrix
from gark_fem.fem.meshes.refinement import refine_uniformly
from gark_fem.stepping import multiply


@pytest.mark.parametrize("case", [cases.tank, cases.wall])
def test_the_budget_splits_by_domain_and_the_degree_rises(case):
    result = gark_fem.estimate(case, enrich="p", calibrate=False)
    domains = result.to_dict()["error"]["domains"]
    assert list(domains) == ["layer", "store"]
    assert sum(domains.values()) == approx(result.error.total - result.error.goal)
    assert result.error.total == approx(case.exact - result.goal, abs=1e-4)
    assert result.degrees == {"layer": 1, "store": int(case is cases.wall)}


def test_the_error_of_a_surface_lies_in_the_cells_that_touch_it():
    problem = cases.wall.make_problem(cases.square())
    surface, s = problem.meshes[1], fd.split(problem.u)[1]
    w, x = fd.TestFunctions(problem.u.function_space())[1], fd.SpatialCoordinate(surface)[0]
    physics = {**problem.physics, "growth": fd.sin(5 * x) * s * w * dx(surface)}
    result = gark_fem.estimate(replace(problem, physics=physics), calibrate=False)
    heights = fd.Function(fd.FunctionSpace(result.mesh, "DG", 0))
    heights.interpolate(fd.SpatialCoordinate(result.mesh)[1])
    erring = abs(result.error.cells("growth")) > 1e-14
    assert heights.dat.data_ro[erring] == approx([1 / 12] * 4)


def test_a_tank_crosses_slabs():
    result = gark_fem.adapt(cases.tank, 1e-5, slabs=2)
    assert result.meshes[0] is not result.meshes[1]
    assert result.goal == approx(cases.tank.exact, abs=1e-5)


def test_what_submeshes_cannot_do_is_refused():
    moved = cases.square()
    moved.coordinates.dat.data[:] *= 2
    with pytest.raises(InputError, match="Submesh does not follow"):
        gark_fem.solve(cases.wall, mesh=moved)
    with pytest.raises(InputError, match="Leave out the slabs"):
        gark_fem.adapt(cases.wall, 1e-3, slabs=2)
    with pytest.raises(InputError, match="on one mesh"):
        gark_fem.estimate(cases.wall, estimator="recovery")


MESHES = {
    "triangle": partial(fd.UnitSquareMesh, 2, 2),
    "square": partial(fd.UnitSquareMesh, 2, 2, quadrilateral=True),
    "tetrahedron": partial(fd.UnitCubeMesh, 1, 1, 1),
}


@pytest.mark.parametrize(
    ("cell", "family", "degree"),
    [
        ("triangle", "BDM", 2),
        ("triangle", "N2curl", 1),
        ("square", "RTCF", 2),
        ("square", "RTCE", 1),
        ("tetrahedron", "RT", 1),
        ("tetrahedron", "N1curl", 2),
    ],
)
def test_prolongation_keeps_a_function_and_interpolation_returns_it(cell, family, degree):
    mesh = MESHES[cell]()
    refinement = refine_uniformly(mesh)
    coarse, fine = (
        fd.Function(fd.FunctionSpace(k, family, degree)) for k in (mesh, refinement.mesh)
    )
    coarse.dat.data[:] = np.random.default_rng(0).normal(size=coarse.dat.data.shape)
    rows = Rows(fine.function_space()), Rows(coarse.function_space())
    prolonged = multiply(evaluation_matrix(*rows, refinement.placements), dump(coarse))
    fine.dat.data[:] = prolonged.array_r
    assert fd.norm(fine) == approx(fd.norm(coarse), rel=1e-10)
    back = evaluation_matrix(*rows[::-1], [each.reversed() for each in refinement.placements])
    assert multiply(back, prolonged).array_r == approx(coarse.dat.data_ro, abs=1e-9)


def test_estimates_refuse_an_element_that_they_cannot_prolong():
    V = fd.FunctionSpace(cases.square(2), "Regge", 0)
    u, v = fd.Function(V), fd.TestFunction(V)
    physics = {"all": fd.inner(fd.Identity(2) - u, v) * dx}
    with pytest.raises(InputError, match="the state has 'Regge'"):
        gark_fem.estimate(
            gark_fem.SteadyProblem(u, physics=physics, goal=gark_fem.Goal(u[0, 0] * dx))
        )


@pytest.mark.parallel(2)
def test_each_kind_on_two_ranks(tmp_path):
    folder = COMM_WORLD.bcast(tmp_path)
    for name in ("soil", "column", "impulse", "tank", "wall", "neighbours", "fluxes", "curls"):
        case = getattr(cases, name)
        shared, alone = (
            gark_fem.estimate(case, mesh=case.make_mesh(comm=comm), calibrate=False, out=out)
            for comm, out in ((COMM_WORLD, folder / name), (COMM_SELF, None))
        )
        assert shared.goal == approx(alone.goal, rel=1e-10), name
        assert shared.error.parts == approx(alone.error.parts, rel=1e-6, abs=1e-12), name
        sizes = [
            result.mesh.comm.allreduce(abs(result.error.cells()).sum())
            for result in (shared, alone)
        ]
        assert sizes[0] == approx(sizes[1], rel=1e-6), name
        assert cases.moments(gark_fem.load(folder / name).state) == approx(
            cases.moments(alone.state)
        )
    for case in (cases.tank, cases.wall, cases.neighbours):
        result = gark_fem.adapt(case, abs(case.exact - gark_fem.solve(case).goal) / 3)
        assert result.converged and abs(case.exact - result.goal) < result.tol
