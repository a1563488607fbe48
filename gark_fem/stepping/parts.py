"""The parts that a `System` is made of: its physics, goals and data, with their derivatives.

Vectors are values: nothing changes a vector after handing it over. States, directions and
weights are primal; slopes, gradients and adjoints are dual.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, Self, TypeAlias, TypeVar

import numpy as np
from petsc4py import PETSc

from gark_fem.questions import Question
from gark_fem.stepping.vectors import Array, Mat, Vec

Key = TypeVar("Key")

Values: TypeAlias = Array | Vec
"""A NumPy array for a constant, the same on every rank, or a PETSc vector for a field."""

Parameters: TypeAlias = dict[str, Values]
"""A direction in, or a derivative by, named parameters. A missing name stands for zero."""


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
