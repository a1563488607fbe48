"""A solver that works in units which suit the matrix, and keeps its set-up while that pays."""

from math import ceil, inf, log
from types import SimpleNamespace

from petsc4py import PETSc

from gark_fem.stepping.solving.equilibration import equilibrate_locally
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Mat, Vec, multiply

EXACT = 1e-11  # An iteration leaves this share of the scaled residual.
SLACK = 100  # The true residual may be so many times larger than the iteration reports.
LEAST_PRICE = 30  # A factorisation that costs fewer solves than this is simply made again.


class Equilibrated:
    """A Python preconditioner that solves the equilibrated matrix with an inner solver.

    When the matrix changes, the old factorisation or preconditioner serves a Krylov method, until
    the further iterations have cost as much as a new set-up. Its `price` is counted in iterations.
    """

    def __init__(self, system: System, inner: PETSc.KSP, price: float, rtol: float | None) -> None:
        self._system, self._inner = system, inner
        self._is_direct = inner.getType() == "preonly"
        self._price = price * (price > LEAST_PRICE or not self._is_direct)
        self._matrix: Mat | None = None
        self._is_stale, self._credit = False, 0.0
        self._pace = 0.0
        """The iterations that a new set-up takes to reduce the residual by the factor e."""
        self.rtol = rtol or EXACT

    @property
    def iterates(self) -> bool:
        """Whether it solves by an iteration just now, whose true residual it checks itself."""
        return self._is_stale or not self._is_direct

    def setUp(self, pc: PETSc.PC) -> None:
        self._set_up(pc, keeps=self._credit >= 1 and self._system.iterations.wanted)

    def apply(self, pc: PETSc.PC, side: Vec, solution: Vec) -> None:
        self._solve(pc, side, solution, transpose=False)

    def applyTranspose(self, pc: PETSc.PC, side: Vec, solution: Vec) -> None:
        self._solve(pc, side, solution, transpose=True)

    def _set_up(self, pc: PETSc.PC, keeps: bool) -> None:
        matrix = pc.getOperators()[1].copy(self._matrix, Mat.Structure.SAME_NONZERO_PATTERN)
        self._matrix, self._is_stale = matrix, keeps
        if keeps:
            matrix.diagonalScale(self._rows, self._columns)
        else:
            self._renew(pc, matrix)

    def _renew(self, pc: PETSc.PC, matrix: Mat) -> None:
        self._rows, self._columns = equilibrate_locally(self._system, matrix)
        matrix.setAttr("columns", self._columns)
        self._inner.setOperators(matrix)
        self._inner.pc.setReusePreconditioner(False)
        self._inner.pc.setUp()
        self._inner.pc.setReusePreconditioner(True)
        pc.setFailedReason(failure := self._inner.pc.getFailedReason())
        self._credit = 0.0 if failure else self._price

    def _solve(self, pc: PETSc.PC, side: Vec, solution: Vec, transpose: bool) -> None:
        if self._is_stale and not self._solve_stale(side, solution, transpose):
            self._set_up(pc, keeps=False)
        if self._is_stale:
            return
        if self._is_direct:
            apply = self._inner.pc.applyTranspose if transpose else self._inner.pc.apply
            before, after = self._factors(transpose)
            apply(side * before, solution)
            solution.pointwiseMult(solution, after)
        elif not pc.getFailedReason() and self._iterate(self._inner, side, solution, transpose):
            self._pace = self._inner.getIterationNumber() / -log(self.rtol)
        else:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            solution.set(inf)

    def _solve_stale(self, side: Vec, solution: Vec, transpose: bool) -> bool:
        """Solve with the old set-up, and return whether the credit was enough for that."""
        usual, krylov = self._pace * -log(self.rtol), PETSc.KSP().create(side.comm)
        old = self._inner.pc.applyTranspose if transpose else self._inner.pc.apply
        krylov.setType("gcr")  # GMRES loses its orthogonality if the old set-up is nearly exact.
        krylov.setOperators(Mat().createTranspose(self._matrix) if transpose else self._matrix)
        krylov.setTolerances(max_it=ceil(usual + self._credit))
        krylov.pc.setType("python")
        krylov.pc.setPythonContext(SimpleNamespace(apply=lambda _, x, y: old(x, y)))
        has_converged = self._credit >= 1 and self._iterate(krylov, side, solution, transpose)
        self._credit -= max(krylov.getIterationNumber() - max(usual, 1), 0)
        self._system.iterations.used = True
        return has_converged

    def _iterate(self, ksp: PETSc.KSP, side: Vec, solution: Vec, transpose: bool) -> bool:
        """Solve with a Krylov method, and return whether the true residual is small."""
        before, after = self._factors(transpose)
        ksp.rtol, scaled = self.rtol, side * before
        ksp.solve(scaled, solution)
        left = (multiply(ksp.getOperators()[0], solution) - scaled).norm()
        allowed = SLACK * self.rtol * scaled.norm() + EXACT * solution.norm()
        solution.pointwiseMult(solution, after)
        return bool(ksp.getConvergedReason() > 0 and left <= allowed)

    def _factors(self, transpose: bool) -> tuple[Vec, Vec]:
        return (self._columns, self._rows) if transpose else (self._rows, self._columns)
