"""The matrices M − h A J of implicit stages, with their solvers."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from petsc4py import PETSc
from petsctools import OptionsManager
from scipy.sparse import bsr_array

from gark_fem.deadline import check_deadline
from gark_fem.errors import InputError, NumericalError, interrupt_behind
from gark_fem.limits import BYTES_PER_ENTRY
from gark_fem.stepping.null_space import NullSpace
from gark_fem.stepping.solving.linear import STOPPED_EARLY, LinearSolver, Use
from gark_fem.stepping.system import Stage, System
from gark_fem.stepping.vectors import (
    Array,
    Mat,
    Vec,
    copy_of,
    entries_of,
    interleave,
    is_finite,
    multiply,
    multiply_transpose,
    row_sizes,
    separate,
    with_rows,
)

Summands: TypeAlias = Iterable[tuple[Array, Mat]]
"""Pairs (B, X) that stand for Σ X ⊗ B, where B has a row and a column for each stage."""

LIBRARY_ERROR = 76  # PETSC_ERR_LIB
INDEFINITE = 81  # PETSC_ERR_MAT_CH_ZRPVT, which CHOLMOD raises
UNSOLVED = 1e-3  # No ordinary tolerance leaves this share of a residual.
DIRECT = 1e-10  # A sound factorisation has a smaller backward error than this.
RECHECK = 32  # A solver without iterations is linear, so only one in so many solves is checked.


class SolveError(NumericalError):
    """A linear or nonlinear solve did not converge."""


@contextmanager
def singularity_as_failure() -> Iterator[None]:
    """Turn KLU's error at a zero pivot into a `SolveError`, as other factorisations report it."""
    try:
        yield
    except PETSc.Error as error:
        if refusal := interrupt_behind(error, InputError):  # PETSc wraps what a callback raises.
            raise refusal from refusal.__cause__
        if _code(error) != LIBRARY_ERROR:
            raise
        raise SolveError("the Jacobian is singular") from None


def _code(error: PETSc.Error) -> int:
    """Return the code of an error, or of the one inside a Python preconditioner that caused it."""
    return _code(error.__cause__) if isinstance(error.__cause__, PETSc.Error) else int(error.ierr)


def reason_name(reasons: type, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))


class Operator:
    """A sum of Kronecker products, restricted to the rows and columns that are not fixed."""

    def __init__(
        self,
        system: System,
        stages: int,
        summands: Summands,
        use: Use,
        singular: bool = False,
    ) -> None:
        """Assemble the matrix. A `singular` one has the system's null space."""
        self._system, self._stages, self._use = system, stages, use
        self._null_space = system.null_space if singular else NullSpace()
        fixed = np.union1d(system.fixed, self._null_space.pinned)
        rows = fixed[:, None] * stages + np.arange(stages)
        self.fixed = rows.astype(PETSc.IntType).ravel()
        self._constrained = system.boundary is not None or bool(self._null_space)
        self._unchecked = RECHECK
        self._row_sizes: dict[tuple[bool, bool], Vec] = {}
        self._assemble(summands)

    def _assemble(self, summands: Summands) -> None:
        self.matrix = summed(_scaled_matrices(summands, self._stages))
        self._constrain()

    @cached_property
    def _solver(self) -> LinearSolver:
        return LinearSolver(self._system, self.matrix, self._stages, self._use)

    @property
    def solver(self) -> LinearSolver:
        return self._solver

    @property
    def ksp(self) -> PETSc.KSP:
        return self.solver.ksp

    @property
    def options(self) -> OptionsManager:
        return self.solver.options

    @property
    def memory(self) -> float:
        """Roughly the bytes that the matrix and its solver take on each rank."""
        return (
            BYTES_PER_ENTRY * entries_of(self.matrix) / self.matrix.comm.size
            + self.solver.choice.memory
        )

    def fall_back(self, failure: str | None = None) -> bool:
        """Switch to the next solver if there is one, and return whether there was."""
        self._unchecked = RECHECK
        return self.solver.fall_back(failure)

    def update(self, summands: Summands, stage: Stage | None = None) -> None:
        """Give the matrix new values of the same sparsity, keeping the symbolic factorisation."""
        if stage and self._use.stage:
            vars(self._use.stage).update(vars(stage))
        summed(_scaled_matrices(summands, self._stages), self.matrix)
        self._constrain()
        self._changed()

    def shift(self, diagonal: Vec) -> None:
        """Add to the diagonal, until the next update."""
        self.matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        self._changed()

    def solve(self, sides: Sequence[Vec], transpose: bool = False) -> list[Vec]:
        """Return a solution for each stage, which is zero in the fixed rows."""
        if self._null_space:
            sides = list(map(self._null_space.compatible, sides))
        side = sides[0] if len(sides) == 1 and not self._constrained else interleave(sides)
        if self._constrained:
            side.array_w[self.fixed] = 0.0
        solutions = separate(self.solution_of(side, transpose), sides)
        return list(map(self._null_space.gauged, solutions)) if self._null_space else solutions

    @singularity_as_failure()
    def solution_of(self, side: Vec, transpose: bool = False) -> Vec:
        """Solve with the matrix as it is, for the interleaved stages."""
        solution = side.duplicate()
        while failure := self._attempt(side, solution, transpose):
            if not (is_finite(side) and self.fall_back(failure)):
                raise SolveError(f"the linear solver failed ({failure})")
        return solution

    def solve_roughly(self, side: Vec) -> Vec:
        """Return a solution that leaves a hundredth of the residual, to show about its size."""
        with self.solver.roughly():
            return self.solve([side])[0]

    def _attempt(self, side: Vec, solution: Vec, transpose: bool) -> str | None:
        """Solve with the present solver, and return what went wrong, if anything did."""
        ksp, transpose = self.ksp, transpose and not self.solver.symmetric
        if transpose and not self.solver.is_factorisation:
            ksp, transpose = self.solver.transposed(), False
        solve = ksp.solveTranspose if transpose else ksp.solve
        check_deadline(self.matrix.comm.size)
        try:
            # Inner solvers read their options at the first solve.
            with nullcontext() if ksp.getConvergedReason() else self.options.inserted_options():
                solve(side, solution)
        except PETSc.Error as error:
            if _code(error) != INDEFINITE:
                raise
            return "the matrix is not positive definite"
        if (reason := ksp.getConvergedReason()) < 0:
            return reason_name(PETSc.KSP.ConvergedReason, reason)
        if (inner := ksp.getAttr("inner")) and inner.iterates:
            return None
        self._unchecked += 1
        # An iteration that only preconditions is checked by the one around it.
        is_due = self._unchecked > RECHECK if ksp.getType() == "preonly" else not self._use.rtol
        if is_due and not ksp.getAttr("rough") and side.norm() > 0:
            self._unchecked = 0
            return self._shortfall(ksp, side, solution, transpose)
        return None

    def _shortfall(self, ksp: PETSc.KSP, side: Vec, solution: Vec, transpose: bool) -> str | None:
        """Return how the true residual belies a solver's report of convergence, if it does.

        An unstable preconditioner misleads a Krylov method about its residual. A solver that only
        counts its iterations, as `preonly` does, must be as good as a factorisation. A right side
        that is not finite is left to the step, which can name the physics.

        The fixed rows hold a 1 in any units, so they have no say in the size of the matrix. The
        user's solver is judged with all rows scaled alike, so that no small equation goes unseen.
        """
        product = partial(multiply_transpose if transpose else multiply, ksp.getOperators()[0])
        if (key := (ksp is self.ksp, transpose)) not in self._row_sizes:
            self._row_sizes[key] = with_rows(row_sizes(product, side), self.fixed)
        residual, rows = product(solution) - side, self._row_sizes[key].copy()
        size = rows.norm(PETSc.NormType.INFINITY)
        reason, reasons = ksp.getConvergedReason(), ksp.ConvergedReason
        claimed = max(1e-6, 1e3 * ksp.rtol) * (size * solution.norm() + side.norm())
        if reason == reasons.CONVERGED_RTOL and residual.norm() > claimed:
            return "it reported convergence, but left a large residual"
        if self.solver.follows_user:
            rows.reciprocal()  # It leaves zeros as they are.
            residual, side, size = residual * rows, side * rows, 1.0
        share = DIRECT + UNSOLVED * (reason != reasons.CONVERGED_ITS)
        allowed = DIRECT * size * solution.norm() + share * side.norm()
        return None if residual.norm() <= allowed or not np.isfinite(side.norm()) else STOPPED_EARLY

    def _changed(self) -> None:
        self._unchecked, self._row_sizes = RECHECK, {}
        if "_solver" in vars(self):
            self.solver.refresh()

    def _constrain(self) -> None:
        if self._constrained:
            self.matrix.zeroRowsColumns(self.fixed + self.matrix.getOwnershipRange()[0])


def summed(terms: Iterable[tuple[float, Mat]], into: Mat | None = None) -> Mat:
    """Return Σ factor · matrix, as a new matrix or in an earlier sum of the same sparsity."""
    structure, rest = PETSc.Mat.Structure, iter(terms)
    if into is not None:
        into.zeroEntries()
        for scale, matrix in rest:
            same = entries_of(matrix) == entries_of(into)
            pattern = structure.SAME_NONZERO_PATTERN if same else structure.SUBSET_NONZERO_PATTERN
            into.axpy(scale, matrix, pattern)
        return into
    scale, first = next(rest)
    total = copy_of(first)
    total.scale(scale)
    for scale, matrix in rest:
        check_deadline(matrix.comm.size)
        total.axpy(scale, matrix, structure.UNKNOWN_NONZERO_PATTERN)
    # PETSc's sum keeps the first matrix's methods, which may not suit its new groups of rows with
    # the same sparsity. Its LU then crashes. A copy gets the right methods.
    return total.copy() if entries_of(total) > entries_of(first) else total


def _scaled_matrices(summands: Summands, stages: int) -> Iterator[tuple[float, Mat]]:
    """Yield factors and matrices that add up to Σ X ⊗ B. A single stage needs no copy."""
    if stages == 1:
        yield from ((float(weights[0, 0]), matrix) for weights, matrix in summands)
    else:
        yield 1.0, _kronecker_sum(summands)


def _kronecker_sum(summands: Summands) -> Mat:
    """Return Σ X ⊗ B. The X are brought to one sparsity, so the large matrix is built once."""
    structure = PETSc.Mat.Structure
    weights, matrices = zip(*((b, matrix.copy()) for b, matrix in summands), strict=True)
    union = matrices[0].copy()
    for matrix in matrices[1:]:
        union.axpy(1.0, matrix, structure.UNKNOWN_NONZERO_PATTERN)
    entries = []
    for matrix in matrices:
        union.zeroEntries()
        union.axpy(1.0, matrix, structure.SUBSET_NONZERO_PATTERN)
        starts, columns, values = union.getValuesCSR()
        entries.append(values)
    blocks = np.tensordot(entries, weights, axes=(0, 0))
    local, whole = (size * len(weights[0]) for size in union.getSizes()[0])
    rows = bsr_array((blocks, columns, starts), shape=(local, whole)).tocsr()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ([(local, whole)] * 2, csr=csr, comm=union.comm)
