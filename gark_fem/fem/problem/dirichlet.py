"""Dirichlet conditions in a form that can be carried to other meshes and degrees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from firedrake import DirichletBC, Function
from ufl.classes import Expr

from gark_fem.fem.functions import FunctionSpace
from gark_fem.stepping import Indices

Labels: TypeAlias = tuple[object, ...]

ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """A value for some nodes of a part of the state's space."""

    space: FunctionSpace
    value: Expr
    where: Labels | Function
    """Labels of facets, or a marker that is 1 at the nodes and 0 at the others.

    Interpolated into a finer space, a marker is 1 on the vertices, edges and faces all of whose
    nodes were marked. So a point stays a point, and a side stays a side.
    """

    def owned_nodes(self) -> Indices:
        """Return this rank's nodes. One where two labels meet is listed once."""
        if isinstance(self.where, Function):
            marks = self.where.dat.data_ro.reshape(-1, self.space.block_size)
            return np.flatnonzero((abs(marks - 1) < ROUNDING).all(axis=1))
        return _owned(DirichletBC(self.space, 0, self.where))


def marker_of(bc: DirichletBC) -> Function:
    """Return the marker of the nodes to which Firedrake applies a condition."""
    marker = Function(bc.function_space().collapse())
    marker.dat.data[_owned(bc)] = 1.0
    return marker


def _owned(bc: DirichletBC) -> Indices:
    nodes = np.unique(bc.node_set.indices)
    return nodes[nodes < bc.function_space().node_set.size]
