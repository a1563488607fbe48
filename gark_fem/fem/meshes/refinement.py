"""Refining a mesh without changing its domain."""

from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np
from firedrake import Function, FunctionSpace, Mesh, MeshGeometry, MeshHierarchy
from mpi4py.MPI import LAND
from numpy.typing import NDArray

from gark_fem.deadline import check_deadline
from gark_fem.fem.functions import dump, load
from gark_fem.fem.meshes.balance import rebalanced
from gark_fem.fem.meshes.bisection import bisected
from gark_fem.fem.meshes.elements import Placement, Rows
from gark_fem.fem.meshes.evaluation import evaluation_matrix
from gark_fem.fem.meshes.triangulation import Piece, joined, obstacle_to_triangulation
from gark_fem.fem.private.internals import borrowed, forget_parent
from gark_fem.progress import doing
from gark_fem.stepping import Array, Indices, multiply


@dataclass(frozen=True)
class Refinement:
    """A refined mesh, and how the cells that this rank owns lie in their parents."""

    mesh: MeshGeometry
    parents: Indices
    placements: list[Placement]
    coordinates: int
    """A hash of the coordinates that both meshes had."""


_HALVED: WeakValueDictionary[MeshGeometry, Refinement] = WeakValueDictionary()


def obstacle_to_local_refinement(mesh: MeshGeometry) -> str | None:
    """Return the kind of a mesh that Firedrake can only refine uniformly, or else None."""
    if not mesh.ufl_cell().is_simplex:
        return mesh.ufl_cell().cellname
    return "periodic" if mesh.coordinates.function_space().finat_element.is_dg() else None


def refine_uniformly(mesh: MeshGeometry) -> Refinement:
    """Return the refinement that halves every cell.

    The same one is returned again for as long as it is in use and neither mesh has moved.
    """
    known = _HALVED.get(mesh)
    is_valid = known is not None and known.coordinates == _coordinate_hash(mesh, known.mesh)
    if mesh.comm.allreduce(is_valid, op=LAND):
        assert known is not None
        return known
    check_deadline(mesh.comm.size)
    with doing("halving the cells"), borrowed(mesh):
        refinement = _HALVED[mesh] = _placed(mesh, MeshHierarchy(mesh, 1))
    return refinement


def refine_marked(mesh: MeshGeometry, marked: NDArray[np.bool_]) -> Refinement:
    """Halve the edges of the marked cells, and of as many others as conformity needs."""
    check_deadline(mesh.comm.size)
    marker = Function(FunctionSpace(mesh, "DG", 0))
    marker.dat.data_wo[:] = marked
    with borrowed(mesh):
        hierarchy = MeshHierarchy(mesh, 0)
        hierarchy.add_mesh(mesh.refine_marked_elements(marker))
        return _placed(mesh, hierarchy)


def refine(mesh: MeshGeometry, levels: Indices) -> MeshGeometry:
    """Refine each cell as many times as asked; where that cannot be done, all cells alike."""
    alike = mesh.comm.allreduce(bool((levels == 1).all()), op=LAND)
    given, uniform = mesh, alike or obstacle_to_local_refinement(mesh) is not None
    solid = mesh.topological_dimension == 3 and not obstacle_to_triangulation(mesh)
    if solid and not uniform and mesh.comm.allreduce(bool((levels > 0).any())):
        own = Piece(mesh)
        return joined(*bisected(own.triangulation, own.names, own.by_cell(levels), mesh.comm), mesh)
    while mesh.comm.allreduce(bool((levels > 0).any())):
        refinement = refine_uniformly(mesh) if uniform else refine_marked(mesh, levels > 0)
        mesh, levels = refinement.mesh, levels[refinement.parents] - 1
    return mesh if uniform or mesh is given else rebalanced(mesh)


def _placed(coarse: MeshGeometry, hierarchy: MeshHierarchy) -> Refinement:
    """Find each child's place in its parent from the topology alone.

    Every new vertex is the centre of the vertex, edge, face or cell that it came from.
    """
    check_deadline(coarse.comm.size)
    fine = hierarchy[1]
    parents = hierarchy.fine_to_coarse_cells[1][:, 0]
    centres, corners = _reference_centres(coarse)
    origins = hierarchy.fine_to_coarse_points[1][fine.cell_closure[: len(parents), :corners]]
    entities = (origins[:, :, None] == coarse.cell_closure[parents][:, None, :]).argmax(axis=2)
    patterns, pattern_of = np.unique(entities, axis=0, return_inverse=True)
    vertices = np.column_stack([centres[:corners], np.ones(corners)])
    placements = []
    for k, pattern in enumerate(patterns):
        # The coefficients are halves, so rounding makes them exact.
        affine = np.linalg.lstsq(vertices, centres[pattern], rcond=None)[0].round(6)
        children = np.flatnonzero(pattern_of.ravel() == k)
        placements.append(Placement(children, parents[children], affine[:-1], affine[-1]))
    forget_parent(fine)
    fine = _with_geometry_of(coarse, fine, placements)
    return Refinement(fine, parents, placements, _coordinate_hash(coarse, fine))


def _coordinate_hash(*meshes: MeshGeometry) -> int:
    return hash(tuple(mesh.coordinates.dat.data_ro.tobytes() for mesh in meshes))


def _reference_centres(mesh: MeshGeometry) -> tuple[Array, int]:
    """Return the centres of a cell's entities in its closure's order, and its vertex count."""
    cell = mesh.coordinates.function_space().finat_element.cell
    vertices, topology = np.array(cell.get_vertices()), cell.get_topology()
    centres = [
        vertices[list(topology[dimension][k])].mean(axis=0)
        for dimension in sorted(topology)
        for k in sorted(topology[dimension])
    ]
    return np.array(centres), len(vertices)


def inherited_coordinates(
    coarse: MeshGeometry, fine: MeshGeometry, placements: list[Placement]
) -> Function:
    """Return the coordinates of a coarse mesh as a Function on its refinement."""
    source = coarse.coordinates.function_space()
    target = FunctionSpace(fine, source.ufl_element())
    matrix = evaluation_matrix(Rows(target), Rows(source), placements)
    return load(Function(target), multiply(matrix, dump(coarse.coordinates)))


def _with_geometry_of(
    coarse: MeshGeometry, fine: MeshGeometry, placements: list[Placement]
) -> MeshGeometry:
    """Return the fine mesh with exactly the shape of the coarse one.

    Firedrake's refinement forgets moved or curved coordinates, and inflates spheres.
    """
    coordinates = inherited_coordinates(coarse, fine, placements)
    if coordinates.ufl_element() != fine.coordinates.ufl_element():
        return Mesh(coordinates)
    load(fine.coordinates, dump(coordinates))
    return fine
