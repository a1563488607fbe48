"""Parts of a mesh that touch or overlap get a warning, and parts that are apart get none."""

from itertools import product

import firedrake as fd
import numpy as np
import pytest
from scipy.spatial import Delaunay

from gark_fem.fem.meshes.unmerged import unmerged_warnings


def blocks(dimension, gap, origin=0.0):
    """A small block at some gap from the side x = 1 of a unit block. No nodes coincide."""
    unit = np.array(list(product((0.0, 1.0), repeat=dimension)))
    cells = Delaunay(unit).simplices if dimension > 1 else np.array([[0, 1]])
    points = np.vstack([unit, 0.2 * unit + [1 + gap, 0.13, 0.21][:dimension]]) + origin
    cells = np.vstack([cells, cells + len(unit)])
    return fd.Mesh(fd.mesh.plex_from_cell_list(dimension, cells, points, fd.COMM_WORLD))


def bent(mesh):
    x = fd.SpatialCoordinate(mesh)
    shape = fd.as_vector([x[0] + 0.5 * x[1] * (1 - x[1]), x[1]])
    return fd.Mesh(fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2)).interpolate(shape))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dimension", [2, 3])
def test_parts_that_touch_or_overlap_get_a_warning(dimension):
    for gap in (0, -0.1, -0.6):
        (warning,) = unmerged_warnings(blocks(dimension, gap))
        assert "lie against or inside other cells" in warning
    assert not unmerged_warnings(blocks(dimension, 1e-5))


def test_intervals_curved_cells_and_distant_meshes_are_judged_alike():
    assert unmerged_warnings(blocks(1, -0.1)) and not unmerged_warnings(blocks(1, 1e-5))
    assert unmerged_warnings(bent(blocks(2, 0))) and not unmerged_warnings(bent(blocks(2, 1e-5)))
    assert unmerged_warnings(blocks(2, 0, 1e6)) and not unmerged_warnings(blocks(2, 1e-5, 1e6))


ORDINARY = {
    "stretched": lambda: fd.RectangleMesh(3, 40, 1e3, 1e-3),
    "quadrilaterals": lambda: fd.UnitSquareMesh(3, 3, quadrilateral=True),
    "hexahedra": lambda: fd.UnitCubeMesh(2, 2, 2, hexahedral=True),
    "ball": lambda: fd.UnitBallMesh(1),
    "periodic": lambda: fd.PeriodicUnitSquareMesh(4, 4, direction="x"),
    "ring": lambda: fd.PeriodicUnitIntervalMesh(4),
    "cylinder": lambda: fd.CylinderMesh(5, 2),
    "sphere": lambda: fd.UnitIcosahedralSphereMesh(0),
}


@pytest.mark.parallel([1, 2])
def test_ordinary_meshes_get_no_warning():
    assert not [name for name, make in ORDINARY.items() if unmerged_warnings(make())]
