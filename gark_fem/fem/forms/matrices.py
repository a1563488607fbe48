"""Repeated assembly of bilinear forms into plain sparse matrices."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import ufl
from firedrake import TestFunction
from firedrake.assemble import get_assembler
from firedrake.formmanipulation import split_form
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from gark_fem.deadline import check_deadline
from gark_fem.fem.forms.pieces import by_region
from gark_fem.fem.functions import FunctionSpace, dump, is_real, numbering
from gark_fem.fem.private.compilers import start_compiling
from gark_fem.fem.private.loops import in_portions
from gark_fem.fem.private.sparsity import allocated
from gark_fem.fem.symbolic import is_zero
from gark_fem.stepping import Array, Indices, Mat

LARGE = 50_000  # A matrix with more rows may take seconds to assemble.


def matrix_assembler(form: ufl.Form) -> Callable[[], Mat]:
    """Return a function that assembles a bilinear form. Each call overwrites the last matrix."""
    space, trial_space = (k.function_space() for k in form.arguments())
    if any(map(is_real, space.subspaces)):
        return _Bordered(form, space)
    pieces = by_region(form)
    assemblers = [get_assembler(k, mat_type="aij", needs_zeroing=k is pieces[0]) for k in pieces]
    # The sparsity does not depend on the region, but on the fields and the kinds of integral.
    is_alike = len(space) == 1 and len({k.integral_type() for k in form.integrals()}) == 1
    whole = assemblers[0] if is_alike or len(pieces) == 1 else get_assembler(form, mat_type="aij")
    result = allocated(whole, space) if space == trial_space else whole.allocate()
    for assembler in assemblers:
        start_compiling(assembler, result)
    check_deadline(space.comm.size)
    is_large = space.dim() > LARGE

    def assemble() -> Mat:
        with in_portions() if is_large else nullcontext():
            for assembler in assemblers:
                assembler.assemble(tensor=result)
        return result.petscmat

    return assemble


class _Bordered:
    """A matrix with fields in "R", whose dense rows and columns Firedrake keeps as vectors.

    Each block is assembled alone. Its entries are then copied to their places in one matrix.
    """

    def __init__(self, form: ufl.Form, space: FunctionSpace) -> None:
        self._space, self._layout = space, dump(numbering(space))
        numbered = numbering(space, self._layout.getOwnershipRange()[0])
        self._rows = [dat.data_ro.astype(PETSc.IntType).ravel() for dat in numbered.dat]
        blocks = ((*place, expand_derivatives(block)) for place, block in split_form(form))
        self._blocks = [self._block(i, j, block) for i, j, block in blocks if not is_zero(block)]
        self._matrix: Mat | None = None

    def __call__(self) -> Mat:
        diagonal = np.arange(*self._layout.getOwnershipRange(), dtype=PETSc.IntType)
        entries = [(diagonal, diagonal, np.zeros(1)), *(block() for block in self._blocks)]
        flat = zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        rows, columns, values = map(np.concatenate, flat)
        if self._matrix is None:
            self._matrix = PETSc.Mat().create(self._layout.comm)
            self._matrix.setSizes([self._layout.getSizes()] * 2)
            self._matrix.setType("aij")
            self._matrix.setPreallocationCOO(rows, columns)
        self._matrix.setValuesCOO(values)
        return self._matrix

    def _block(
        self, i: int, j: int, form: ufl.Form
    ) -> Callable[[], tuple[Indices, Indices, Array]]:
        """Return a function that assembles the block (i, j) as global rows, columns and values."""
        rows, columns, comm = self._rows[i], self._rows[j], self._space.comm
        uniform = [k for k in form.arguments() if is_real(k.function_space())]
        if not uniform:
            # A rank's columns are consecutive in the block and in the whole, so a shift maps them.
            assemble, end = matrix_assembler(form), comm.scan(len(columns))
            shift = columns[-1] + 1 - end if len(columns) else 0
            ends, shifts = np.array(comm.allgather((end, shift)), dtype=PETSc.IntType).T

            def sparse() -> tuple[Indices, Indices, Array]:
                starts, local, values = assemble().getValuesCSR()
                owners = np.searchsorted(ends, local, side="right") if comm.size > 1 else 0
                return rows.repeat(np.diff(starts)), local + shifts[owners], values

            return sparse
        others = {k: TestFunction(k.function_space()) for k in form.arguments() if k not in uniform}
        assembler = get_assembler(
            ufl.replace(form, others | dict.fromkeys(uniform, ufl.as_ufl(1.0)))
        )
        if others:
            return lambda: (rows, columns, assembler.assemble().dat.data_ro.ravel())
        return lambda: (rows, columns, np.full(1, assembler.assemble() * (comm.rank == 0)))
