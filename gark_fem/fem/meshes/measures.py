"""The cells and facets that a measure covers."""

import numpy as np
import ufl
from firedrake import Constant, FunctionSpace, MeshGeometry, TestFunction, assemble

from gark_fem.stepping import Indices


def cells_of_measure(mesh: MeshGeometry, measure: ufl.Measure) -> dict[int | None, Indices]:
    """Return this rank's cells in a measure, by the number that its facet has in them. Collective.

    The key None stands for whole cells. An interior facet counts for both of its cells.
    """
    kind, dimension = measure.integral_type(), mesh.topological_dimension
    space = FunctionSpace(mesh, "DG", 0) if kind == "cell" else FunctionSpace(mesh, "CG", dimension)
    v = TestFunction(space)
    form = Constant(1.0) * (ufl.avg(v) if kind == "interior_facet" else v) * measure(domain=mesh)
    covered = abs(assemble(form).dat.data_ro_with_halos)[space.cell_node_map().values]
    if kind == "cell":
        return {None: np.flatnonzero(covered)}
    # A node inside a facet has a basis function that vanishes on all other facets.
    inner = space.finat_element.entity_dofs()[dimension - 1]
    rounding = 1e-9 * covered.max(axis=1, initial=0.0)
    return {k: np.flatnonzero(covered[:, nodes[0]] > rounding) for k, nodes in inner.items()}
