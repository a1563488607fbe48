"""The parts of a `System`, from NumPy functions. Every rank has its own copy."""

from copy import copy
from functools import partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from gark_fem.differences import quotients
from gark_fem.ode.functions import Bound
from gark_fem.stepping import Array, Mat, Parameters, Vec


class Layout:
    """A factory for serial PETSc vectors of one size, and for matrices that store every entry."""

    def __init__(self, size: int) -> None:
        self._like = PETSc.Vec().createSeq(size, comm=PETSc.COMM_SELF)
        self._rows = np.arange(size, dtype=PETSc.IntType)

    def vector(self, values: Array) -> Vec:
        result = self._like.duplicate()
        result.setArray(values)
        return result

    def matrix(self, values: Array, reuse: Mat | None = None) -> Mat:
        size = len(self._rows)
        matrix = reuse or PETSc.Mat().createAIJ(size, nnz=size, comm=PETSc.COMM_SELF)
        # petsc4py reads the raw memory, so it would transpose an array in Fortran order.
        matrix.setValues(self._rows, self._rows, np.ascontiguousarray(values))
        matrix.assemble()
        return matrix


class _Function:
    """A `Part` from a Python function, of whose degree and jumps nothing is known."""

    degree: int | None = None
    jumps: bool | None = None
    kinks = False

    def __init__(
        self, function: Bound, jacobian: Bound | None, layout: Layout, typical: Array
    ) -> None:
        self._function, self._jacobian = function, jacobian
        self._layout, self._typical = layout, typical
        self._matrix: Mat | None = None
        self._quotients: Array | None = None

    def between(self, t: float, start: Vec, end: Vec | None) -> Self:
        if end is None:
            return self
        secant, function = copy(self), partial(self._function, t)
        secant.degree, secant._matrix = 1, None
        secant._quotients = quotients(function, start.array_r, end.array_r, self._dense(t, start))
        return secant

    def _dense(self, t: float, y: Vec) -> Array:
        if self._quotients is not None:
            return self._quotients
        if self._jacobian is not None:
            return self._jacobian(t, y.array_r)
        return self._function.by_state(t, y.array_r, self._typical)


class FunctionTerm(_Function):
    """A physics or the mass, as a `Term`."""

    constant_jacobian = False

    def value(self, t: float, y: Vec) -> Vec:
        return self._layout.vector(self._function(t, y.array_r))

    def rounding(self, t: float, y: Vec) -> Vec:
        return y * 0.0

    def jacobian(self, t: float, y: Vec) -> Mat:
        self._matrix = self._layout.matrix(self._dense(t, y), self._matrix)
        return self._matrix

    def tangent(self, t: float, y: Vec, direction: Vec) -> Vec:
        return self._layout.vector(self._dense(t, y).dot(direction.array_r))

    def adjoint(self, t: float, y: Vec, weight: Vec) -> Vec:
        return self._layout.vector(weight.array_r.dot(self._dense(t, y)))

    def parameter_tangent(self, t: float, y: Vec, direction: Parameters) -> Vec:
        return self._layout.vector(self._function.parameter_tangent(t, y.array_r, direction))

    def parameter_adjoint(self, t: float, y: Vec, weight: Vec) -> Parameters:
        return self._function.parameter_adjoint(t, y.array_r, weight.array_r)


class FunctionGoal(_Function):
    """A part of a goal, as a `Functional`."""

    def __init__(self, function: Bound, layout: Layout, typical: Array) -> None:
        super().__init__(function, None, layout, typical)

    def value(self, t: float, y: Vec) -> float:
        return float(self._function(t, y.array_r))

    def gradient(self, t: float, y: Vec) -> Vec:
        return self._layout.vector(self._dense(t, y))

    def over(self, start: tuple[float, Vec], end: tuple[float, Vec]) -> Self:
        return self

    def by_ends(self, t: float, y: Vec) -> list[Vec]:
        return []

    def parameter_gradient(self, t: float, y: Vec) -> Parameters:
        return self._function.parameter_adjoint(t, y.array_r, 1.0)


class InitialData:
    """The initial values, as `Data`. The function is given `values` in place of a state."""

    time_dependent = False

    def __init__(self, function: Bound, layout: Layout, values: Array) -> None:
        self._function, self._layout, self._values = function, layout, values

    def value(self, t: float) -> Vec:
        return self._layout.vector(self._values)

    def parameter_tangent(self, t: float, direction: Parameters) -> Vec:
        return self._layout.vector(self._function.parameter_tangent(t, self._values, direction))

    def parameter_adjoint(self, t: float, adjoint: Vec) -> Parameters:
        return self._function.parameter_adjoint(t, self._values, adjoint.array_r)
