"""A user's solver that needs Firedrake around it, such as one with Firedrake's preconditioners.

Firedrake's own linear solver gets the user's options as they are, and the form of a stage's matrix.
It then serves as the preconditioner for the matrix that we have assembled. So it only has to be
close, and the solve is as accurate as any other.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pkgutil import resolve_name

import ufl
from firedrake import (
    Cofunction,
    Constant,
    ConvergenceError,
    DirichletBC,
    Function,
    LinearVariationalProblem,
    LinearVariationalSolver,
    MixedVectorSpaceBasis,
    PCBase,
    TrialFunction,
    VectorSpaceBasis,
)
from petsc4py import PETSc
from petsctools import flatten_parameters

from gark_fem.errors import LONGEST_CAUSE, InputError, last_line
from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.data import initial_data
from gark_fem.fem.forms.terms import FormTerm
from gark_fem.fem.functions import dump, follow, load, path_to
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.symbolic import differentiated, is_zero
from gark_fem.stepping import NullSpace, Stage, Vec, with_rows


def needs_firedrake(problem: Problem) -> bool:
    """Return whether a problem's solver options work only inside a solver of Firedrake's."""
    options = flatten_parameters(problem.solver_parameters)
    classes = [_class(name) for key, name in options.items() if key.endswith("pc_python_type")]
    if not (
        problem.appctx or problem.near_nullspace or any(issubclass(k, PCBase) for k in classes)
    ):
        return False
    for key in (key for key, value in options.items() if key.endswith("pc_type") and value == "mg"):
        raise InputError(
            f"The solver_parameters have {key} = mg, which needs a MeshHierarchy that no refined "
            "mesh has. Use gamg or hypre, or firedrake.P1PC for levels of degree."
        )
    return any(not key.startswith("snes_") for key in options)


def _class(name: object) -> type:
    with suppress(ImportError, AttributeError, ValueError):
        return found if isinstance(found := resolve_name(str(name)), type) else object
    return object


class TunedSolver:
    """A Python preconditioner that solves with a stage's form, or with its adjoint."""

    def __init__(
        self,
        problem: Problem,
        work: Workspace,
        terms: Callable[[Sequence[str]], Sequence[FormTerm]],
        null_space: NullSpace,
        stage: Stage,
        transpose: bool,
    ) -> None:
        """`terms` returns the mass and some physics. `stage` changes with the matrix."""
        self._problem, self._work, self._terms = problem, work, terms
        self._null_space, self._stage, self._transpose = null_space, stage, transpose
        self._rate = Constant(0.0)
        self._side, self._solution = Cofunction(work.space.dual()), Function(work.space)

    def setUp(self, _: PETSc.PC) -> None:
        self._rate.assign(1 / self._stage.weight)
        if "_solver" in vars(self):
            self._solver.invalidate_jacobian()

    def apply(self, pc: PETSc.PC, side: Vec, solution: Vec) -> None:
        self._work.set(self._stage.time, self._stage.state)
        load(self._side, self._null_space.completed(side) / self._stage.weight)
        self._solution.zero()
        try:
            self._solver.solve()
        except ConvergenceError:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
        except Exception as error:  # A preconditioner written in Python may raise anything.
            cause = error.__cause__ or error
            raise InputError(
                "Firedrake cannot work with the solver_parameters and the `appctx` "
                f"({type(cause).__name__}: {last_line(cause)[:LONGEST_CAUSE]})."
            ) from error
        found = self._null_space.zero_where_pinned(dump(self._solution, side))
        with_rows(found, self._null_space.pinned, side).copy(solution)

    @cached_property
    def _solver(self) -> LinearVariationalSolver:
        problem, work, trial = self._problem, self._work, TrialFunction(self._work.space)
        mass, *physics = (
            differentiated(ufl.derivative(term.form, work.u, trial))
            for term in self._terms(self._stage.physics)
        )
        parts = [-part for part in physics if not is_zero(part)]
        form = sum(parts if problem.is_steady else [self._rate * mass, *parts], ufl.Form([]))
        options = flatten_parameters(problem.solver_parameters)
        context = {
            name: work.adopt(value) if isinstance(value, ufl.core.expr.Expr | ufl.Form) else value
            for name, value in problem.appctx.items()
        }
        null = self._basis(self._null_space.basis)
        near = [initial_data(mode, work).value(0.0) for mode in problem.near_nullspace or ()]
        return LinearVariationalSolver(
            LinearVariationalProblem(
                ufl.adjoint(form) if self._transpose else form,
                self._side,
                self._solution,
                bcs=self._conditions(),
                constant_jacobian=True,
            ),
            solver_parameters={k: v for k, v in options.items() if not k.startswith("snes_")},
            appctx={"state": work.u, **context},
            nullspace=null,
            transpose_nullspace=null,
            near_nullspace=self._basis(near),
        )

    def _conditions(self) -> list[DirichletBC]:
        conditions = []
        for bc in self._problem.bcs:
            if isinstance(bc.where, Function):
                raise InputError(
                    "Firedrake's preconditioners need each DirichletBC on labels, not on nodes."
                )
            conditions.append(DirichletBC(follow(self._work.space, path_to(bc.space)), 0, bc.where))
        return conditions

    def _basis(self, vectors: Sequence[Vec]) -> VectorSpaceBasis | MixedVectorSpaceBasis | None:
        """Return Firedrake's object for some vectors, each of which lies in one field."""
        if not vectors:
            return None
        space, bases = self._work.space, []
        by_field = zip(*(load(Function(space), each).subfunctions for each in vectors), strict=True)
        for k, parts in enumerate(by_field):
            kept = [part.copy(deepcopy=True) for part in parts if dump(part).norm()]
            bases.append(VectorSpaceBasis(kept, comm=space.comm) if kept else space.sub(k))
            if kept:
                bases[-1].orthonormalize()
        return MixedVectorSpaceBasis(space, bases) if len(space) > 1 else bases[0]
