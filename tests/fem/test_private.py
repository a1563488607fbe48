"""What we assume of Firedrake's private interface, and of petsc4py."""

import numpy as np
from firedrake import (
    Cofunction,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    MeshHierarchy,
    RelabeledMesh,
    SpatialCoordinate,
    Submesh,
    TestFunction,
    UnitIntervalMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    VectorSpaceBasis,
    assemble,
    avg,
    conditional,
    dS,
    ds,
    dx,
)
from firedrake.mg.utils import get_level
from pytest import approx

from gark_fem.fem.functions import dump
from gark_fem.fem.meshes.refinement import refine, refine_uniformly
from gark_fem.fem.private import compilers, internals, loops


def test_whatever_becomes_values_is_noticed():
    V = FunctionSpace(UnitIntervalMesh(2), "CG", 1)
    c, f, evaluate, seen = Constant(2.0), Function(V), Constant.evaluate, []
    with internals.noting_evaluations(lambda read, result: seen.append((read, result))):
        assert float(4 * c) == 8.0
        f.assign(3 * c)
        assemble(form := f * dx)
        _ = 4 * c
    assert [read for read, _ in seen] == [c, 3 * c, form]
    assert seen[1][1] is f and seen[2][1] == approx(6.0)
    assert Constant.evaluate is evaluate


def test_measures_conditions_subsets_and_submeshes_take_other_labels_for_a_while():
    mesh = UnitIntervalMesh(4)
    (x,), cells = SpatialCoordinate(mesh), FunctionSpace(mesh, "DG", 0)
    halves = [Function(cells).interpolate(conditional(k, 1, 0)) for k in (x < 0.5, x > 0.5)]
    mesh = RelabeledMesh(mesh, halves, [11, 12])
    V, (x,) = FunctionSpace(mesh, "CG", 1), SpatialCoordinate(mesh)
    names = {("left", 1): (11,), ("both", 1): (11, 12), ("end", 0): (2,)}

    def numbered(labels, dimension):
        name = labels[0] if isinstance(labels, tuple | list) else labels
        return names.get((name, dimension), labels)

    with internals.resolving_labels(numbered, 1):
        assert [assemble(x * k) for k in (dx("left"), ds("end"))] == approx([1 / 8, 1])
        assert DirichletBC(V, 0, "end").nodes.tolist() == DirichletBC(V, 0, 2).nodes.tolist()
        assert mesh.cell_subset("both").size == 4
        assert Submesh(mesh, 1, "left").cell_set.size == 2
    assert dx("left").subdomain_id() == "left"


def test_a_basis_gives_up_its_vectors():
    f = Function(FunctionSpace(UnitIntervalMesh(2), "CG", 1))
    (vector,), has_constant = internals.vectors_of(VectorSpaceBasis([f], comm=f.comm))
    assert vector is f and not has_constant
    assert internals.vectors_of(VectorSpaceBasis(constant=True, comm=f.comm)) == ((), True)


def test_parts_of_a_function_share_its_storage():
    mesh = UnitIntervalMesh(2)
    whole = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2) * FunctionSpace(mesh, "CG", 1))
    assert internals.storage_of(whole.sub(0).sub(1)) < internals.storage_of(whole)
    assert not internals.storage_of(whole.copy(deepcopy=True)) & internals.storage_of(whole)


def test_boundary_data_comes_back_as_it_was_last_set():
    V = FunctionSpace(UnitIntervalMesh(2), "CG", 1)
    data, other = 2 * Constant(1.0), 3 * Constant(1.0)
    bc = DirichletBC(V, data, 1)
    assert internals.boundary_expression(bc) is data
    bc.function_arg = other
    assert internals.boundary_expression(bc) is other
    bc.homogenize()
    assert internals.boundary_expression(bc) == 0


def test_refining_leaves_the_users_hierarchy_alone_and_ties_no_meshes():
    hierarchy = MeshHierarchy(UnitSquareMesh(2, 2), 1)
    for mesh in (refine_uniformly(hierarchy[0]).mesh, refine(hierarchy[0], np.arange(8) % 2)):
        assert get_level(hierarchy[0]) == (hierarchy, 0)
        assert get_level(mesh) == (None, None)
        assert not any(value is hierarchy[0] for value in vars(mesh).values())


def test_topology_without_the_moved_coordinates():
    mesh = UnitSquareMesh(2, 2)
    mesh.coordinates.dat.data[:] *= 3
    assert internals.unmoved(mesh).coordinates.dat.data_ro.max() == 1
    assert internals.without_overlap(mesh).getHeightStratum(0) == (0, 8)
    assert "overlap_type" in internals.distribution_of(mesh)


def test_bound_assembly_and_interpolation_follow_their_inputs():
    mesh = UnitIntervalMesh(3)
    V = FunctionSpace(mesh, "CG", 1)
    u, v, k = Function(V), TestFunction(V), Constant(1.0)
    form = k * u * v * dx + u * v * ds(2) + avg(u * v) * dS
    result = Cofunction(V.dual())
    interpolate = loops.bound_interpolation(k * SpatialCoordinate(mesh)[0], u)
    reassemble = loops.bound_assembly([form], result)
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


def test_an_interpolation_reads_only_the_given_cells():
    mesh = UnitIntervalMesh(4)
    target = Function(FunctionSpace(mesh, "DG", 0))
    loops.bound_interpolation(1 + SpatialCoordinate(mesh)[0], target, np.array([1]))()
    assert np.flatnonzero(target.dat.data_ro).tolist() == [1]


def test_the_code_that_locates_points_serves_other_meshes():
    for length in (1.0, 2.0):
        mesh = UnitIntervalMesh(4)
        mesh.coordinates.dat.data[:] *= length
        with internals.with_cached_point_location():
            assert (mesh.locate_cell([1.5]) is None) == (length < 1.5)
    assert internals._POINT_LOCATION


def test_compiling_is_timed_until_a_kernel_is_in_memory():
    """The first of the three stages is skipped if its result is on the disk."""
    mesh, times = UnitIntervalMesh(2), []
    form = 0.7310585 * SpatialCoordinate(mesh)[0] * dx
    with compilers.timing_compilers(times.append):
        assemble(form)
        count = len(times)
        assemble(form)
    assert count == len(times) in (2, 3)
