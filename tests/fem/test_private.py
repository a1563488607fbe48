"""What we assume of Firedrake's private interface, and of petsc4py."""

import numpy as np
from firedrake import (
    Cofunction,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    MeshHierarchy,
    SpatialCoordinate,
    TestFunction,
    UnitIntervalMesh,
    UnitSquareMesh,
    assemble,
    avg,
    dS,
    ds,
    dx,
)
from firedrake.assemble import get_assembler
from firedrake.mg.utils import get_level
from pytest import approx

from gark_fem.fem import private
from gark_fem.fem.functions import dump
from gark_fem.fem.meshes.refinement import refine, refine_uniformly


def test_constants_that_become_numbers_are_noticed():
    frozen, symbolic, evaluate = Constant(2.0), Constant(3.0), Constant.evaluate
    with private.evaluated_constants() as seen:
        assert float(4 * frozen) == 8.0
        _ = 4 * symbolic
    assert [constant is frozen for constant in seen] == [True]
    assert Constant.evaluate is evaluate


def test_boundary_data_comes_back_as_it_was_given():
    V = FunctionSpace(UnitIntervalMesh(2), "CG", 1)
    data = 2 * Constant(1.0)
    assert private.boundary_expression(DirichletBC(V, data, 1)) is data
    assert private.boundary_expression(private.boundary_condition(V, data, 1)) is data


def test_refining_leaves_the_users_hierarchy_alone_and_ties_no_meshes():
    hierarchy = MeshHierarchy(UnitSquareMesh(2, 2), 1)
    for mesh in (refine_uniformly(hierarchy[0]).mesh, refine(hierarchy[0], np.arange(8) % 2)):
        assert get_level(hierarchy[0]) == (hierarchy, 0)
        assert get_level(mesh) == (None, None)
        assert not any(value is hierarchy[0] for value in vars(mesh).values())


def test_topology_without_the_moved_coordinates():
    mesh = UnitSquareMesh(2, 2)
    mesh.coordinates.dat.data[:] *= 3
    assert private.unmoved(mesh).coordinates.dat.data_ro.max() == 1
    assert private.without_overlap(mesh).getHeightStratum(0) == (0, 8)
    assert "overlap_type" in private.distribution_of(mesh)


def test_bound_assembly_and_interpolation_follow_their_inputs():
    mesh = UnitIntervalMesh(3)
    V = FunctionSpace(mesh, "CG", 1)
    u, v, k = Function(V), TestFunction(V), Constant(1.0)
    form = k * u * v * dx + u * v * ds(2) + avg(u * v) * dS
    result = Cofunction(V.dual())
    interpolate = private.bound_interpolation(k * SpatialCoordinate(mesh)[0], u)
    reassemble = private.bound_assembly(get_assembler(form), result)
    for value in (2.0, -5.0):
        k.assign(value)
        interpolate()
        reassemble()
        assert u.dat.data_ro == approx(value * mesh.coordinates.dat.data_ro)
        assert result.dat.data_ro == approx(assemble(form).dat.data_ro)


def test_duplicated_vectors_start_at_zero():
    vector = dump(Function(FunctionSpace(UnitIntervalMesh(50), "CG", 1)).assign(1.0))
    for _ in range(3):
        duplicate = vector.duplicate()
        assert duplicate.norm() == 0
        duplicate.set(7.0)
