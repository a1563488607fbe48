"""Coupled stages, solved with the matrix of a single stage.

Their matrix has the blocks δ_ij M_j − W_ij J_j, where W = h A. It is not assembled. The
preconditioner gives every stage the M and J of the middle one, and changes W by a matrix of rank
one, so that it has the single eigenvalue γ = (det W)^(1/s). In Schur's basis the stages then follow
one another, each with M − γ J, as in the single-Newton schemes of González-Pinto and Montijano.

Where M⁻¹J has the eigenvalue −λ, the preconditioned matrix has 1 and det(1 + λW) / (1 + λγ)^s. For
Radau IIA with three stages and any λ > 0, that lies between 0.83 and 1.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, cycle
from math import inf
from types import SimpleNamespace
from weakref import proxy

import numpy as np
from numpy.linalg import matrix_power
from petsc4py import PETSc

from gark_fem.limits import BYTES_PER_ENTRY
from gark_fem.stepping.solving.choice import MEMORY_SHARE, SMALL
from gark_fem.stepping.solving.equilibration import equilibrate
from gark_fem.stepping.solving.inner import EXACT, SLACK
from gark_fem.stepping.solving.linear import ROUGH, LinearSolver, Use
from gark_fem.stepping.solving.operators import Operator, SolveError, Summands, summed
from gark_fem.stepping.system import Stage, System
from gark_fem.stepping.vectors import (
    Array,
    Mat,
    Vec,
    combine,
    entries_of,
    interleave,
    multiply,
    multiply_transpose,
    separate,
    with_rows,
)

USUAL_ITERATIONS, MOST_ITERATIONS = 8, 40
ILL_CONDITIONED = 1e8


@dataclass(frozen=True)
class StageMatrices:
    """The `Summands` of a block. Each M_j and J_j is a sum of factors times matrices."""

    weights: Array
    masses: Sequence[Iterable[tuple[float, Mat]]]
    """The M_j, or a single M for all stages."""
    jacobians: Sequence[Iterable[tuple[float, Mat]]]

    def __iter__(self) -> Iterator[tuple[Array, Mat]]:
        identity = np.eye(len(self.weights))
        for column, terms in zip(identity, self.masses, strict=False):
            place = identity if len(self.masses) == 1 else identity * column
            yield from ((share * place, matrix) for share, matrix in terms)
        for column, terms in zip(identity, self.jacobians, strict=False):
            yield from ((-share * self.weights * column, matrix) for share, matrix in terms)


def stage_operator(system: System, matrices: StageMatrices, use: Use) -> Operator:
    """Return the operator of a block, with its stages decoupled if they may be."""
    weights, stages = matrices.weights, len(matrices.weights)
    is_large = system.dimension > 1 and system.size >= SMALL
    if stages > 1 and is_large and not system.solver_parameters and _triangular(weights):
        return DecoupledOperator(system, stages, matrices, use, singular=True)
    return Operator(system, stages, matrices, use, singular=True)


class DecoupledOperator(Operator):
    """Coupled stages, whose `matrix` only multiplies.

    The whole matrix is assembled after all if the iteration fails, as it may where the stages have
    quite different Jacobians, or if one factorisation serves so many solves that it pays.
    """

    def _assemble(self, summands: Summands) -> None:
        system, stages, use = self._system, self._stages, self._use
        self._like = [system.zeros()] * stages
        self._masses: list[Mat] = []
        self._jacobians: list[Mat] = []
        self._whole: Operator | None = None
        self._keep(summands)
        each = replace(use, solves=use.solves * stages * USUAL_ITERATIONS, rtol=ROUGH)
        self._single = Operator(system, 1, self._one_stage(), each, singular=True)
        self._rows, self._columns = (
            interleave([k] * stages) for k in equilibrate(system, self._single.matrix.copy())
        )
        # Python's collector does not see through PETSc's callbacks, so they must not hold this.
        weak, self._accuracy = proxy(self), SimpleNamespace(rtol=EXACT)
        self.matrix = self._shell(lambda x: weak._product(x, transpose=False))
        self._ksp = _krylov("preonly", self.matrix, lambda side: weak.solution_of(side))
        self._ksp.setAttr("inner", self._accuracy)
        if self._whole_is_cheaper():
            self.fall_back()

    @property
    def solver(self) -> LinearSolver:
        return (self._whole or self._single).solver

    @property
    def ksp(self) -> PETSc.KSP:
        """The solver as SNES sees it, without the failure of any earlier solve."""
        self._ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        return self._ksp

    @property
    def memory(self) -> float:
        entries = sum(map(entries_of, self._masses + self._jacobians)) / self.matrix.comm.size
        return BYTES_PER_ENTRY * entries + (self._whole or self._single).memory

    def fall_back(self, failure: str | None = None) -> bool:
        if self._whole:
            return self._whole.fall_back(failure)
        self._whole = Operator(self._system, self._stages, self._all(), self._use, singular=True)
        del self._single
        return True

    def update(self, summands: Summands, stage: Stage | None = None) -> None:
        self._keep(summands)
        if self._whole:
            self._whole.update(self._all())
        else:
            self._single.update(self._one_stage())
        self.matrix.stateIncrease()

    def _whole_is_cheaper(self) -> bool:
        """Return whether to factorise the whole: s³ times the flops, and s² times the entries."""
        choice, s, use = self.solver.choice, self._stages, self._use
        fits = s**2 * choice.memory <= MEMORY_SHARE * self._system.memory
        more, less = use.matrices * choice.price * (s**3 - 1), s * (USUAL_ITERATIONS - s)
        return self.solver.is_factorisation and fits and more < less * use.solves

    def _keep(self, given: Summands) -> None:
        """Add up each M_j and J_j. The metric gives every row a diagonal entry."""
        assert isinstance(given, StageMatrices)
        self._weights, parts = given.weights, _triangular(given.weights)
        assert parts is not None
        self._basis, self._triangle = parts
        zero = [(0.0, self._system.metric)]
        for kept, sums in ((self._masses, given.masses), (self._jacobians, given.jacobians)):
            old = kept or [None] * len(sums)
            kept[:] = [summed(chain(zero, terms), k) for terms, k in zip(sums, old, strict=True)]

    def _all(self) -> StageMatrices:
        masses, jacobians = ([[(1.0, k)] for k in each] for each in (self._masses, self._jacobians))
        return StageMatrices(self._weights, masses, jacobians)

    def _one_stage(self) -> Summands:
        return [
            (np.eye(1), _middle(self._masses)),
            (-self._triangle[:1, :1], _middle(self._jacobians)),
        ]

    def _attempt(self, side: Vec, solution: Vec, transpose: bool) -> str | None:
        if self._whole:
            return self._whole._attempt(side, solution, transpose)
        rows, columns = (self._columns, self._rows) if transpose else (self._rows, self._columns)
        matrix = self._shell(lambda x: self._product(x, transpose) * rows)
        ksp = _krylov("gcr", matrix, lambda r: self._preconditioned(r / rows, transpose))
        ksp.setTolerances(rtol=self._accuracy.rtol, max_it=MOST_ITERATIONS)
        ksp.solve(scaled := side * rows, solution)
        self._system.iterations.used = True
        left = (multiply(matrix, solution) - scaled).norm()
        allowed = SLACK * ksp.rtol * scaled.norm() + EXACT * (solution / columns).norm()
        is_solved = ksp.getConvergedReason() > 0 and left <= allowed
        return None if is_solved else "the iteration between the stages did not converge"

    def _product(self, joined: Vec, transpose: bool) -> Vec:
        """Return the product with the matrix or its transpose, without the fixed rows."""
        values = separate(joined, self._like)
        if transpose:
            slopes = list(map(multiply_transpose, self._jacobians, _mixed(self._weights.T, values)))
        else:
            slopes = _mixed(self._weights, list(map(multiply, self._jacobians, values)))
        stored = map(multiply_transpose if transpose else multiply, cycle(self._masses), values)
        return with_rows(interleave(list(stored)) - interleave(slopes), self.fixed)

    def _preconditioned(self, side: Vec, transpose: bool) -> Vec:
        basis, triangle, single = self._basis, self._triangle, self._single
        if transpose:
            basis, triangle = basis[:, ::-1], triangle.T[::-1, ::-1]
        sides, found = _mixed(basis.T, separate(side, self._like)), list[Vec]()
        product = multiply_transpose if transpose else multiply
        for i in reversed(range(self._stages)):
            if found:
                later = combine(zip(triangle[i, i + 1 :].tolist(), found, strict=True))
                sides[i] = sides[i] + product(_middle(self._jacobians), later)
            found.insert(0, single.solution_of(with_rows(sides[i], single.fixed), transpose))
        return interleave(_mixed(basis, found))

    def _shell(self, product: Callable[[Vec], Vec]) -> Mat:
        context = SimpleNamespace(mult=lambda _, x, y: product(x).copy(y))
        matrix = Mat().createPython([self._rows.getSizes()] * 2, context, self._system.comm)
        matrix.setUp()
        return matrix


def _krylov(kind: str, matrix: Mat, preconditioner: Callable[[Vec], Vec]) -> PETSc.KSP:
    """Return a solver whose preconditioner is a function, which may raise a `SolveError`."""

    def apply(pc: PETSc.PC, side: Vec, solution: Vec) -> None:
        try:
            preconditioner(side).copy(solution)
        except SolveError:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            solution.set(inf)

    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setType(kind)
    ksp.setOperators(matrix)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(SimpleNamespace(apply=apply))
    return ksp


def _triangular(weights: Array) -> tuple[Array, Array] | None:
    """Return Q and the upper triangle T for which Q T Qᵀ is W but for rank one, if there are any.

    The diagonal of T is γ. The change of rank one is given by Ackermann's formula.
    """
    stages, determinant = len(weights), np.linalg.det(weights)
    if determinant <= 0 or np.linalg.cond(weights) > ILL_CONDITIONED:
        return None
    gamma, identity = determinant ** (1 / stages), np.eye(stages)
    shifted = weights / gamma - identity

    def powers(matrix: Array) -> Array:
        return np.array([matrix_power(matrix, k).sum(axis=1) for k in range(stages)]).T

    if np.linalg.cond(powers(shifted)) > ILL_CONDITIONED:
        return None
    nilpotent = shifted - np.linalg.solve(powers(shifted), matrix_power(shifted, stages))[-1]
    basis = np.linalg.qr(powers(nilpotent)[:, ::-1])[0]
    return basis, gamma * (identity + np.triu(basis.T @ nilpotent @ basis, 1))


def _mixed(weights: Array, vectors: Sequence[Vec]) -> list[Vec]:
    return [combine(zip(row, vectors, strict=True)) for row in weights.tolist()]


def _middle(matrices: Sequence[Mat]) -> Mat:
    return matrices[len(matrices) // 2]
