"""The parts of a mesh's boundary, and the user's snap applied to them."""

from collections.abc import Sequence

import numpy as np
from firedrake import FunctionSpace, MeshGeometry
from numpy.typing import NDArray

from gark_fem.errors import InputError
from gark_fem.fem.groups import Label, groups_of, names_of
from gark_fem.fem.meshes.blending import entities
from gark_fem.fem.meshes.snapping import Snap
from gark_fem.stepping import Array

ALTERNATIONS = 200  # Where two parts of the shape meet, their snaps take turns until they agree.
AGREEMENT = 1e-15  # They agree if they differ by this share of the largest coordinate.


def memberships(mesh: MeshGeometry) -> tuple[list[int | None], NDArray[np.bool_]]:
    """Return the labels of the boundary, and which of them each entity of each cell has.

    None is the label of all of a surface, and of the boundary where that has no other.
    """
    space = FunctionSpace(mesh, "CG", 3)  # It has a node on every entity but a tetrahedron itself.
    names = names_of(groups_of(mesh), mesh.topological_dimension - 1)
    labels = [Label(k, names.get(k)) for k in mesh.exterior_facets.unique_markers]
    outer, element = space.boundary_nodes("on_boundary"), space.finat_element
    has = np.zeros((space.node_set.total_size + 1, len(labels) + 1), dtype=bool)
    for k, label in enumerate(labels, 1):
        has[np.intersect1d(space.boundary_nodes(int(label)), outer), k] = True
    has[outer, 0] = ~has[outer].any(axis=1)
    has[:-1, 0] |= mesh.geometric_dimension > mesh.topological_dimension
    # An entity without a node reads the last row, which has no label.
    firsts = [[*element.entity_dofs()[d][k], -1][0] for d, k in entities(element.cell)]
    numbers = np.pad(space.cell_node_map().values, [(0, 0), (0, 1)], constant_values=-1)
    return [None, *labels], has[numbers[:, firsts]]


def snapped(snap: Snap, points: Array, labels: Sequence[int | None]) -> Array:
    """Return the points, moved onto all the parts of the shape that have the given labels."""
    for _ in range(ALTERNATIONS if labels[1:] else 1):
        before = points
        for label in labels:
            points = _checked(snap(points.copy(), label), points.shape, label)
        if abs(points - before).max() <= AGREEMENT * abs(points).max():
            break
    return points


def _checked(answer: object, shape: tuple[int, ...], label: int | None) -> Array:
    """Return what the user's `snap` answered as an array, or raise an `InputError`."""
    asked = f"For the label {label}, `snap`"
    try:
        moved = np.array(answer, dtype=float)
    except (TypeError, ValueError):
        moved = np.empty(())
    if moved.shape != shape:
        found = f"an array of shape {moved.shape}" if moved.shape else type(answer).__name__
        raise InputError(
            f"{asked} returned {found} for points of shape {shape}. It must return all of the "
            "points, one a row, also those that it does not move."
        )
    if not np.isfinite(moved).all():
        raise InputError(f"{asked} returned coordinates that are not finite.")
    return moved
