"""What a stepper needs to know about `d/dt m(t, y) = Σ_q F_q(t, y)`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np
from petsc4py import PETSc

from gark_fem.goals import Formula
from gark_fem.series import Signal
from gark_fem.stepping.null_space import NullSpace
from gark_fem.stepping.parts import (
    Data,
    Objective,
    Parameters,
    Reset,
    Term,
)
from gark_fem.stepping.vectors import Array, Indices, Mat, Vec

SolverParameters: TypeAlias = Mapping[str, object]
"""PETSc options, as Firedrake takes them."""


Mode: TypeAlias = tuple[str, ...]
"""The events that have happened, each named once and the latest first."""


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
    lack_memory: bool = False
    """Whether one has failed where no factorisation fits."""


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
