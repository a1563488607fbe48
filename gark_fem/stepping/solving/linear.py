"""The linear solver of one matrix: the user's or the cheapest, and the next if that fails."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from unittest.mock import patch

import numpy as np
from petsc4py import PETSc
from petsctools import OptionsManager

from gark_fem.deadline import check_deadline
from gark_fem.stepping.solving import costs, options
from gark_fem.stepping.solving.choice import Choice, Sparsity
from gark_fem.stepping.solving.costs import Kind
from gark_fem.stepping.solving.inner import LEAST_PRICE, Equilibrated
from gark_fem.stepping.solving.saddle import SaddlePoint, multiplier_rows
from gark_fem.stepping.system import SolverParameters, Stage, System
from gark_fem.stepping.vectors import Mat, entries_of, is_symmetric, note_symmetry

ROUGH = 1e-2  # A rough solve leaves this share of its residual.
INEXACT = 1e-5  # A solve for Newton's method leaves this share.
STOPPED_EARLY = "it stopped with a large residual"
REPLACED = (
    "The linear solver of the solver_parameters left a large relative residual, so the equations "
    "were solved again with a safer one. Leave those options out, or use a Krylov method with a "
    "small ksp_rtol."
)
COUPLED = (
    "The solver_parameters need the form of one stage, so the coupled stages of this method were "
    "solved without them."
)


@dataclass(frozen=True)
class Use:
    """What is known in advance of a matrix and of the work that it will do."""

    solves: float = 1
    matrices: float = 1
    """How often it gets new values, including the first time."""
    is_mass: bool = False
    """A mass matrix is well conditioned at any size, and the user's options are not for it."""
    only: SolverParameters | None = None
    """The options of the only solver to try, if there is to be no choice."""
    rtol: float | None = None
    """The share of its residual that an iteration may leave, if it is only to precondition."""
    stage: Stage | None = None
    """What it is made of, if it belongs to a stage."""
    warnings: set[str] = field(default_factory=set)
    """It gains a warning if the user's solver is replaced."""
    sparsities: dict[tuple[int, float], Sparsity] = field(default_factory=dict)
    """What is known of other matrices, by their numbers of rows and entries."""


class LinearSolver:
    """A KSP with its options. A solver that the user has named is replaced only if it stops early.

    If it breaks down, that is an error.
    """

    def __init__(self, system: System, matrix: Mat, stages: int, use: Use) -> None:
        if system.tuned_solver:
            system = _for_tuned_solver(system, stages, use)
        self._system, self._matrix, self._stages, self._use = system, matrix, stages, use
        is_plain = stages == 1 and use.matrices == 1 and system.dimension > 0
        self.symmetric = is_plain and is_symmetric(note_symmetry(matrix, system.fields.values()))
        self._users = {} if use.is_mass or use.only else options.users_options(system)
        self._named = use.only or (None if use.is_mass else options.named_solver(system))
        self._is_users = not (use.is_mass or use.only) and options.is_users_solver(system)
        self.choice = self._choice(matrix, self._kinds(), use.solves)
        self._prefix: str | None = None
        self._coarse: Mat | None = None
        self._transposed: PETSc.KSP | None = None
        if self._named is None:
            self.choice.advance()
        self._start()

    def fall_back(self, failure: str | None = None) -> bool:
        """Switch to the next solver if there is one, and return whether there was.

        A user's solver first gets our tolerance, and a Krylov method that suits any matrix.
        """
        if self._is_users and failure == STOPPED_EARLY:
            self._use.warnings.add(REPLACED)
            self._is_users = False
            self._users = {k: value for k, value in self._users.items() if k.startswith("snes_")}
            if self._named is not None:
                safer = {"ksp_type": "fgmres", "ksp_max_it": options.KRYLOV["ksp_max_it"]}
                self._named = {**options.without_stopping_rules(self._named), **safer}
        elif (
            self._use.only
            or (self._named is not None and self._is_users)
            or self.choice.advance() is None
        ):
            return False
        else:
            self._named = None
        self._start()
        return True

    @contextmanager
    def roughly(self) -> Iterator[None]:
        """Let the iterations stop early. Such solves have no bearing on the choice of a solver."""
        ksp, rtol = self.ksp, self.ksp.rtol
        ksp.rtol = max(rtol, ROUGH)
        ksp.setAttr("rough", True)
        try:
            with inexactly(ksp):
                yield
        finally:
            ksp.rtol = rtol
            ksp.setAttr("rough", None)

    @property
    def follows_user(self) -> bool:
        """Whether the user's options still choose the solver or a part of it, or when it stops."""
        return self._is_users or (self._named is not None and not self._use.only)

    @property
    def is_factorisation(self) -> bool:
        """Whether it is a direct solver, which can solve with the transposed matrix as it is."""
        is_ours = self._named is None or self.ksp.pc.getType() in ("lu", "cholesky")
        is_saddle = self._named is None and self.choice.kind == "saddle"
        return is_ours and self.ksp.getType() == "preonly" and not is_saddle

    def transposed(self) -> PETSc.KSP:
        """Return a solver for the transposed matrix. Few preconditioners can be transposed."""
        if self._transposed is None:
            coarse = self._coarse and self._coarse.transpose(Mat())
            matrix = self._matrix.transpose(Mat())
            for original, copy in ((self._matrix, matrix), (self._coarse, coarse)):
                if original and copy:
                    copy.setNearNullSpace(original.getNearNullSpace())
            self._transposed = self._ksp(matrix, coarse)
        return self._transposed

    def refresh(self) -> None:
        """Follow a change of the matrix's values. MUMPS does not recover from a singular one."""
        self.choice.note_new_values()
        if self.ksp.pc.getFailedReason():
            self._start()
        self._transposed = None
        if self._coarse is not None:
            self._matrix.ptap(self._prolongation(), result=self._coarse)

    def _kinds(self) -> list[Kind]:
        system, use = self._system, self._use
        if system.dimension == 0 or (options.needs_pivoting(system) and not use.is_mass):
            may_iterate = self._stages == 1 and system.coarse_level and system.dimension > 1
            self._multipliers = multiplier_rows(system, self._matrix) if may_iterate else None
            return ["pivoting"] if self._multipliers is None else ["saddle", "pivoting"]
        iterations: list[Kind] = [] if use.is_mass else ["multigrid", "schwarz"]
        if use.is_mass or (self.symmetric and system.structure.is_ordinary):
            iterations.append("jacobi")  # A short step leaves a stage's matrix close to the mass.
        return [*iterations, *self._factorisations(), "pivoting"]

    def _factorisations(self) -> list[Kind]:
        if self._matrix.comm.size > 1:
            return ["mumps"]
        return ["native", "cholmod" if self.symmetric else "mumps"]

    def _choice(self, matrix: Mat, kinds: list[Kind], solves: float) -> Choice:
        use, key = self._use, (matrix.getSize()[0], entries_of(matrix))
        sparsity = use.sparsities.setdefault(key, Sparsity())
        coarse_level = self._system.coarse_level if matrix is self._matrix else None
        return Choice(
            self._system,
            matrix,
            kinds,
            self.symmetric,
            solves,
            use.matrices,
            sparsity,
            coarse_level,
            use.is_mass,
        )

    def _start(self) -> None:
        check_deadline(self._matrix.comm.size)
        self._coarse = self._transposed = None
        chosen = {**options.TOLERANCES, **self._users, **self._named} if self._named else None
        chosen = chosen or {**options.TOLERANCES, **self._chosen(), **self._users}
        chosen |= {"ksp_rtol": self._use.rtol} if self._use.rtol else {}
        self.options = OptionsManager(chosen, self._prefix, default_prefix="gark_fem")
        self._prefix = self.options.options_prefix
        self.ksp = self._ksp(self._matrix, self._coarse)

    def _chosen(self) -> SolverParameters:
        """Return the options of the present choice, and make its coarse level if it has one."""
        system, matrix, use, kind = self._system, self._matrix, self._use, self.choice.kind
        assert kind is not None
        if kind in costs.FACTORISATIONS:
            return options.factorisation(kind, matrix, system.dimension, self.symmetric)
        coarse = None
        if self._stages == 1 and (kind == "multigrid" or (kind == "schwarz" and self.symmetric)):
            if system.coarse_level:
                self._coarse = matrix.ptap(self._prolongation())
                coarse = self._coarse_solver(self._coarse, kind)
            if system.rigid_motions and not coarse:
                (self._coarse or matrix).setNearNullSpace(system.rigid_motions())
        return {
            **options.iteration(kind, matrix, self._stages, self.symmetric, coarse),
            **(options.PROJECTION if use.is_mass else {}),
            **(options.RECYCLING if self.choice.recycles else {}),
        }

    def _coarse_solver(self, coarse: Mat, kind: Kind) -> SolverParameters:
        """Return the options that factorise the coarse level, or none if that is too dear.

        It may cost as much as all the rest, since algebraic multigrid may double the iterations.
        """
        solves = self.choice.solves_left * costs.ITERATIONS[kind].usual
        exact = self._choice(coarse, self._factorisations(), solves).advance(self.choice.total)
        dimension, symmetric = self._system.dimension, self.symmetric
        return {} if exact is None else options.factorisation(exact, coarse, dimension, symmetric)

    def _prolongation(self) -> Mat:
        assert self._system.coarse_level is not None
        return self._system.coarse_level()

    def _ksp(self, matrix: Mat, coarse: Mat | None) -> PETSc.KSP:
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOperators(matrix)
        ksp.setOptionsPrefix(self.options.options_prefix)
        with self.options.inserted_options():
            ksp.setFromOptions()
        system, kind = self._system, self.choice.kind if self._named is None else None
        if system.tuned_solver and self._use.stage and ksp.pc.getType() == "python":
            is_transposed = matrix is not self._matrix
            ksp.pc.setPythonContext(
                system.tuned_solver(system.null_space, self._use.stage, is_transposed)
            )
        if kind == "saddle":
            assert self._multipliers is not None
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(SaddlePoint(system, self._multipliers))
        strided = "pc_fieldsplit_block_size" in self.options.parameters
        if ksp.pc.getType() == "fieldsplit" and not strided:
            self._name_fields(ksp.pc)
        if self._system.coarse_level and ksp.pc.getType() == "mg" and ksp.pc.getMGLevels() == 2:
            ksp.pc.setMGInterpolation(1, self._prolongation())
        if coarse is not None:
            ksp.pc.getMGCoarseSolve().setOperators(coarse)
        if ksp.getType() != "preonly":
            ksp.setMonitor(lambda solver, *_: check_deadline(solver.comm.size))
            if self._named is None:
                _watch(ksp, self.choice)
        is_mixed = (
            kind in ("pivoting", "saddle") and system.dimension > 1 and len(system.fields) > 1
        )
        is_kept = kind in ("native", "mumps") and self._use.matrices > 1
        if is_mixed or (is_kept and self.choice.price > LEAST_PRICE):
            return self._around(ksp, matrix)
        return ksp

    def _around(self, inner: PETSc.KSP, matrix: Mat) -> PETSc.KSP:
        """Return a solver that applies another to the equilibrated matrix."""
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        ksp.setAttr("inner", Equilibrated(self._system, inner, self.choice.price, self._use.rtol))
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(ksp.getAttr("inner"))
        return ksp

    def _name_fields(self, pc: PETSc.PC) -> None:
        system, stages = self._system, self._stages
        start = self._matrix.getOwnershipRange()[0]
        for k, rows in enumerate(system.fields.values()):
            indices = (start + rows[:, None] * stages + np.arange(stages)).astype(PETSc.IntType)
            index_set = PETSc.IS().createGeneral(indices.ravel(), comm=system.comm)
            pc.setFieldSplitIS((str(k), index_set))


@contextmanager
def inexactly(ksp: PETSc.KSP) -> Iterator[None]:
    """Let an inner iteration stop as early as Newton's method, which corrects it, allows."""
    inner = ksp.getAttr("inner")
    with patch.object(inner, "rtol", INEXACT) if inner else nullcontext():
        yield


def _for_tuned_solver(system: System, stages: int, use: Use) -> System:
    """Return the system with the options of the iteration around the user's own solver.

    That is for single stages with some physics. All other matrices get our own choice.
    """
    given = {k: v for k, v in options.users_options(system).items() if k.startswith("snes_")}
    if stages == 1 and use.stage and use.stage.weight:
        return replace(system, solver_parameters=given | options.AROUND_TUNED)
    if stages > 1:
        use.warnings.add(COUPLED)
    return replace(system, solver_parameters=given, tuned_solver=None)


def _watch(ksp: PETSc.KSP, choice: Choice) -> None:
    """Make an iteration break off as soon as another solver has become the better choice."""
    reasons = ksp.ConvergedReason

    def test(solver: PETSc.KSP, count: int, residual: float) -> int:
        goes_on = solver.getAttr("rough") or choice.goes_on(count, residual, solver.rtol)
        return int(reasons.ITERATING if goes_on else reasons.DIVERGED_MAX_IT)

    ksp.addConvergenceTest(test, prepend=True)
