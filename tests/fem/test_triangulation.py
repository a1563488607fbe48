"""Meshes survive the trip to plain arrays and back, and bisection keeps them conforming."""

import firedrake as fd
import numpy as np
import pytest
from pytest import approx

from gark_fem.fem.meshes.bisection import bisected
from gark_fem.fem.meshes.cells import centres, count_cells
from gark_fem.fem.meshes.refinement import refine, refine_marked
from gark_fem.fem.meshes.triangulation import Gathered, Piece, scattered


def labelled(dimension, comm=fd.COMM_WORLD):
    """A moved box with two regions that overlap, an interface, and a side with two labels."""
    make = {1: fd.UnitIntervalMesh, 2: fd.UnitSquareMesh, 3: fd.UnitCubeMesh}[dimension]
    mesh = make(*[4] + [2] * (dimension - 1), comm=comm)
    x = fd.SpatialCoordinate(mesh)[0]
    facets = ("CG", 1) if dimension == 1 else ("HDiv Trace", 0)
    marks = [(("DG", 0), x < 0.5), (("DG", 0), x < 0.75)]
    marks += [(facets, abs(x - 0.5) < 1e-9), (facets, x < 1e-9)]
    indicators = [
        fd.Function(fd.FunctionSpace(mesh, *element)).interpolate(fd.conditional(test, 1, 0))
        for element, test in marks
    ]
    mesh = fd.RelabeledMesh(mesh, indicators, [1, 2, 11, 12])
    return fd.Mesh(mesh.coordinates.copy(deepcopy=True).assign(2 * mesh.coordinates))


def corner(mesh):
    x, y, z = fd.SpatialCoordinate(mesh)
    return fd.conditional(fd.max_value(2 * x, fd.max_value(y, z)) < 1, 1, 0)


def integrals(mesh):
    weight = 1 + sum((k + 1) * x for k, x in enumerate(fd.SpatialCoordinate(mesh)))
    measures = [fd.dx, fd.dx(1), fd.dx(2), fd.ds, fd.ds(1), fd.ds(2), fd.ds(12), fd.dS(11)]
    return [fd.assemble(weight * measure) for measure in measures]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_mesh_comes_back_with_its_labels_and_gathers_alike_on_any_ranks(dimension):
    mesh = labelled(dimension)
    gathered, alone = Gathered(mesh), Gathered(labelled(dimension, fd.COMM_SELF)).triangulation
    whole, middles = gathered.triangulation, gathered.by_cell(centres(mesh))
    assert integrals(scattered(whole, mesh)) == approx(integrals(mesh), rel=1e-13)
    if mesh.comm.rank == 0:
        assert middles == approx(whole.points[whole.cells.vertices].mean(axis=1))
        assert np.array_equal(whole.cells.vertices, alone.cells.vertices)
        assert np.array_equal(whole.facets.vertices, alone.facets.vertices)


@pytest.mark.parallel([1, 2])
def test_local_refinement_of_tetrahedra_keeps_the_labels_and_leaves_no_hanging_node():
    """A hanging node would make a facet inside count as boundary."""
    mesh = labelled(3)
    fine = refine(mesh, 2 * (centres(mesh) < [0.5, 1, 1]).all(axis=1))
    assert integrals(fine) == approx(integrals(mesh), rel=1e-13)
    lengths = [
        fd.assemble(fd.MaxCellEdgeLength(each) * corner(each) * fd.dx) for each in (mesh, fine)
    ]
    assert lengths[1] < 0.4 * lengths[0]


@pytest.mark.parametrize("dimension", [2, 3])
def test_bisection_makes_as_many_cells_as_petsc_where_no_lengths_tie(dimension):
    mesh, rng = labelled(dimension), np.random.default_rng(0)
    plex_points = mesh.topology_dm.getCoordinatesLocal()
    plex_points.array[:] += rng.uniform(-0.03, 0.03, plex_points.size)
    mesh = fd.Mesh(mesh.topology_dm.clone())
    marked, own = rng.random(count_cells(mesh)) < 0.15, Piece(mesh)
    ours, _ = bisected(own.triangulation, own.names, own.by_cell(marked.astype(int)), mesh.comm)
    assert len(ours.cells.vertices) == count_cells(refine_marked(mesh, marked).mesh)
