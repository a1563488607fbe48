"""The names that a mesher gives to groups of cells and facets, beside their numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Self, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import MeshGeometry
from numpy.typing import NDArray
from petsc4py import PETSc

from gark_fem.fem.domains import cell_points

Groups: TypeAlias = Sequence[tuple[int, int, str]]
"""The dimension, the number and the name of each group. Several groups may share a name."""

RESERVED = ("everywhere", "otherwise", "on_boundary")
UNLABELLED = "unlabelled"
_GROUPS: WeakKeyDictionary[MeshGeometry, Groups] = WeakKeyDictionary()
_FILES: list[list[Groups]] = []


def groups_of(mesh: MeshGeometry) -> Groups:
    """Return the groups that were noted for a mesh, or else those of Netgen's geometry."""
    if mesh in _GROUPS or not hasattr(mesh, "netgen_mesh"):
        return _GROUPS.get(mesh, ())
    top = mesh.topological_dimension
    groups = [
        (dimension, number, name)
        for dimension in (top, top - 1)
        for number, name in enumerate(mesh.netgen_mesh.GetRegionNames(dim=dimension), 1)
        if name not in ("", "default")
    ]
    groups, plex = mesh.comm.bcast(groups), mesh.topology_dm
    if any(of == top for of, *_ in groups) and not plex.hasLabel("Cell Sets"):
        # The cells get no label if they all lie in the first region.
        plex.createLabel("Cell Sets")
        cells = np.arange(*plex.getHeightStratum(0), dtype=PETSc.IntType)
        plex.getLabel("Cell Sets").setStratumIS(1, PETSc.IS().createGeneral(cells, PETSc.COMM_SELF))
    return _GROUPS.setdefault(mesh, groups)


def with_groups(mesh: MeshGeometry, groups: Groups) -> MeshGeometry:
    """Note the groups of a mesh, and return it."""
    _GROUPS[mesh] = groups
    return mesh


def gmsh_groups(content: bytes) -> Groups:
    """Return the groups of a Gmsh file. Their section is text in a binary file too."""
    section = content.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    entries = re.findall(r'(\d+)\s+-?(\d+)\s+"(.+)"', section.decode(errors="replace"))
    return [(int(dimension), int(number), name) for dimension, number, name in entries]


@contextmanager
def noting_files() -> Iterator[None]:
    """Collect the groups of the files that the user's own code reads, for `groups_of_files`."""
    _FILES.append([])
    try:
        yield
    finally:
        _FILES.pop()


def note_file(groups: Groups) -> None:
    if groups not in _FILES[-1]:
        _FILES[-1].append(groups)


def groups_of_files() -> Groups:
    """Return the groups of the files that were read, unless those disagree."""
    return _FILES[-1][0] if len(_FILES[-1]) == 1 else ()


def numbered(groups: Groups, labels: object, dimension: int) -> object:
    """Return one label or several, with the numbers of the groups in place of their names."""
    listed = labels if isinstance(labels, tuple | list) else [labels]
    found: list[object] = []
    for label in listed:
        is_name = isinstance(label, str) and label not in RESERVED
        numbers = [k for of, k, name in groups if is_name and (of, name) == (dimension, label)]
        found += [k for k in numbers if k not in found] if numbers else [label]
    return labels if found == list(listed) else tuple(found)


class Label(int):
    """The number of a group, which is also equal to its name."""

    name: str | None

    def __new__(cls, number: int, name: str | None) -> Self:
        label = super().__new__(cls, number)
        label.name = name
        return label

    def __eq__(self, other: object) -> bool:
        return other == self.name if isinstance(other, str) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = int.__hash__


def names_of(groups: Groups, dimension: int) -> dict[int, str]:
    return {number: name for of, number, name in groups if of == dimension}


def regions_of(mesh: MeshGeometry, groups: Groups) -> Mapping[str, NDArray[np.bool_]]:
    """Return which of this rank's cells lie in each region that the rank has any of.

    A region is named after its groups, so cells that are in two of them form one of their own.
    """
    plex, points = mesh.topology_dm, cell_points(mesh)[: mesh.cell_set.size]
    labels = plex.getLabelIdIS("Cell Sets").indices.tolist() if plex.hasLabel("Cell Sets") else []
    labels = [k for k in sorted(labels) if plex.getStratumSize("Cell Sets", k)]
    names = names_of(groups, mesh.topological_dimension)
    members = [np.isin(points, plex.getStratumIS("Cell Sets", k).indices) for k in labels]
    kinds, kind_of = np.unique([np.zeros(len(points), bool), *members], axis=1, return_inverse=True)
    regions: dict[str, NDArray[np.bool_]] = {}
    for k, kind in enumerate(kinds[1:].T):
        parts = (names.get(label, str(label)) for label in np.compress(kind, labels).tolist())
        name = " and ".join(dict.fromkeys(parts)) or UNLABELLED
        regions[name] = regions.get(name, False) | (kind_of.ravel() == k)
    return regions
