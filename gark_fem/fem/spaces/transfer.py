"""Carrying the state from one slab's mesh to the next. See `Transfer` for the methods."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl
from firedrake import TestFunction
from ufl.algorithms import expand_derivatives

from gark_fem.errors import InputError
from gark_fem.fem.functions import FAMILIES
from gark_fem.fem.meshes.charts import Chart, is_affine
from gark_fem.fem.meshes.supermesh import Supermesh
from gark_fem.fem.spaces.space import Space
from gark_fem.stepping import (
    Indices,
    Mat,
    Operator,
    Parameters,
    System,
    TimeGrid,
    Transfer,
    Vec,
    accumulate,
    mass_options,
    multiply,
    multiply_transpose,
)

VANISHES = 1e-9  # a basis function with no larger value at some nodes is zero there


def mixed_mass(old: Space, new: Space, charts: tuple[Chart, Chart]) -> Mat:
    """Return the L2 products of the new space's basis functions with the old one's."""
    for field in new.functions.subspaces:
        if (family := field.ufl_element().family()) not in FAMILIES:
            raise InputError(f"Slabs need CG or DG elements, but the state has {family!r} ones.")
    return Supermesh(*charts).mass_matrix(old.functions, new.functions)


def transfer_between(
    old: Space,
    new: Space,
    mixed: Mat,
    get_charts: Callable[[], tuple[Chart, Chart]],
    same_domain: bool,
) -> Transfer:
    """Two meshes that approach a true shape do not have the `same_domain`."""
    if same_domain and _has_plain_mass(new):
        return Projection(new, mixed, new.system.metric, new.solvers.solve_mass)
    charts = get_charts()
    plain = Supermesh(charts[1], charts[1]).mass_matrix(new.functions, new.functions)
    projection = Projection(new, mixed, plain, _solver(new.system, plain))
    return Conservation(projection, old, new, charts)


class Identity:
    """Between two slabs that share their mesh."""

    def apply(self, t: float, y: Vec) -> Vec:
        return y

    def tangent(self, t: float, y: Vec, direction: Vec, parameters: Parameters) -> Vec:
        return direction

    def adjoint(self, t: float, y: Vec, adjoint: Vec, parameters: Parameters | None) -> Vec:
        return adjoint


class Projection:
    """The L2 projection onto the functions that have the new space's boundary values.

    With B the mass matrix between the two spaces, y⁺ = g + M⁻¹ (B y⁻ − M g).
    """

    def __init__(self, new: Space, mixed: Mat, mass: Mat, solve: Callable[..., Vec]) -> None:
        self._system, self._problem = new.system, new.problem
        self._mixed, self._mass, self._solve = mixed, mass, solve

    def apply(self, t: float, y: Vec) -> Vec:
        boundary = self._system.boundary
        return self._project(y, None if boundary is None else boundary.value(self._before(t)))

    def tangent(self, t: float, y: Vec, direction: Vec, parameters: Parameters) -> Vec:
        boundary = self._system.boundary
        lift = None if boundary is None else boundary.parameter_tangent(self._before(t), parameters)
        return self._project(direction, lift)

    def adjoint(self, t: float, y: Vec, adjoint: Vec, parameters: Parameters | None) -> Vec:
        boundary, weight = self._system.boundary, self._solve(adjoint, transpose=True)
        if parameters is not None and boundary is not None:
            reaction = adjoint - multiply_transpose(self._mass, weight)
            accumulate(parameters, boundary.parameter_adjoint(self._before(t), reaction))
        return multiply_transpose(self._mixed, weight)

    def _project(self, y: Vec, lift: Vec | None) -> Vec:
        side = multiply(self._mixed, y)
        if lift is None:
            return self._solve(side)
        return lift + self._solve(side - multiply(self._mass, lift))

    def _before(self, t: float) -> float:
        """Where the boundary data jumps, the state still has the values from before."""
        if t not in self._problem.jumps:
            return t
        start, end = self._problem.t_span
        return TimeGrid(np.array([start, t, end]), jumps=(t,)).stage_times(0, np.ones(1))[0]


class Conservation:
    """A projection y*, corrected so that it conserves the problem's own mass form m.

    Both spaces contain the base mesh's space V₀. The result is y⁺ = y* + c, with the c in V₀ for
    which m⁺(y⁺, v) = m⁻(y⁻, v) for all v in V₀, and so for v = 1. This holds for any form m,
    whatever its quadrature, and even if its coefficients differ from mesh to mesh. Functions that
    touch Dirichlet nodes, or algebraic unknowns only, are left out of V₀. Meshes from a remesher
    share no base, and then V₀ holds the constants.
    """

    def __init__(
        self, projection: Projection, old: Space, new: Space, charts: tuple[Chart, Chart]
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
        self._solve = _solver(replace(system, boundary=None, fixed=system.fixed[:0]), matrix)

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
        state = self.apply(t, y)
        if parameters is not None:
            accumulate(parameters, self._old_mass.parameter_adjoint(t, y, on_old))
            accumulate(parameters, self._new_mass.parameter_adjoint(t, state, on_new), -1.0)
        rest = adjoint - self._new_mass.adjoint(t, state, on_new)
        direct = self._old_mass.adjoint(t, y, on_old)
        return direct + self._projection.adjoint(t, y, rest, parameters)

    def _correction(self, old: Vec, new: Vec) -> Vec:
        defect = multiply_transpose(self._into_old, old) - multiply_transpose(self._into_new, new)
        return multiply(self._into_new, self._solve(defect))


def _has_plain_mass(space: Space) -> bool:
    """Whether the mass matrix is exactly the L2 product, which the projection conserves."""
    if not is_affine(space.mesh):
        return False
    problem = space.problem
    plain = ufl.inner(problem.u, TestFunction(space.functions)) * ufl.dx(domain=space.mesh)
    ours, theirs = (expand_derivatives(form).signature() for form in (plain, problem.mass))
    return bool(ours == theirs)


def _solver(system: System, matrix: Mat) -> Callable[..., Vec]:
    operator = Operator(system, 1, [(np.eye(1), matrix)], mass_options(system))
    return lambda side, transpose=False: operator.solve([side], transpose)[0]


def _touched(matrix: Mat, rows: Indices) -> Vec:
    """One for the columns that have an entry in any rank's given rows, and zero for the rest."""
    starts, columns, values = matrix.getValuesCSR()
    chosen = np.zeros(len(starts) - 1, dtype=bool)
    chosen[rows] = True
    hit = np.unique(columns[chosen.repeat(np.diff(starts)) & (abs(values) > VANISHES)])
    result = matrix.createVecRight()
    result.setValues(hit, np.ones(len(hit)))
    result.assemble()
    return result
