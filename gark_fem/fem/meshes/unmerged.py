"""Recognising parts of a mesh that touch, but do not share their nodes."""

import numpy as np
from firedrake import FunctionSpace, MeshGeometry
from scipy.spatial import KDTree

from gark_fem.fem.meshes.cells import corners

SAME_PLACE = 1e-6  # Two nodes coincide if they are closer than this share of a cell's edge.


def unmerged_warnings(mesh: MeshGeometry) -> list[str]:
    """Return a warning if different nodes of the boundary lie at the same place. Collective."""
    if not mesh.topological_dimension:
        return []
    space, points = FunctionSpace(mesh, "CG", 1), corners(mesh)
    edges = np.linalg.norm(points[:, 1:] - points[:, :1], axis=2).min(axis=1)
    nodes = np.zeros((space.node_set.total_size, mesh.geometric_dimension + 1))
    numbers = space.cell_node_map().values_with_halo
    nodes[numbers, :-1], nodes[numbers, -1] = points, SAME_PLACE * edges[:, None]
    outer = space.boundary_nodes("on_boundary")
    warnings = []
    if gathered := mesh.comm.gather(nodes[outer[outer < space.node_set.size]]):
        places, radii = np.hsplit(np.concatenate(gathered), [-1])
        twins = places[KDTree(places).query(places, k=2)[0][:, 1] < radii[:, 0]]
        warnings = [
            f"The mesh has {len(twins)} coincident nodes that were not merged, as at "
            f"({', '.join(f'{x:.4g}' for x in place)}), so nothing flows between the parts that "
            "touch there. Unless a crack is meant, join them in Gmsh with Coherence or "
            "BooleanFragments, or in Netgen with Glue."
            for place in sorted(twins.tolist())[:1]
        ]
    return list(mesh.comm.bcast(warnings))
