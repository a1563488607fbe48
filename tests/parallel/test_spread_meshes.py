"""Work on a mesh that no rank holds whole gives what it gives in serial."""

import firedrake as fd
import numpy as np
import pytest
from core.cases import logistic
from pytest import approx

import gark_fem
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.meshes.polygons import polygon_warnings
from gark_fem.fem.meshes.refinement import refine
from gark_fem.fem.meshes.triangulation import Gathered
from gark_fem.fem.meshes.unmerged import unmerged_warnings
from gark_fem.fem.spaces.curvature import Curvature

pytestmark = pytest.mark.parallel(2)
COMMS = fd.COMM_WORLD, fd.COMM_SELF


def labels(simplices):
    return [simplices.labels[kind] for kind in simplices.kinds]


def test_tetrahedra_are_bisected_alike_although_lengths_tie(monkeypatch):
    """The first marks lie in one corner, so that some rank has nothing to cut."""
    wholes = []
    for comm in COMMS:
        mesh = fd.UnitCubeMesh(5, 2, 2, comm=comm)
        with monkeypatch.context() as patch:
            patch.setattr(Gathered, "__init__", None)
            mesh = refine(mesh, (centres(mesh) < [0.2, 0.5, 0.5]).all(axis=1).astype(int))
            mesh = refine(mesh, 2 * (np.sin(centres(mesh) @ [91, 57, 33]) > 0.98))
        wholes.append(Gathered(mesh).triangulation)
    shared, alone = wholes
    if fd.COMM_WORLD.rank == 0:
        assert np.array_equal(shared.points, alone.points)
        for ours, theirs in (shared.cells, alone.cells), (shared.facets, alone.facets):
            assert np.array_equal(ours.vertices, theirs.vertices)
            assert labels(ours) == labels(theirs)


def test_hessians_are_recovered_across_ranks():
    found = []
    for comm in COMMS:
        mesh = fd.UnitSquareMesh(5, 4, comm=comm)
        x, y = mesh.coordinates.dat.data_ro.T
        field = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        field.dat.data_wo[:] = np.exp(2 * x) + x * y**3 + y**2
        curvature = Curvature(mesh)
        (hessians,) = curvature.of(field)
        assert len(hessians) == mesh.cell_set.size
        found.append(Gathered(mesh).by_vertex(curvature.piece, curvature.around_vertices(hessians)))
    if fd.COMM_WORLD.rank == 0:
        assert found[0] == approx(found[1], abs=1e-6)


def test_the_least_memory_of_any_rank_holds_for_all():
    limits = gark_fem.Limits(memory=1e-6 if fd.COMM_WORLD.rank else 1)
    with pytest.raises(gark_fem.InputError, match="the limit is 1e-06 GB"):
        gark_fem.solve(logistic(fd.UnitSquareMesh(3, 3)), limits=limits)


def two_squares(comm):
    """They touch along a side, and each has nodes of its own there."""
    points = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
    cells = np.array([[0, 1, 2], [1, 3, 2], [4, 5, 6], [5, 7, 6]])
    return fd.Mesh(
        fd.mesh.plex_from_cell_list(2, cells, np.vstack([points, np.add(points, [1, 0])]), comm),
        comm=comm,
    )


@pytest.mark.parametrize(
    ("make", "count"),
    [
        (lambda comm: fd.UnitDiskMesh(1, comm=comm), 1),
        (lambda comm: fd.UnitBallMesh(1, comm=comm), 1),
        (lambda comm: fd.UnitCubeMesh(2, 2, 2, comm=comm), 0),
        (two_squares, 1),
    ],
)
def test_the_warnings_about_a_boundary_are_the_same(make, count):
    shared, alone = (polygon_warnings(k) + unmerged_warnings(k) for k in map(make, COMMS))
    assert shared == alone and len(alone) == count
