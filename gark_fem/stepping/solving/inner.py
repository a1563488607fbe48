"""A solver that works in units which suit the matrix, and keeps its set-up while that pays."""

from collections.abc import Callable
from math import ceil, log
from types import SimpleNamespace

from petsc4py import PETSc

from gark_fem.stepping.solving.equilibration import equilibrate
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Mat, Vec

EXACT = 1e-11  # An iteration leaves this share of the scaled residual.
LEAST_PRICE = 30  # A factorisation that costs fewer solves than this is simply made again.


class Equilibrated:
    """A Python preconditioner that solves the equilibrated matrix with an inner solver.

    When the matrix changes, the old factorisation or preconditioner serves a Krylov method, until
    the further iterations have cost as much as a new set-up. Its `price` is counted in iterations.
    """

    def __init__(self, system: System, inner: PETSc.KSP, price: float = 0.0) -> None:
        self._system, self._inner = system, inner
        self._is_direct = inner.getType() == "preonly"
        self._price = price * (price > LEAST_PRICE or not self._is_direct)
        self._matrix: Mat | None = None
        self._credit, self._is_stale, self._pace = 0.0, False, 0.0
        self.rtol = EXACT
        """The share of the scaled residual that an iteration may leave."""

    def setUp(self, pc: PETSc.PC) -> None:
        self._given = pc.getOperators()[1]
        self._matrix = self._given.copy(self._matrix, Mat.Structure.SAME_NONZERO_PATTERN)
        self._is_stale = self._credit >= 1 and self._system.iterations.wanted
        if self._is_stale:
            self._matrix.diagonalScale(self._rows, self._columns)
        else:
            self._renew(pc)

    def apply(self, pc: PETSc.PC, side: Vec, solution: Vec) -> None:
        self._solve(pc, side, solution, transpose=False)

    def applyTranspose(self, pc: PETSc.PC, side: Vec, solution: Vec) -> None:
        self._solve(pc, side, solution, transpose=True)

    def _renew(self, pc: PETSc.PC) -> None:
        assert self._matrix is not None
        self._rows, self._columns = equilibrate(self._system, self._matrix)
        self._matrix.setAttr("columns", self._columns)
        self._inner.setOperators(self._matrix)
        self._inner.pc.setReusePreconditioner(False)
        self._inner.pc.setUp()
        self._inner.pc.setReusePreconditioner(True)
        failure = self._inner.pc.getFailedReason()
        self._credit, self._is_stale = 0.0 if failure else self._price, False
        pc.setFailedReason(failure)

    def _solve(self, pc: PETSc.PC, side: Vec, solution: Vec, transpose: bool) -> None:
        if self._is_stale and not self._solve_stale(side, solution, transpose):
            self._given.copy(self._matrix, Mat.Structure.SAME_NONZERO_PATTERN)
            self._renew(pc)
        if self._is_stale:
            return
        if self._is_direct:
            self._scaled(
                self._inner.pc.applyTranspose if transpose else self._inner.pc.apply,
                side,
                solution,
                transpose,
            )
            return
        self._inner.rtol = self.rtol
        if not pc.getFailedReason():
            self._scaled(self._inner.solve, side, solution, transpose)
            self._pace = self._inner.getIterationNumber() / -log(self.rtol)
        if pc.getFailedReason() or self._inner.getConvergedReason() < 0:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            solution.set(float("inf"))

    def _solve_stale(self, side: Vec, solution: Vec, transpose: bool) -> bool:
        """Solve with the old set-up, and return whether the credit was enough for that."""
        usual, krylov = self._pace * -log(self.rtol), PETSc.KSP().create(side.comm)
        krylov.setType("gcr")  # GMRES loses its orthogonality if the old set-up is nearly exact.
        old = self._inner.pc.applyTranspose if transpose else self._inner.pc.apply
        krylov.setOperators(Mat().createTranspose(self._matrix) if transpose else self._matrix)
        krylov.pc.setType("python")
        krylov.pc.setPythonContext(SimpleNamespace(apply=lambda _, x, y: old(x, y)))
        krylov.setTolerances(self.rtol, max_it=ceil(usual + self._credit))
        self._scaled(krylov.solve, side, solution, transpose)
        self._credit -= max(krylov.getIterationNumber() - max(usual, 1), 0)
        self._system.iterations.used = True
        return bool(krylov.getConvergedReason() > 0)

    def _scaled(
        self, solve: Callable[[Vec, Vec], None], side: Vec, solution: Vec, transpose: bool
    ) -> None:
        before, after = (self._columns, self._rows) if transpose else (self._rows, self._columns)
        solve(side * before, solution)
        solution.pointwiseMult(solution, after)
