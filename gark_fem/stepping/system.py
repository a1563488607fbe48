"""What a stepper needs to know about `d/dt m(t, y) = Σ_q F_q(t, y)`.

Vectors are values: nothing changes a vector after handing it over. States, directions and
weights are primal; slopes, gradients and adjoints are dual.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self, TypeAlias, TypeVar

import numpy as np
from petsc4py import PETSc

from gark_fem.goals import Formula
from gark_fem.questions import Question
from gark_fem.series import Signal
from gark_fem.stepping.null_space import NullSpace
from gark_fem.stepping.vectors import Array, Indices, Mat, Vec

Key = TypeVar("Key")

SolverParameters: TypeAlias = Mapping[str, object]
"""PETSc options, as Firedrake takes them."""

Values: TypeAlias = Array | Vec
"""A NumPy array for a constant, the same on every rank, or a PETSc vector for a field."""

Parameters: TypeAlias = dict[str, Values]
"""A direction in, or a derivative by, named parameters. A missing name stands for zero."""

Mode: TypeAlias = tuple[str, ...]
"""The events that have happened, each named once and the latest first."""


def accumulate(total: Parameters, part: Parameters, weight: float = 1.0) -> None:
    """Add weight · part to a total, in place."""
    for name, value in part.items():
        scaled = value * weight  # in this order, or a NumPy weight turns a vector into an array
        total[name] = total[name] + scaled if name in total else scaled


def pairing(derivative: Mapping[Key, Values], direction: Mapping[Key, Values]) -> float:
    """Return the change that a derivative predicts along a direction."""
    pairs = [(derivative[name], direction[name]) for name in derivative if name in direction]
    return sum(float(a.dot(b) if isinstance(a, PETSc.Vec) else np.vdot(a, b)) for a, b in pairs)


class Part(Protocol):
    """What a physics and a goal have in common, as functions of the state."""

    @property
    def degree(self) -> int | None:
        """The degree as a polynomial in y, or None if it is not known to be one."""

    @property
    def jumps(self) -> bool | None:
        """Whether it jumps where the state crosses a threshold, or None if that is not known."""

    @property
    def kinks(self) -> bool:
        """Whether it is known to switch with the state but not to jump, as max(u, 0) does."""

    def between(self, t: float, start: Vec, end: Vec | None) -> Self:
        """Return a stand-in whose derivative holds the difference quotient of any jump.

        Without an end, its derivative ignores the jumps. It is valid until the next call.
        """


def may_switch(part: Part) -> bool:
    """Return whether a part may have a jump or a kink where the state crosses a threshold."""
    return part.jumps is not False or part.kinks


class Term(Part, Protocol):
    """One physics F(t, y), or the stored quantity m(t, y)."""

    @property
    def constant_jacobian(self) -> bool: ...

    def value(self, t: float, y: Vec) -> Vec: ...

    def jacobian(self, t: float, y: Vec) -> Mat:
        """Return ∂F/∂y. It is valid until the next call, and always has the same sparsity."""

    def tangent(self, t: float, y: Vec, direction: Vec) -> Vec:
        """Return ∂F/∂y · direction."""

    def adjoint(self, t: float, y: Vec, weight: Vec) -> Vec:
        """Return (∂F/∂y)ᵀ · weight."""

    def rounding(self, t: float, y: Vec) -> Vec:
        """Return what `value` lacks because it multiplies y by a matrix with rounded entries.

        Those of diffusion do not add up to zero in a row, and so act as a small, spurious source.
        """

    def parameter_tangent(self, t: float, y: Vec, direction: Parameters) -> Vec: ...

    def parameter_adjoint(self, t: float, y: Vec, weight: Vec) -> Parameters: ...


class Functional(Part, Protocol):
    """A number Q(t, y)."""

    def value(self, t: float, y: Vec) -> float: ...

    def gradient(self, t: float, y: Vec) -> Vec: ...

    def over(self, start: tuple[float, Vec], end: tuple[float, Vec]) -> Self:
        """Return a stand-in for one step, given the time and the state at its ends.

        Each known jump counts for the share of the step that lies beyond it. The stand-in is valid
        until the next call.
        """

    def by_ends(self, t: float, y: Vec) -> list[Vec]:
        """Return the gradients, if any, of the last result of `over` by the step's two ends."""

    def parameter_gradient(self, t: float, y: Vec) -> Parameters: ...


class Data(Protocol):
    """A given state g(t): initial or boundary values."""

    @property
    def time_dependent(self) -> bool: ...

    def value(self, t: float) -> Vec: ...

    def parameter_tangent(self, t: float, direction: Parameters) -> Vec: ...

    def parameter_adjoint(self, t: float, adjoint: Vec) -> Parameters: ...


class Reset(Protocol):
    """The state R(t, y) that an event leaves behind. Its methods are those of a `Term`."""

    def value(self, t: float, y: Vec) -> Vec: ...

    def tangent(self, t: float, y: Vec, direction: Vec) -> Vec: ...

    def adjoint(self, t: float, y: Vec, weight: Vec) -> Vec: ...

    def parameter_tangent(self, t: float, y: Vec, direction: Parameters) -> Vec: ...

    def parameter_adjoint(self, t: float, y: Vec, weight: Vec) -> Parameters: ...


class Entries(Protocol):
    """A reading with an entry for each of some points."""

    points: Array

    def entries(self, t: float, y: Vec) -> Array: ...

    def weigh(self, weights: Array) -> None:
        """Make the reading's `Functional` the sum of the entries with these weights."""


class Summit(Protocol):
    """A reading that is a maximum in space. The arrays have an entry for each of a rank's cells."""

    def value(self, t: float, y: Vec) -> float: ...

    def place(self, t: float, y: Vec) -> Array: ...

    def covers(self, point: Array) -> bool:
        """Return whether a point lies in its region."""

    def differences(self, t: float, one: Vec, other: Vec) -> Array:
        """Return by how much its expression differs between two states."""

    def excesses(self, t: float, better: Vec, computed: Vec, share: float) -> Array:
        """Return the difference in each cell where it exceeds a share of the whole variation.

        A shift that the cell has in common with the maximum does not count.
        """

    def rivals(
        self, t: float, better: Vec, computed: Vec, margins: Array | float
    ) -> tuple[Array, Array]:
        """Return each cell's height above the maximum, and how much that differs in the two states.

        A cell gets −∞ and zero if that difference and its margin cannot bring it to the top.
        """


@dataclass(frozen=True)
class Objective:
    """A simple goal: final(T, y(T)) + ∫ running(t, y) dt + what a question asks of a reading."""

    final: Functional | None = None
    running: Functional | None = None
    window: tuple[float, float] = (-np.inf, np.inf)
    reading: Functional | None = None
    question: Question = field(default_factory=Question)
    profile: Entries | None = None
    maximum: Summit | None = None

    @property
    def parts(self) -> dict[str, Functional]:
        """The parts that the goal has, by the names of their attributes."""
        named = {"final": self.final, "running": self.running, "reading": self.reading}
        return {kind: part for kind, part in named.items() if part is not None}

    def with_parts(self, change: Callable[[Functional], Functional]) -> Self:
        final, running, reading = (
            part and change(part) for part in (self.final, self.running, self.reading)
        )
        return replace(self, final=final, running=running, reading=reading)


def mode_after(mode: Mode, event: str) -> Mode:
    return (event, *(name for name in mode if name != event))


@dataclass
class Switch:
    """The mode in which all systems of a run and of its finer levels are evaluated just now."""

    mode: Mode = ()

    def latest(self, events: Collection[str]) -> str | None:
        """Return which of some events has happened last, if any has."""
        return next((name for name in self.mode if name in events), None)


@dataclass(frozen=True)
class Structure:
    """What kind of equation a system is. It is the same on every mesh.

    The default is M y′ = F with a constant M that is invertible, but for algebraic unknowns which
    have empty rows and columns, and which their own equations determine.
    """

    general_mass: bool = False
    """Whether m is not of that kind: nonlinear, dependent on t, or singular in another way."""
    hidden_constraints: bool = False
    """Whether it takes more than a solve for the algebraic unknowns to make a state consistent."""
    mixed_constraints: bool = False
    """Whether any of the equations may be part of a constraint, and not only the algebraic rows."""
    steady: bool = False
    """Whether m is zero. One step of backward Euler then solves 0 = F."""
    constant_modes: tuple[str, ...] = ()
    """The fields to which a constant can be added without any effect."""

    @property
    def is_ordinary(self) -> bool:
        return self == Structure()


@dataclass
class Iterations:
    """What all systems of a run and of its finer levels have agreed on iterative solvers."""

    wanted: bool = True
    """If not, one is taken only where no factorisation fits into the memory."""
    used: bool = False


@dataclass
class Stage:
    """What the matrix ∂m/∂y − weight · ∂F/∂y of one stage is made of just now."""

    physics: tuple[str, ...]
    weight: float
    time: float
    state: Vec


@dataclass(frozen=True, eq=False)
class System:
    """A partitioned system on one fixed space."""

    physics: Mapping[str, Term]
    mass: Term
    """The stored quantity m, which is M y unless the mass is general."""
    metric: Mat
    """The constant matrix that defines projections: M with an invertible block for the algebraic
    unknowns or, if the mass is general, the plain L2 product."""
    initial: Data
    goals: Mapping[str, Objective]
    """The simple goals, of which the user's are made."""
    fields: Mapping[str, Indices]
    """The local rows of each field."""
    boundary: Data | None = None
    fixed: Indices = field(default_factory=lambda: np.empty(0, dtype=np.int32))
    """The local rows that `boundary` prescribes."""
    algebraic: Indices | None = None
    """The local rows that have no time derivative; None if no rank has any."""
    dimension: int = 0
    """The dimension of the mesh, which guides the choice of linear solver."""
    discontinuous: bool = False
    """Whether M couples no cell with another."""
    coarse_level: Callable[[], Mat] | None = None
    """A function that returns the prolongation from a smaller space, for multigrid."""
    rigid_motions: Callable[[], PETSc.NullSpace] | None = None
    """For a displacement, a function that returns them in the smaller space or else in this one."""
    memory: float = np.inf
    """The bytes that each rank may use."""
    iterations: Iterations = field(default_factory=Iterations)
    solver_parameters: SolverParameters = field(default_factory=dict)
    tuned_solver: Callable[[NullSpace, Stage, bool], object] | None = None
    """If those options need the forms, a function that returns a Python preconditioner with them,
    for a stage or for its transpose."""
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    """The user's goals. By default they are the simple ones."""
    signals: Sequence[Signal] = ()
    """The measured series that it reads."""
    structure: Structure = Structure()
    null_space: NullSpace = field(default_factory=NullSpace)
    events: Mapping[str, Reset | None] = field(default_factory=dict)
    """The reset of each event, by the name that its guard has among the `goals`."""
    switch: Switch = field(default_factory=Switch)

    @property
    def comm(self) -> PETSc.Comm:
        return self.metric.comm

    @property
    def size(self) -> int:
        return int(self.metric.getSize()[0])

    @property
    def is_linear(self) -> bool:
        """Whether the mass and all physics are linear in the state, or do not read it."""
        return all(term.degree in (0, 1) for term in (self.mass, *self.physics.values()))

    @property
    def is_constrained(self) -> bool:
        return self.algebraic is not None or self.structure.hidden_constraints

    @property
    def has_explicit_constraints(self) -> bool:
        """Whether a state is made consistent by solving for its algebraic unknowns."""
        return self.algebraic is not None and self.structure.is_ordinary

    @property
    def moving_boundary(self) -> bool:
        return self.boundary is not None and self.boundary.time_dependent

    def zeros(self) -> Vec:
        return self.metric.createVecRight()

    def algebraic_mask(self) -> Vec:
        """Return a vector that is 1 in the algebraic rows, fixed or not, and 0 in the others."""
        mask = self.zeros()
        mask.array_w[[] if self.algebraic is None else self.algebraic] = 1.0
        return mask

    def sum_by_field(self, entries: Array) -> Array:
        """Return this rank's share of each field's sum."""
        return np.array([entries[rows].sum() for rows in self.fields.values()])


class Transfer(Protocol):
    """The map that carries the state from one slab's space to the next one's."""

    def apply(self, t: float, y: Vec) -> Vec: ...

    def tangent(self, t: float, y: Vec, direction: Vec, parameters: Parameters) -> Vec: ...

    def adjoint(self, t: float, y: Vec, adjoint: Vec, parameters: Parameters | None) -> Vec:
        """Apply the transposed map, and add its share of the gradient to any `parameters`."""
