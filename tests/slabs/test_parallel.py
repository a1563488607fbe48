"""Slabs whose meshes are spread over the ranks in unrelated ways."""

import firedrake as fd
import numpy as np
import pytest
from slabs.cases import cell_count, centres, coupled, estimate_on, on_slabs
from slabs.test_supermesh import KINDS, check_shared_functions

from gark_fem.adaptivity.meshes import rebuilt
from gark_fem.derivatives.gradient import run_gradient
from gark_fem.fem.meshes.boxes import Meeting, around


def figures(comm):
    base = fd.UnitSquareMesh(4, 4, comm=comm)
    spots = [abs(centres(base) - spot).max(axis=1) < 0.2 for spot in ([0, 0], [1, 1])]
    setup = on_slabs(coupled, base, [rebuilt(base, base, 2 * spot) for spot in spots])
    estimate, gradient = estimate_on(setup), run_gradient(setup)
    return [
        *map(cell_count, setup.meshes),
        estimate.goal,
        *estimate.error.parts.values(),
        *(comm.allreduce(abs(estimate.error.cells(slab=k)).sum()) for k in range(2)),
        *(derivative.l2_norm for derivative in gradient.parameters.values()),
    ]


@pytest.mark.parallel(2)
def test_the_partition_changes_nothing():
    comm = fd.COMM_WORLD
    np.testing.assert_allclose(figures(comm), figures(fd.COMM_SELF), rtol=1e-9, atol=1e-15)
    for kind in "intervals", "quadrilaterals", "periodic", "sphere":
        check_shared_functions(KINDS[kind]())

    # A rank receives the boxes near its own, and no others.
    cells = around(np.arange(2000.0).reshape(-1, 1, 1), 0.4)
    own, others = np.array_split(cells, comm.size)[comm.rank], cells[comm.rank :: comm.size]
    np.testing.assert_array_equal(np.sort(Meeting(comm, own, others).fetch(others), axis=0), own)
