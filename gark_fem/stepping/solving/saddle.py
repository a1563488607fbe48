"""A preconditioner for saddle points, such as those of incompressible flow.

Write the matrix as [[A, G], [D, 0]], where the multipliers are the fields without a diagonal. It
first solves the same equations with linear elements for all fields, which takes in the advection
and the coupling to any further fields. Then it smooths with the block triangular factor of Elman,
Silvester and Wathen, in which the multipliers' mass matrix stands for the Schur complement. That
mass is scaled to the diagonal of −D diag(A)⁻¹ G, so it needs no viscosity and no size of the step.

Equal elements are not stable, so the coarse level gets the difference between that mass and its
lumped form, as Dohrmann and Bochev (2004) propose.
"""

import numpy as np
from petsc4py import PETSc

from gark_fem.stepping.solving.options import MUMPS
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Indices, Mat, Vec, multiply, multiply_transpose, with_rows


def multiplier_rows(system: System, matrix: Mat) -> Indices | None:
    """Return the free local rows of the fields whose diagonal is zero. Collective.

    None says that there are none, or that the diagonal has zeros in another field too.
    """
    diagonal, fixed = matrix.getDiagonal().array_r, _fixed(system)
    free = [np.setdiff1d(rows, fixed) for rows in system.fields.values()]
    local = [[np.count_nonzero(diagonal[rows]), len(rows)] for rows in free]
    filled, sizes = system.comm.tompi4py().allreduce(np.array(local)).T
    if filled.all() or not filled.any() or ((filled > 0) & (filled < sizes)).any():
        return None
    return np.concatenate([rows for rows, count in zip(free, filled, strict=True) if not count])


class SaddlePoint:
    """A Python preconditioner for the matrix of one stage, which `Equilibrated` has scaled."""

    def __init__(self, system: System, multipliers: Indices) -> None:
        self._system, self._rows = system, multipliers
        start, stop = system.metric.getOwnershipRange()
        others = np.setdiff1d(np.arange(stop - start), multipliers)
        self._sets = [
            PETSc.IS().createGeneral((start + rows).astype(PETSc.IntType), comm=system.comm)
            for rows in (others, multipliers)
        ]
        self._others = others
        self._smoothers = [_solver(system, "sor") for _ in self._sets]
        self._coarse = _solver(system, "lu")

    def setUp(self, pc: PETSc.PC) -> None:
        self._matrix = matrix = pc.getOperators()[1]
        others, multipliers = self._sets
        block = matrix.createSubMatrix(others, others)
        self._gradient = matrix.createSubMatrix(others, multipliers)
        divergence = matrix.createSubMatrix(multipliers, others)
        divergence.diagonalScale(None, 1 / block.getDiagonal())
        schur = -divergence.matMult(self._gradient).getDiagonal().array_r
        if self._system.comm.tompi4py().allreduce(
            int(not (np.isfinite(schur) & (schur != 0)).all())
        ):
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)
            return
        mass = self._mass(schur)
        for smoother, each in zip(self._smoothers, (block, mass), strict=True):
            smoother.reset()
            smoother.setOperators(each)
            smoother.setUp()
        self._set_up_coarse(self._embedded(mass), matrix.getAttr("columns"))
        pc.setFailedReason(self._coarse.getFailedReason())

    def apply(self, _: PETSc.PC, side: Vec, solution: Vec) -> None:
        coarse_side = multiply_transpose(self._prolongation, side)
        self._prolongation.mult(_applied(self._coarse, coarse_side), solution)
        left = (side - multiply(self._matrix, solution)).array_r
        pressure, velocity = self._gradient.createVecs()
        pressure.array_w[:] = left[self._rows]
        pressure = _applied(self._smoothers[1], pressure)
        self._gradient.mult(pressure, velocity)
        velocity.array_w[:] = left[self._others] - velocity.array_r
        solution.array_w[self._others] += _applied(self._smoothers[0], velocity).array_r
        solution.array_w[self._rows] += pressure.array_r

    def _mass(self, diagonal: np.ndarray) -> Mat:
        """Return the multipliers' mass with a given diagonal."""
        mass = self._system.metric.createSubMatrix(self._sets[1], self._sets[1])
        rows, columns = mass.createVecs()
        columns.array_w[:] = np.sqrt(abs(diagonal / mass.getDiagonal().array_r))
        rows.array_w[:] = np.sign(diagonal) * columns.array_r
        mass.diagonalScale(rows, columns)
        return mass

    def _embedded(self, mass: Mat) -> Mat:
        """Return a matrix of the multipliers as one of the whole state."""
        metric, count, places = self._system.metric, len(self._rows), self._sets[1].getIndices()
        csr = np.arange(count + 1, dtype=PETSc.IntType), places, np.ones(count)
        sizes = mass.getSizes()[0], metric.getSizes()[1]
        return mass.ptap(Mat().createAIJ(sizes, csr=csr, comm=metric.comm))

    def _set_up_coarse(self, mass: Mat, columns: Vec) -> None:
        """Factorise the linear elements' matrix. The state's `columns` have been scaled."""
        assert self._system.coarse_level is not None
        self._prolongation = prolongation = self._system.coarse_level().copy()
        prolongation.diagonalScale(with_rows(1 / columns, _fixed(self._system)))
        coarse, lumping = self._matrix.ptap(prolongation), mass.ptap(prolongation)
        coarse.axpy(-1.0, lumping, Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        diagonal = coarse.getDiagonal() + lumping.getRowSum()
        # A linear element may lie within the fixed rows.
        diagonal.array_w[diagonal.array_r == 0] = 1.0
        coarse.setOption(Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        coarse.setDiagonal(diagonal)
        scales = coarse.createVecRight()
        scales.array_w[:] = abs(diagonal.array_r) ** -0.5
        coarse.diagonalScale(scales, scales)
        prolongation.diagonalScale(None, scales)
        self._coarse.reset()
        self._coarse.setOperators(coarse)
        self._coarse.setFactorSolverType("mumps")
        self._coarse.setFactorSetUpSolverType()
        self._coarse.getFactorMatrix().setMumpsIcntl(14, MUMPS["mat_mumps_icntl_14"])
        self._coarse.setUp()


def _fixed(system: System) -> Indices:
    return np.union1d(system.fixed, system.null_space.pinned)


def _solver(system: System, kind: str) -> PETSc.PC:
    pc = PETSc.PC().create(system.comm)
    pc.setType(kind)
    return pc


def _applied(pc: PETSc.PC, side: Vec) -> Vec:
    pc.apply(side, solution := side.duplicate())
    return solution
