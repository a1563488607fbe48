"""Recognising a polygon that stands for a curve, or a polyhedron that stands for a surface.

Refinement keeps the shape of the first mesh, so the distance to an unknown shape is in no estimate.
The sign of such a shape is a row of gentle bends between its flat pieces.
"""

from collections.abc import Iterator

import numpy as np
from firedrake import MeshGeometry
from mpi4py.MPI import Comm
from numpy.typing import NDArray

from gark_fem.fem.meshes.cells import corners
from gark_fem.fem.meshes.exchange import Matches, bounds
from gark_fem.stepping import Array

FLAT, SHARP = np.radians([0.01, 46.0])  # A gentle bend lies between these. An octagon has 45°.
MANY = 6  # So many gentle bends in different directions make a curve, however far apart.
DIGITS = 9


def polygon_warnings(mesh: MeshGeometry, moved: NDArray[np.bool_] | None = None) -> list[str]:
    """Return a warning if the mesh or its boundary seems to stand for a curved one. Collective.

    This rank's cells that are `moved` onto a true shape are left out.
    """
    comm, still = mesh.comm, np.ones(mesh.cell_set.total_size, dtype=bool)
    if moved is not None:
        still[:] = False
        still[: len(moved)] = ~moved
    curved = [name for name, pieces in _flat_pieces(mesh, still) if _is_curved(comm, pieces)]
    kind = "polygon" if mesh.coordinates.ufl_element().degree() == 1 else "piecewise polynomial"
    return [
        f"{name} looks like a {kind} that stands for a curved shape. The result is for the "
        f"{kind}, which refinement keeps, so the error of the geometry is not included. For a "
        "boundary or a surface, give a `snap` to the true shape. An interface needs a Netgen "
        "mesh."
        for name in curved[:1]
    ]


def _flat_pieces(mesh: MeshGeometry, still: NDArray[np.bool_]) -> Iterator[tuple[str, Array]]:
    """Yield sets of segments or faces, as arrays by piece, corner and coordinate."""
    dimension, points = mesh.topological_dimension, corners(mesh)
    cell = mesh.coordinates.function_space().finat_element.cell
    if 0 < dimension < mesh.geometric_dimension:
        yield "The mesh", points[: mesh.cell_set.size][still[: mesh.cell_set.size]]
    if dimension > 1:
        sides = np.array([each for _, each in sorted(cell.get_topology()[dimension - 1].items())])
        for name, facets in (
            ("boundary", mesh.exterior_facets),
            ("interface", mesh.interior_facets),
        ):
            size = facets.set.size
            cells = facets.facet_cell[:size]
            local = facets.local_facet_dat.data_ro_with_halos.reshape(-1, cells.shape[1])[:size, 0]
            chosen = still[cells[:, 0]] & (name == "boundary" or _regions_differ(mesh, cells))
            yield f"The {name}", points[cells[chosen, :1], sides[local[chosen]]]


def _regions_differ(mesh: MeshGeometry, pairs: np.ndarray) -> np.ndarray:
    """Return which pairs of cells have different labels."""
    plex, regions = mesh.topology_dm, np.zeros(mesh.topology_dm.getHeightStratum(0)[1])
    for label in plex.getLabelIdIS("Cell Sets").indices if plex.hasLabel("Cell Sets") else ():
        points = plex.getStratumIS("Cell Sets", label).indices
        regions[points[points < len(regions)]] += np.sqrt(abs(label) + np.pi)
    first, second = regions[mesh.cell_closure[pairs, -1]].T
    return ~np.isclose(first, second)


def _is_curved(comm: Comm, pieces: Array) -> bool:
    """Return whether one piece of any rank has two gentle bends, or there are many. Collective."""
    if not comm.allreduce(len(pieces)):
        return False
    lower, upper = bounds(comm, pieces.reshape(-1, pieces.shape[2]))
    pieces = (pieces - lower) / (upper - lower).max()
    ends = {2: [[0, 0], [1, 1]], 3: [[0, 1], [1, 2], [0, 2]], 4: [[0, 1], [2, 3], [0, 2], [1, 3]]}
    ridges = pieces[:, ends[pieces.shape[1]]]
    middles, along = ridges.mean(axis=2), _unit(ridges[:, :, 1] - ridges[:, :, 0])
    inward = pieces.mean(axis=1, keepdims=True) - middles
    inward = _unit(inward - along * (along * inward).sum(axis=2, keepdims=True))
    # The two pieces at a ridge point opposite ways if they lie in one plane.
    points = middles.reshape(-1, pieces.shape[2]).round(DIGITS)
    ridge = Matches(comm, points)
    counts = ridge.reduce(np.add, np.ones(len(points), dtype=int))
    sums = ridge.reduce(np.add, inward.reshape(points.shape))
    angles = 2 * np.arcsin((np.linalg.norm(sums, axis=1) / 2).clip(max=1.0))
    gentle = (counts == 2) & (angles > FLAT) & (angles < SHARP)
    if comm.allreduce(bool((gentle.reshape(ridges.shape[:2]).sum(axis=1) > 1).any())):
        return True
    directions = np.unique(_unit(sums[gentle]).round(DIGITS // 2), axis=0)[:MANY]
    return len(np.unique(np.concatenate(comm.allgather(directions)), axis=0)) >= MANY


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)
