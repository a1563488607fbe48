"""Nonlinear equations, solved to rounding by SNES, with descent and pseudo-time to fall back on."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from functools import cached_property

from petsc4py import PETSc
from petsctools import flatten_parameters

from gark_fem.deadline import check_deadline
from gark_fem.stepping.solving.contraction import Contraction, has_fallen, is_rounding
from gark_fem.stepping.solving.descent import descend
from gark_fem.stepping.solving.equations import Equations, field_sizes
from gark_fem.stepping.solving.linear import inexactly
from gark_fem.stepping.solving.operators import (
    UNSOLVED,
    Operator,
    SolveError,
    reason_name,
    singularity_as_failure,
)
from gark_fem.stepping.solving.options import is_users_solver
from gark_fem.stepping.solving.pseudo_time import relax
from gark_fem.stepping.vectors import Array, Mat, Vec, interleave, irregular, is_finite, separate

DESCENT = "descent"
"""The `snes_type` that selects the descent."""

# These options leave the iteration as it is.
PASSIVE = ("snes_monitor", "snes_view", "snes_converged_reason")
MOST_ITERATIONS = 50
# The slowest contraction for which more iterations cost less than a new Jacobian.
SLOWEST_FACTORISED, SLOWEST_OTHERWISE = 0.03, 2e-3
ROUNDING = 1e-12

FINISHED = (
    "The nonlinear solver of the solver_parameters stops without a test of convergence, and left a "
    "large residual. Newton's method was continued from there."
)
LOOSE = (
    "The tolerances of the solver_parameters leave a large residual in the nonlinear equations, so "
    "the result is less accurate than the method. Tighten snes_rtol, snes_atol and snes_stol."
)

Reason = PETSc.SNES.ConvergedReason


class Newton:
    """The solver for the equations that share one operator.

    By default SNES takes full steps, and keeps the factorised Jacobian across iterations and
    steps while it contracts well. A user's `snes_*` options bring back PETSc's own line search,
    tests and lagging, and naming a `snes_type` also switches the fallback off.
    """

    def __init__(self, operator: Operator, warnings: set[str]) -> None:
        self._operator, self._warnings = operator, warnings
        self._weights: Array | None = None
        self._state = -1
        self._options: dict[str, object] | None = None
        self._passive = False

    @property
    def _slowest(self) -> float:
        return SLOWEST_FACTORISED if self._operator.solver.is_factorisation else SLOWEST_OTHERWISE

    def solve(self, equations: Equations, guess: Sequence[Vec]) -> list[Vec]:
        """Return the root near a guess whose fixed rows are right."""
        if self._options is None:
            given = flatten_parameters(equations.system.solver_parameters)
            self._options = {k: value for k, value in given.items() if k.startswith("snes_")}
            self._passive = all(name.startswith(PASSIVE) for name in self._options)
            if self._operator.solver.is_factorisation or is_users_solver(equations.system):
                self._try_linear_solver(equations, guess)
        kind = self._options.get("snes_type")
        if kind == DESCENT:
            return self.descend(equations, guess)
        try:
            if self._passive:
                return self._iterate(equations, guess, self._is_kept(equations))
            return self._run_as_given(equations, guess)
        except SolveError as failure:
            if kind is not None:
                raise
            try:
                return self.descend(equations, guess)
            except SolveError as error:
                causes = f"{failure}, and then {error}"
        if not equations.system.structure.steady:
            raise SolveError(causes)
        try:
            return self._iterate(equations, relax(equations, guess), kept=False)
        except SolveError as error:
            raise SolveError(f"{causes}, and {error}") from None

    def descend(self, equations: Equations, guess: Sequence[Vec]) -> list[Vec]:
        """Return the root that descent on the error functional leads to.

        The functional cannot see the smallest unknowns, so full Newton steps finish the descent.
        """

        def functional(values: Sequence[Vec]) -> float:
            return equations.functional(equations.residual(values))

        def correction(values: Sequence[Vec]) -> list[Vec]:
            return equations.linearize(values).solve(equations.residual(values))

        near, _ = descend(equations.system, functional, correction, guess)
        return self._iterate(equations, near, kept=False)

    def _try_linear_solver(self, equations: Equations, guess: Sequence[Vec]) -> None:
        """Let the operator check its linear solver and perhaps replace it, since SNES trusts it."""
        size = interleave(equations.residual(guess)).norm() or 1.0
        with suppress(SolveError):
            self._operator.solve([irregular(value) * size for value in guess])

    def _run_as_given(self, equations: Equations, guess: Sequence[Vec]) -> list[Vec]:
        """Solve with the user's options, and look at the residual that they leave.

        A solver that only counts its iterations, as `ksponly` does, has not solved the equations,
        so ours goes on from there. A tolerance that the user has set is kept, with a warning.
        """
        snes, solve = self._users_snes, _Solve(equations, self._operator, guess)
        found = self._run(snes, solve)
        counted = snes.getConvergedReason() == Reason.CONVERGED_ITS
        if not counted and snes.getFunctionNorm() <= UNSOLVED * solve.first_norm:
            return found
        solved = self._iterate(equations, found, kept=False)
        error, move = (interleave(solved) - interleave(other) for other in (found, guess))
        if error.norm() > UNSOLVED * move.norm() + ROUNDING * interleave(solved).norm():
            self._warnings.add(FINISHED if counted else LOOSE)
        return solved if counted else found

    def _iterate(self, equations: Equations, guess: Sequence[Vec], kept: bool) -> list[Vec]:
        """Return the root by full Newton steps, starting with the old Jacobian if it is `kept`.

        A move with an old Jacobian that goes wrong is taken again with a new one.
        """
        solve = _Lagged(equations, self._operator, guess, kept, self._slowest)
        try:
            while True:
                try:
                    with inexactly(self._operator.ksp):
                        return self._run(self._snes, solve)
                except SolveError:
                    if solve.fresh:
                        raise
                    solve.retreat()
        finally:
            if solve.refreshed:
                self._weights, self._state = equations.weights, self._operator.matrix.stateGet()

    def _is_kept(self, equations: Equations) -> bool:
        """Return whether the operator is the one last made here, for about the same step."""
        old, new = self._weights, equations.weights
        if old is None or self._operator.matrix.stateGet() != self._state:
            return False
        return bool(abs(new - old).max() <= self._slowest * abs(new).max())

    @singularity_as_failure()
    def _run(self, snes: PETSc.SNES, solve: _Solve) -> list[Vec]:
        operator, solution = self._operator, interleave(solve.start)
        # Inner solvers read their options at the first solve, and viewers at every one.
        options_read = operator.ksp.getConvergedReason() > 0 and not self._options
        snes.setKSP(operator.ksp)
        snes.setAttr("solve", solve)
        try:
            with nullcontext() if options_read else operator.options.inserted_options():
                snes.solve(None, solution)
        finally:
            snes.setAttr("solve", None)  # a cycle would keep the factorisation alive
        reason = snes.getConvergedReason()
        if reason == Reason.DIVERGED_LINEAR_SOLVE and operator.fall_back():
            return self._run(snes, solve)
        if reason < 0:
            raise SolveError(f"Newton's method did not converge ({reason_name(Reason, reason)})")
        # After a move that leaves the domain of the physics, SNES looks at the size of the last
        # move of an earlier solve, and may report that the guess has converged.
        if not solve.is_defined:
            raise SolveError("Newton's method has reached a state where the physics are not finite")
        return separate(solution, solve.start)

    @cached_property
    def _users_snes(self) -> PETSc.SNES:
        return self._create(from_options=True)

    @cached_property
    def _snes(self) -> PETSc.SNES:
        snes = self._create(from_options=self._passive and bool(self._options))
        snes.setTolerances(max_it=MOST_ITERATIONS)
        snes.getLineSearch().setType("basic")
        snes.setConvergenceTest(
            lambda solver, count, _: solver.getAttr("solve").judge(solver, count)
        )
        return snes

    def _create(self, from_options: bool) -> PETSc.SNES:
        operator = self._operator
        snes = PETSc.SNES().create(operator.matrix.comm)
        snes.setKSP(operator.ksp)
        snes.setOptionsPrefix(operator.options.options_prefix)
        snes.setType("newtonls")
        snes.setFunction(_function, operator.matrix.createVecLeft())
        snes.setJacobian(_jacobian, operator.matrix)
        if from_options:
            with operator.options.inserted_options():
                snes.setFromOptions()
        return snes


def _function(snes: PETSc.SNES, x: Vec, result: Vec) -> None:
    snes.getAttr("solve").function(x, result)


def _jacobian(snes: PETSc.SNES, x: Vec, *_: Mat) -> None:
    snes.getAttr("solve").jacobian(x)


class _Solve:
    """The callbacks of one solve."""

    def __init__(self, equations: Equations, operator: Operator, guess: Sequence[Vec]) -> None:
        self._equations, self._fixed, self.start = equations, operator.fixed, list(guess)
        self.first_norm = -1.0

    def function(self, x: Vec, result: Vec) -> None:
        check_deadline(x.comm.size)
        self._values = separate(x.copy(), self.start)  # SNES goes on to change x
        self._residuals = self._equations.residual(self._values)
        (self._residuals[0] if len(self.start) == 1 else interleave(self._residuals)).copy(result)
        if len(self._fixed):
            result.array_w[self._fixed] = 0.0
        if self.first_norm < 0:
            self.first_norm = result.norm()

    @property
    def is_defined(self) -> bool:
        """Whether the last residual was finite."""
        return all(map(is_finite, self._residuals))

    def jacobian(self, x: Vec) -> None:
        self._equations.linearize(separate(x.copy(), self.start))


class _Lagged(_Solve):
    """A solve that leaves the matrix, and so its factorisation, alone while it contracts."""

    def __init__(
        self,
        equations: Equations,
        operator: Operator,
        guess: Sequence[Vec],
        kept: bool,
        slowest: float,
    ) -> None:
        super().__init__(equations, operator, guess)
        self._guess, self._slowest, self._matrix = self.start, slowest, operator.matrix
        self._sizes = field_sizes(equations.system, guess)
        self._contraction = Contraction(self._sizes)
        self._first: Sequence[Vec] = ()
        self.fresh = self._due = not kept
        """Whether the last move had the Jacobian of the values that it started from."""
        self.refreshed = False

    def jacobian(self, x: Vec) -> None:
        self.fresh = self._due
        if self._due:
            self.refreshed = True
            self._equations.linearize(self._values)

    def judge(self, snes: PETSc.SNES, count: int) -> int:
        """Return the reason for SNES to stop or go on, and decide whether a new Jacobian is due."""
        system, contraction = self._equations.system, self._contraction
        if count == 0:
            self._first = self._first or self._residuals
            return Reason.ITERATING
        corrections = separate(snes.getSolutionUpdate(), self.start)
        contraction.measure(field_sizes(system, corrections), field_sizes(system, self._values))
        if contraction.converged(self.fresh):
            if self.fresh or has_fallen(system, self._first, self._residuals, self._values):
                return Reason.CONVERGED_SNORM_RELATIVE
            return Reason.DIVERGED_LOCAL_MIN
        # A weak physics may set a steady state's level, and hide in the rounding of the others.
        moves_on = system.structure.steady and contraction.rate < 1 and contraction.size > UNSOLVED
        stalls = self.fresh and contraction.poor and not moves_on
        if stalls and is_rounding(self._equations, self._matrix, self._residuals, self._values):
            return Reason.CONVERGED_FNORM_ABS
        if contraction.diverged or (contraction.poor and not self.fresh):
            return Reason.DIVERGED_DTOL
        if contraction.iterations >= MOST_ITERATIONS:
            return Reason.DIVERGED_MAX_IT
        self._due = contraction.poor or (contraction.rate > self._slowest and not self.fresh)
        self.start = self._values
        contraction.accept()
        return Reason.ITERATING

    def retreat(self) -> None:
        """Go back before the last move, or to the guess if no Jacobian of this solve led there."""
        if not self.refreshed and self._contraction.iterations <= 1:
            self.start, self._contraction = self._guess, Contraction(self._sizes)
        self.fresh = self._due = True
