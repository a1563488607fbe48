"""The true shape of a mesh from Netgen, which may have been scaled since it was made.

`Scale` moves the points and not the geometry, so curved cells would bulge back to the old shape.
The corners of the geometry, which are points of the mesh too, show the factor. Any other move is
refused. It may leave the corners in place, so the rest of the boundary is tested too.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake import Function, MeshGeometry
from scipy.spatial import KDTree

from gark_fem.errors import InputError
from gark_fem.fem.private.internals import unmoved
from gark_fem.stepping import Array

DEGREES = {1: 12, 2: 12, 3: 8}
"""Netgen has no snap, but gives polynomials of any degree. These stand for its geometry."""
ROUNDING = 1e-13  # This share of the largest coordinate counts as rounding.
SAME_PLACE = 1e-6  # A corner is a point of the mesh to this share of its size, as in CAD files.
UNSETTLED = 0.01  # Two degrees more change a bulge by less than this share if it fits its geometry.
TESTED_POINTS = 32  # OpenCascade is slow to find a distance, so it gets only so many points.


def is_netgen(mesh: MeshGeometry) -> bool:
    """Return whether a mesh has Netgen's geometry. It loses that if it is moved. Collective."""
    if not hasattr(mesh, "netgen_mesh"):
        return False
    degree = mesh.coordinates.ufl_element().degree()
    original = mesh.curve_field(degree) if degree > 1 else unmoved(mesh).coordinates
    points = mesh.coordinates.dat.data_ro
    move = abs(points - original.dat.data_ro).max(initial=0.0)
    return not mesh.comm.allreduce(bool(move > ROUNDING * abs(points).max(initial=0.0)))


def netgen_shape(mesh: MeshGeometry) -> Function:
    """Return coordinates of a high degree that follow the geometry. Collective."""
    scale = mesh.comm.bcast(_scale(mesh) if mesh.comm.rank == 0 else None)
    if scale is None:
        raise InputError(
            "The points of the Netgen mesh do not lie on its geometry where they were made, so it "
            "seems to have been moved, scaled, stretched, rotated or mirrored. Change the geometry "
            "before meshing it, or give the true shape as a `snap`. If the mesh has not been "
            "changed, it is too coarse to follow its geometry."
        )
    netgen, ours = mesh.netgen_mesh, mesh.coordinates.dat.data_with_halos
    theirs = netgen.Coordinates() if len(netgen.Points()) else np.empty(0)  # A rank may have none.
    with _divided(theirs, scale), _divided(ours, scale):
        shape = mesh.curve_field(DEGREES[mesh.topological_dimension], cg_field=True)
    shape.dat.data[...] *= scale
    return shape


def _scale(mesh: MeshGeometry) -> float | None:
    """Return the factor from the geometry to the mesh, or None if none is found."""
    scale = _scale_of_corners(mesh)
    with _divided(mesh.netgen_mesh.Coordinates(), scale):
        return scale if _fits(mesh) and not _is_off_its_shape(mesh) else None


def _scale_of_corners(mesh: MeshGeometry) -> float:
    """Return the factor that takes the corners of the geometry to those of the mesh, or else 1."""
    netgen, geometry = mesh.netgen_mesh, mesh.netgen_mesh.GetGeometry()
    corners = np.array([netgen[each.vertices[0]].p for each in netgen.Elements0D()])
    places = np.array([tuple(vertex.p) for vertex in getattr(geometry, "vertices", ())])
    if hasattr(geometry, "PointData"):  # Splines list their control points too.
        places = np.transpose(geometry.PointData()[:2])
    if corners.any() and places.any():
        tree, size, sizes = KDTree(places), abs(corners).max(), np.unique(abs(places).max(axis=1))
        for scale in (1.0, *(size / sizes[sizes > 0][::-1]).tolist()):
            gaps = tree.query(corners[:, : places.shape[1]] / scale)[0]
            if gaps.max() <= SAME_PLACE * size / scale:
                return scale
    return 1.0


def _is_off_its_shape(mesh: MeshGeometry) -> bool:
    """Return whether OpenCascade finds a point of the boundary away from the geometry.

    That shows a far smaller move than `_fits` does. Other kinds of geometry give no distances.
    """
    netgen, geometry = mesh.netgen_mesh, mesh.netgen_mesh.GetGeometry()
    if not hasattr(geometry, "shape"):
        return False
    from netgen.occ import Compound, Pnt, Vertex

    shape, is_plane = geometry.shape, netgen.dim == 2
    parts = list(shape.edges if is_plane else shape.faces)
    facets = netgen.Elements1D() if is_plane else netgen.Elements2D()
    # A layer of cells may have added facets, and a corner has the tolerance of its CAD file.
    found = {k.nr for each in facets if each.index <= len(parts) for k in each.vertices}
    numbers = sorted(found - {each.vertices[0].nr for each in netgen.Elements0D()})
    points, boundary = netgen.Coordinates(), Compound([*parts, *shape.edges])
    tested = [points[k - 1] for k in numbers[:: len(numbers) // TESTED_POINTS + 1]]
    gaps = (boundary.Distance(Vertex(Pnt(*np.append(k, 0.0)[:3]))) for k in tested)
    return bool(max(gaps, default=0.0) > SAME_PLACE * abs(points).max())


def _fits(mesh: MeshGeometry) -> bool:
    """Return whether the curved cells settle as their degree rises, as on their geometry."""
    netgen, dimension = mesh.netgen_mesh, mesh.topological_dimension
    count = len(netgen.Elements3D() if dimension == 3 else netgen.Elements2D())
    corners, degree = np.eye(dimension + 1, dimension), DEGREES[dimension]
    samples = np.array([(3 * a + b) / 4 for a in corners for b in corners])
    straight, lower, higher = images = np.zeros((3, count, len(samples), mesh.geometric_dimension))
    for each, image in zip((1, degree - 2, degree), images, strict=True):
        netgen.Curve(each)
        netgen.CalcElementMapping(samples, image)
    bulge, rounding = abs(higher - straight).max(), 1e3 * ROUNDING * abs(straight).max()
    return bool(abs(higher - lower).max() <= UNSETTLED * bulge + rounding)


@contextmanager
def _divided(points: Array, scale: float) -> Iterator[None]:
    """Divide some coordinates in place for a while, and then give them back exactly."""
    before = points.copy()
    points /= scale
    try:
        yield
    finally:
        points[...] = before
