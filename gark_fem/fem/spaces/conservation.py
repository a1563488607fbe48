"""Corrections with which a transfer between slabs conserves the stored quantity. See `Transfer`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from gark_fem.errors import NumericalError
from gark_fem.fem.functions import numbering, owned_rows
from gark_fem.fem.meshes.charts import Chart
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.spaces.space import Space
from gark_fem.stepping import (
    Array,
    Indices,
    Mat,
    Operator,
    Parameters,
    System,
    Term,
    TimeGrid,
    Transfer,
    Use,
    Vec,
    accumulate,
    combine,
    multiply,
    multiply_transpose,
    with_rows,
)

VANISHES = 1e-9  # a basis function with no larger value at some nodes is zero there
ROUNDING = 1e-14
MOST_ITERATIONS = 30


class Conservation:
    """A projection y*, corrected so that it conserves the problem's own mass form m.

    Both spaces contain the base mesh's space V₀. The result is y⁺ = y* + c, with the c in V₀ for
    which m⁺(y⁺, v) = m⁻(y⁻, v) for all v in V₀, and so for v = 1. This holds for any form m,
    whatever its quadrature, and even if its coefficients differ from mesh to mesh. Functions that
    touch Dirichlet nodes, or algebraic unknowns only, are left out of V₀. Meshes from a remesher
    share no base, and then V₀ holds the constants.
    """

    def __init__(
        self, projection: Transfer, old: Space, new: Space, charts: tuple[Chart, Chart]
    ) -> None:
        self._projection, system = projection, new.system
        self._old_mass, self._new_mass = old.system.mass, system.mass
        shared = new.functions.reconstruct(mesh=charts[1].base)
        self._into_old = charts[0].prolongation(shared, old.functions)
        self._into_new = charts[1].prolongation(shared, new.functions)

        differential = np.flatnonzero(new.solvers.mass_matrix.getDiagonal().array_r)
        kept = _touched(self._into_new, differential)
        kept.array_w[_touched(self._into_new, system.fixed).array_r > 0] = 0.0
        self._into_old.diagonalScale(R=kept)
        self._into_new.diagonalScale(R=kept)
        matrix = new.solvers.mass_matrix.ptap(self._into_new)
        matrix.setDiagonal(matrix.getDiagonal() + (1.0 - kept))
        fields = {"shared": np.arange(kept.getLocalSize())}
        shared = replace(system, boundary=None, fixed=system.fixed[:0], fields=fields)
        self._solve = mass_solver(shared, matrix)

    def apply(self, t: float, y: Vec) -> Vec:
        projected = self._projection.apply(t, y)
        masses = self._old_mass.value(t, y), self._new_mass.value(t, projected)
        return projected + self._correction(*masses)

    def tangent(self, t: float, y: Vec, direction: Vec, parameters: Parameters) -> Vec:
        projected = self._projection.tangent(t, y, direction, parameters)
        old, new = self._old_mass, self._new_mass
        return projected + self._correction(
            old.value(t, direction) + old.parameter_tangent(t, y, parameters),
            new.value(t, projected) + new.parameter_tangent(t, self.apply(t, y), parameters),
        )

    def adjoint(self, t: float, y: Vec, adjoint: Vec, parameters: Parameters | None) -> Vec:
        weight = self._solve(multiply_transpose(self._into_new, adjoint), transpose=True)
        on_old, on_new = multiply(self._into_old, weight), multiply(self._into_new, weight)
        direct = _pulled_back(self._old_mass, t, y, on_old, parameters)
        rest = adjoint + _pulled_back(self._new_mass, t, self.apply(t, y), -on_new, parameters)
        return direct + self._projection.adjoint(t, y, rest, parameters)

    def _correction(self, old: Vec, new: Vec) -> Vec:
        defect = multiply_transpose(self._into_old, old) - multiply_transpose(self._into_new, new)
        return multiply(self._into_new, self._solve(defect))


class ConservedTotals:
    """A projection y*, shifted by a constant in each component so that the totals of m are kept.

    It serves a general m, which may store nothing in parts of the domain, so that no local
    correction need exist. With e_k the k-th component's constant and d_k that without its Dirichlet
    nodes, Newton's method solves e_k · m⁺(y* + Σ c_j d_j) = e_k · m⁻(y⁻). Totals that no shift can
    change, or that repeat others, are left out.
    """

    def __init__(self, projection: Transfer, old: Space, new: Space) -> None:
        self._projection, self._problem = projection, new.problem
        self._old_mass, self._new_mass = old.system.mass, new.system.mass
        self._old_ones, self._new_ones = _constants(old), _constants(new)
        self._shifts = [with_rows(ones, new.system.fixed) for ones in self._new_ones]

    def apply(self, t: float, y: Vec) -> Vec:
        state, t = self._projection.apply(t, y), time_before(self._problem, t)
        wanted = _products(self._old_ones, self._old_mass.value(t, y))
        for _ in range(MOST_ITERATIONS):
            stored, inverse = self._new_mass.value(t, state), self._inverse(t, state)
            missing = (wanted - _products(self._new_ones, stored)) * inverse.any(axis=0)
            moved = _sum(self._shifts, inverse @ missing)
            sizes = _products(self._new_ones, abs(stored))
            state = state + moved
            if (abs(missing) <= ROUNDING * sizes).all() or moved.norm() <= ROUNDING * state.norm():
                return state
        raise NumericalError(
            f"At t = {t:g}, the next slab's mesh cannot hold the stored quantity. Use fewer slabs."
        )

    def tangent(self, t: float, y: Vec, direction: Vec, parameters: Parameters) -> Vec:
        projected, state = self._projection.tangent(t, y, direction, parameters), self.apply(t, y)
        t, old, new = time_before(self._problem, t), self._old_mass, self._new_mass
        before = old.tangent(t, y, direction) + old.parameter_tangent(t, y, parameters)
        after = new.tangent(t, state, projected) + new.parameter_tangent(t, state, parameters)
        missing = _products(self._old_ones, before) - _products(self._new_ones, after)
        return projected + _sum(self._shifts, self._inverse(t, state) @ missing)

    def adjoint(self, t: float, y: Vec, adjoint: Vec, parameters: Parameters | None) -> Vec:
        state, at = self.apply(t, y), time_before(self._problem, t)
        weights = _products(self._shifts, adjoint) @ self._inverse(at, state)
        on_old, on_new = _sum(self._old_ones, weights), _sum(self._new_ones, weights)
        direct = _pulled_back(self._old_mass, at, y, on_old, parameters)
        rest = adjoint + _pulled_back(self._new_mass, at, state, -on_new, parameters)
        return direct + self._projection.adjoint(t, y, rest, parameters)

    def _inverse(self, t: float, state: Vec) -> Array:
        """Return the inverse of a largest regular part of ∂(totals)/∂c, with zeros elsewhere."""
        changes = [self._new_mass.tangent(t, state, shift) for shift in self._shifts]
        matrix = np.column_stack([_products(self._new_ones, change) for change in changes])
        sizes = np.column_stack([_products(self._new_ones, abs(change)) for change in changes])
        scaled = matrix / sizes.max(axis=1, keepdims=True).clip(1e-300)
        _, triangle, columns = qr(scaled, pivoting=True)
        rank = int((abs(np.diag(triangle)) > VANISHES).sum())
        inverse = np.zeros_like(matrix)
        if rank:
            columns = columns[:rank]
            rows = qr(scaled[:, columns].T, pivoting=True)[2][:rank]
            inverse[np.ix_(columns, rows)] = np.linalg.inv(matrix[np.ix_(rows, columns)])
        return inverse


def _pulled_back(mass: Term, t: float, y: Vec, weight: Vec, parameters: Parameters | None) -> Vec:
    """Return the gradient of weight · m(t, y) by y.

    Its gradient by the parameters is added to `parameters`, if they are given.
    """
    if parameters is not None:
        accumulate(parameters, mass.parameter_adjoint(t, y, weight))
    return mass.adjoint(t, y, weight)


def _constants(space: Space) -> list[Vec]:
    """Return the state that is 1 in one component, for each component of each field."""
    found = []
    for part in numbering(space.functions).subfunctions:
        for rows in owned_rows(part).reshape(-1, part.function_space().block_size).T:
            found.append(space.system.zeros())
            found[-1].array_w[rows] = 1.0
    return found


def _products(vectors: Sequence[Vec], other: Vec) -> Array:
    return np.array([vector.dot(other) for vector in vectors])


def _sum(vectors: Sequence[Vec], weights: Array) -> Vec:
    return combine(zip(weights.tolist(), vectors, strict=True))


def time_before(problem: Problem, t: float) -> float:
    """Return t or, if the data jumps at t, a time just before it.

    The state at the end of a slab still has the values from before the jump.
    """
    if t not in problem.jumps:
        return t
    start, end = problem.t_span
    return TimeGrid(np.array([start, t, end]), jumps=(t,)).just_before(t)


def mass_solver(system: System, matrix: Mat) -> Callable[..., Vec]:
    """Return a function that solves with a mass matrix, or with its transpose."""
    operator = Operator(system, 1, [(np.eye(1), matrix)], Use(is_mass=True))
    return lambda side, transpose=False: operator.solve([side], transpose)[0]


def _touched(matrix: Mat, rows: Indices) -> Vec:
    """Return a vector that is 1 for the columns with an entry in any rank's given rows, else 0."""
    starts, columns, values = matrix.getValuesCSR()
    chosen = np.zeros(len(starts) - 1, dtype=bool)
    chosen[rows] = True
    hit = np.unique(columns[chosen.repeat(np.diff(starts)) & (abs(values) > VANISHES)])
    result = matrix.createVecRight()
    result.setValues(hit, np.ones(len(hit)))
    result.assemble()
    return result
