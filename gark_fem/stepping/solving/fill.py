"""Symbolic factorisation: the entries and the flops that a matrix's factors would take.

CHOLMOD, which PETSc is linked with, orders the graph and counts the columns. petsc4py offers
neither that nor a way to hand an ordering to a factorisation, so both are called through ctypes.
"""

import ctypes
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse import csr_array, kron

from gark_fem.deadline import check_deadline
from gark_fem.stepping.vectors import Indices, Mat, pattern_of

ORDERING = "gark_fem"
"""The `pc_factor_mat_ordering_type` that takes the ordering which `attach` has given a matrix."""

GIVEN = 1  # CHOLMOD_GIVEN
_library = ctypes.CDLL(PETSc.__file__)


class Fill(NamedTuple):
    """The size of a Cholesky factor. Those of LU are twice as large, if nothing is pivoted."""

    entries: float
    flops: float
    order: Indices | None
    """The rows in the order of their elimination. Only a serial run keeps them."""

    def attach(self, matrix: Mat) -> None:
        """Let the factorisations of a matrix with this sparsity find the order."""
        if self.order is not None:
            rows = PETSc.IS().createGeneral(self.order.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
            matrix.compose(ORDERING, rows)


def fill_of(
    matrix: Mat, prolongation: Mat | None, method: str, dimension: int, symmetric: bool = False
) -> Fill:
    """Return the fill of a matrix in the order of "amd" or of "metis". Collective.

    Each rank measures that of its own rows and columns. The separators between the ranks then add
    what nested dissection gives on a bulky mesh of that dimension, which is more than on a thin
    one. In 3D, n rows have n^(4/3) entries and n^2 flops, and in 2D about n and n^(3/2).
    """
    check_deadline(matrix.comm.size)
    comm, graph = matrix.comm.tompi4py(), _pattern(matrix)
    graph = graph if comm.size == 1 else graph[:, slice(*matrix.getOwnershipRange())]
    graph = graph if symmetric else csr_array(graph + graph.T)
    order = (
        _ordered(graph, method)
        if prolongation is None
        else _by_vertices(graph, prolongation, method)
    )
    check_deadline(comm.size)
    counts, postorder = _column_counts(graph, order)
    entries, flops = comm.allreduce(np.array([counts.sum(), counts @ counts])).tolist()
    separator = comm.size ** (1 - 1 / dimension)
    return Fill(
        entries * max(separator**2 / comm.size, 1),
        flops * max(separator**3 / comm.size, 1),
        order[postorder] if comm.size == 1 else None,
    )


def _pattern(matrix: Mat) -> csr_array:
    """Return where this rank's rows have entries."""
    shared = pattern_of(matrix)
    starts, columns = (shared.starts, shared.columns) if shared else matrix.getValuesCSR()[:2]
    shape = len(starts) - 1, matrix.getSize()[1]
    return csr_array((np.ones(len(columns), dtype=bool), columns, starts), shape=shape)


def _by_vertices(graph: csr_array, prolongation: Mat, method: str) -> Indices:
    """Return an order in which each unknown is eliminated with the first vertex that it touches.

    To order only the vertices is far quicker, and as good.
    """
    rows = _pattern(prolongation)
    used, columns = np.unique(rows.indices, return_inverse=True)
    rows = csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], len(used)))
    stages = graph.shape[0] // max(rows.shape[0], 1)
    vertices = csr_array(kron(rows, np.ones((stages, 1), dtype=bool)))
    places = np.argsort(_ordered(csr_array(vertices.T @ (graph @ vertices)), method))
    first = np.minimum.reduceat(places[vertices.indices], vertices.indptr[:-1])
    return np.lexsort((-np.diff(vertices.indptr), first))


def _ordered(graph: csr_array, method: str) -> Indices:
    """Return an order that keeps the fill low. AMD stands in if CHOLMOD was built without METIS."""
    order = np.empty(graph.shape[0], dtype=np.int32)
    if method != "metis" or not _call("cholmod_metis", graph, None, ctypes.c_size_t(0), 0, order):
        _require(_call("cholmod_amd", graph, None, ctypes.c_size_t(0), order))
    return order


def _column_counts(graph: csr_array, order: Indices) -> tuple[NDArray[np.float64], Indices]:
    """Return the entries in each column of the factor, and a postorder of its elimination tree."""
    parents, postorder, counts, *work = np.empty((5, len(order)), dtype=np.int32)
    given = GIVEN, order.astype(np.int32), None, ctypes.c_size_t(0)
    _require(_call("cholmod_analyze_ordering", graph, *given, parents, postorder, counts, *work))
    return counts.astype(float), postorder


class _Sparse(ctypes.Structure):
    """CHOLMOD's `cholmod_sparse`."""

    _fields_ = (
        *((name, ctypes.c_size_t) for name in ("nrow", "ncol", "nzmax")),
        *((name, ctypes.c_void_p) for name in ("p", "i", "nz", "x", "z")),
        *(
            (name, ctypes.c_int)
            for name in ("stype", "itype", "xtype", "dtype", "sorted", "packed")
        ),
    )


def _call(name: str, graph: csr_array, *arguments: object) -> bool:
    """Call a function of CHOLMOD on a symmetric graph, and return whether it has succeeded."""
    starts, rows = (np.ascontiguousarray(k, dtype=np.int32) for k in (graph.indptr, graph.indices))
    size = graph.shape[0]
    sparse = _Sparse(size, size, len(rows), starts.ctypes.data, rows.ctypes.data, stype=1, packed=1)
    common = ctypes.create_string_buffer(2**16)  # A `cholmod_common` takes less than 3 kB.
    pointers = [k.ctypes if isinstance(k, np.ndarray) else k for k in arguments]
    function: Callable[..., int] | None = getattr(_library, name, None)
    _library.cholmod_start(common)
    try:
        _library.cholmod_allocate_work(*map(ctypes.c_size_t, (size, 6 * size, 0)), common)
        return function is not None and bool(function(ctypes.byref(sparse), *pointers, common))
    finally:
        _library.cholmod_finish(common)


def _require(succeeded: bool) -> None:
    if not succeeded:
        raise MemoryError("CHOLMOD could not analyse a matrix")


@ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)
def _attached_order(matrix: int, _: int, *results: int) -> int:
    """Give PETSc the order of the rows, and the same for the columns. It returns an error code."""
    order = ctypes.c_void_p()
    _library.PetscObjectQuery(ctypes.c_void_p(matrix), ORDERING.encode(), ctypes.byref(order))
    return max(_library.ISDuplicate(order, ctypes.c_void_p(result)) for result in results)


_library.MatOrderingRegister(ORDERING.encode(), _attached_order)
