"""Initial and boundary data: expressions that are interpolated into parts of the state."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import Cofunction, Constant, Function, TestFunction, assemble, interpolate

from gark_fem.fem.forms.assembly import Directions, Workspace
from gark_fem.fem.forms.integrals import FormIntegral
from gark_fem.fem.functions import (
    FunctionSpace,
    dump,
    follow,
    is_uniform,
    numbering,
    owned_rows,
    path_to,
)
from gark_fem.fem.private.loops import bound_interpolation
from gark_fem.fem.problem.dirichlet import Dirichlet
from gark_fem.fem.quadrature import with_fixed_quadrature
from gark_fem.fem.symbolic import Symbolic, by_field, differentiated, is_zero, nodes_of, substitute
from gark_fem.stepping import Array, Indices, Parameters, Vec, accumulate, pairing


def _interpolation(
    expression: Symbolic, space: FunctionSpace, nodes: Indices | slice
) -> Callable[[], Array]:
    """Return a function for the expression's current values at some nodes of this rank."""
    target = Function(space)
    if is_zero(expression):
        return lambda: target.dat.data_ro[nodes]
    cells = None
    if not isinstance(nodes, slice):
        cells = np.flatnonzero(np.isin(space.cell_node_map().values, nodes).any(axis=1))
    update = bound_interpolation(expression, target, cells)

    def values() -> Array:
        update()
        return target.dat.data_ro[nodes]

    return values


def _in_own_coordinates(expression: Symbolic, field: Function) -> Symbolic:
    """Return the expression in the coordinates of a field's own mesh.

    Data for a field on a submesh may be written with the coordinates of any mesh.
    """
    x = ufl.SpatialCoordinate(field.function_space().mesh())
    return substitute(expression, dict.fromkeys(nodes_of(expression, ufl.SpatialCoordinate), x))


class _Piece:
    """One expression, at some nodes of one field or component."""

    def __init__(
        self, expression: Symbolic, numbered: Function, nodes: Indices | slice, work: Workspace
    ) -> None:
        self.expression = _in_own_coordinates(work.adopt(expression), numbered)
        self._space = numbered.function_space().collapse()
        self._nodes = nodes
        self.rows = owned_rows(numbered)[nodes]
        self._work = work
        self._value = _interpolation(self.expression, self._space, nodes)

    def value(self) -> Array:
        return self._value()

    def tangent(self, direction: Parameters) -> Array | float:
        return self._tangent() if self.directions.set(direction) else 0.0

    def adjoint(self, weights: Array) -> Parameters:
        directions, comm = self.directions, self._space.comm
        gradient: Parameters = {}
        for name in directions.constants:
            shares = np.array([np.vdot(self._tangent(), weights) for _ in directions.units(name)])
            dual = comm.allreduce(shares).reshape(directions.parameters[name].ufl_shape)
            gradient[name] = self._work.spread(name, dual)
        for name in directions.fields:
            dual, transpose = self._transposes[name]
            dual.dat.data[self._nodes] = weights
            gradient[name] = dump(assemble(transpose))
        return gradient

    @cached_property
    def directions(self) -> Directions:
        return Directions(self.expression, self._work)

    @cached_property
    def _tangent(self) -> Callable[[], Array]:
        return _interpolation(self.directions.derivative, self._space, self._nodes)

    @cached_property
    def _transposes(self) -> dict[str, tuple[Cofunction, ufl.Interpolate]]:
        transposes = {}
        for name in self.directions.fields:
            field, dual = self.directions.parameters[name], Cofunction(self._space.dual())
            linear = ufl.derivative(self.expression, field, TestFunction(field.function_space()))
            transposes[name] = dual, interpolate(differentiated(linear), dual)
        return transposes


class _Mean:
    """The mean of an expression, for a field in "R"."""

    def __init__(self, expression: Symbolic, numbered: Function, work: Workspace) -> None:
        self.expression = _in_own_coordinates(work.adopt(expression), numbered)
        self.rows = owned_rows(numbered)
        measure, self._comm = ufl.dx(domain=numbered.function_space().mesh()), numbered.comm
        density = Constant(1 / assemble(Constant(1.0) * measure))
        self._integral = FormIntegral(
            with_fixed_quadrature(density * self.expression * measure), work
        )

    def value(self) -> float:
        return self._integral.value()

    def tangent(self, direction: Parameters) -> float:
        return pairing(self._integral.parameter_gradient(), direction)

    def adjoint(self, weights: Array) -> Parameters:
        gradient: Parameters = {}
        accumulate(
            gradient, self._integral.parameter_gradient(), self._comm.allreduce(weights.sum())
        )
        return gradient


class InterpolatedData:
    """Initial or boundary values, as `Data`. Where pieces overlap, the later one holds."""

    def __init__(self, pieces: Sequence[_Piece | _Mean], work: Workspace) -> None:
        self._pieces, self._work = pieces, work
        self.rows = np.unique(np.concatenate([piece.rows.ravel() for piece in pieces]))
        self.time_dependent = any(work.t in work.inputs(piece.expression) for piece in pieces)

    def value(self, t: float) -> Vec:
        self._work.set(t)
        result = self._work.zeros()
        for piece in self._pieces:
            result.array_w[piece.rows] = piece.value()
        return result

    def parameter_tangent(self, t: float, direction: Parameters) -> Vec:
        self._work.set(t)
        result = self._work.zeros()
        for piece in self._pieces:
            result.array_w[piece.rows] = piece.tangent(direction)
        return result

    def parameter_adjoint(self, t: float, adjoint: Vec) -> Parameters:
        self._work.set(t)
        remaining = adjoint.array_r.copy()
        gradient: Parameters = {}
        for piece in reversed(self._pieces):
            accumulate(gradient, piece.adjoint(remaining[piece.rows]))
            remaining[piece.rows] = 0.0
        return gradient


def initial_data(expression: Symbolic, work: Workspace) -> InterpolatedData:
    """Return the data that interpolates an expression of the state's shape at all nodes."""
    whole = numbering(work.space)
    pairs = zip(by_field(work.separated(expression), whole), whole.subfunctions, strict=True)
    pieces = [
        _Mean(part, field, work) if is_uniform(field) else _Piece(part, field, slice(None), work)
        for part, field in pairs
    ]
    return InterpolatedData(pieces, work)


def boundary_data(bcs: Sequence[Dirichlet], work: Workspace) -> InterpolatedData:
    """Return the data that interpolates each condition's value at its nodes."""
    whole = numbering(work.space)
    pieces = [
        _Piece(bc.value, follow(whole, path_to(bc.space)), bc.owned_nodes(), work) for bc in bcs
    ]
    return InterpolatedData(pieces, work)
