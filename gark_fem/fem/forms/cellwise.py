"""Readings of an expression as a polynomial in each cell: a profile, and the maximum."""

from __future__ import annotations

from math import inf
from typing import Self, cast

import numpy as np
import ufl
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake import Function, FunctionSpace
from mpi4py.MPI import MAX
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from gark_fem.errors import InputError
from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.points import HIGHEST_DEGREE, locate, mesh_of
from gark_fem.fem.forms.terms import FormFunctional
from gark_fem.fem.functions import degrees_of
from gark_fem.fem.meshes.measures import cells_of_measure
from gark_fem.fem.meshes.polynomials import Basis, Search
from gark_fem.fem.private.loops import bound_interpolation
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import Maximum, Profile
from gark_fem.fem.symbolic import degrees
from gark_fem.stepping import Array, Indices, Parameters, Vec

BEYOND_STATE = 2  # An expression that is no polynomial gets so many degrees more than the state.


class AtPoints(QuadratureRule):
    """A quadrature rule with the signature that UFL asks of a form's metadata."""

    @property
    def ufl_signature(self) -> str:
        return repr(self)


class _Cellwise:
    """An expression's interpolant in each cell, and weighted sums of its values at points.

    Such a sum is a form whose quadrature points are the interpolant's nodes.
    """

    def __init__(self, expression: ufl.core.expr.Expr, problem: Problem, work: Workspace) -> None:
        expression, self._work = expand_derivatives(expression), work
        self.mesh = mesh_of(expression, problem)
        family = "DG" if self.mesh.ufl_cell().is_simplex else "DQ"
        most = min(max(degrees_of(work.space)) + BEYOND_STATE, HIGHEST_DEGREE)
        space = FunctionSpace(
            self.mesh, family, min(estimate_total_polynomial_degree(expression), most)
        )
        self.basis, self._rows = Basis(space), space.cell_node_map().values
        self._interpolant, self._weights = Function(space), Function(space)
        self._interpolate = bound_interpolation(work.adopt(expression), self._interpolant)
        work.follow([self._weights], lambda: None)
        rule = AtPoints(PointSet(self.basis.nodes), np.ones(len(self.basis.nodes)))
        density = self._weights / abs(ufl.JacobianDeterminant(self.mesh))
        measure = ufl.dx(domain=self.mesh, metadata={"quadrature_rule": rule})
        integrand = expression * density
        if degrees(expression, problem.u)[1] == inf:  # It may have no derivative in other cells.
            integrand = ufl.conditional(ufl.ne(self._weights, 0), integrand, 0)
        self.sum = FormFunctional(integrand * measure, work, resolve_jumps=False)

    def values(self, t: float, y: Vec) -> Array:
        """Return the nodal values, with a row for each cell that this rank owns."""
        self._work.set(t, y)
        self._interpolate()
        return np.array(self._interpolant.dat.data_ro[self._rows])

    def weigh(self, cells: Indices, weights: Array) -> None:
        """Give `sum` a row of weights for the nodes of each of some cells."""
        data = self._weights.dat.data
        data[...] = 0.0
        np.add.at(data, self._rows[cells], weights)


class FormProfile:
    """The values at fixed points. See `Entries`."""

    def __init__(self, profile: Profile, problem: Problem, work: Workspace, label: str) -> None:
        self._cellwise = _Cellwise(profile.expression, problem, work)
        self.points, self.functional = np.array(profile.points), self._cellwise.sum
        ranks, cells, places = locate(self._cellwise.mesh, self.points)
        for point in self.points[ranks < 0]:
            raise InputError(
                f"{label} has the point {point.tolist()}, which lies outside the mesh."
            )
        self._own = np.flatnonzero(ranks == self._cellwise.mesh.comm.rank)
        self._cells, self._bases = cells[self._own], self._cellwise.basis.at(places[self._own])
        self.weigh(np.full(len(self.points), 1 / len(self.points)))

    def entries(self, t: float, y: Vec) -> Array:
        found = np.zeros(len(self.points))
        found[self._own] = (self._cellwise.values(t, y)[self._cells] * self._bases).sum(axis=1)
        return np.array(self._cellwise.mesh.comm.allreduce(found))

    def weigh(self, weights: Array) -> None:
        self._cellwise.weigh(self._cells, weights[self._own, None] * self._bases)


class FormMaximum:
    """The largest value over a region, as a `Functional` and as a `Summit`.

    Its derivatives are those of the value at the place where it lies.
    """

    degree: int | None = None
    jumps: bool | None = False
    kinks = False

    def __init__(self, maximum: Maximum, problem: Problem, work: Workspace) -> None:
        self._cellwise = cellwise = _Cellwise(maximum.expression, problem, work)
        self._comm, self._work = cellwise.mesh.comm, work
        self._pieces = [
            (Search(cellwise.basis, facet), cells)
            for facet, cells in cells_of_measure(cellwise.mesh, maximum.region).items()
        ]
        self._of_coordinates = Basis(cellwise.mesh.coordinates.function_space())
        self._last: tuple[Array, tuple[float, Indices, Array]] | None = None

    def value(self, t: float, y: Vec) -> float:
        return self._top(self._cellwise.values(t, y))[0]

    def gradient(self, t: float, y: Vec) -> Vec:
        return self._at_top(t, y).gradient(t, y)

    def parameter_gradient(self, t: float, y: Vec) -> Parameters:
        return self._at_top(t, y).parameter_gradient(t, y)

    def between(self, t: float, start: Vec, end: Vec | None) -> Self:
        """Return the mixture of the values at two states' tops that changes as the maximum does."""
        cellwise = self._cellwise
        values = [cellwise.values(t, y) for y in (start, start if end is None else end)]
        tops = [self._top(each) for each in values]
        bases = [cellwise.basis.at(places) for _, _, places in tops]
        moves = [
            np.sum((values[1] - values[0])[k[1]] * b) for k, b in zip(tops, bases, strict=True)
        ]
        least, most = self._comm.allreduce(np.array(moves))
        mix = (
            np.clip((tops[1][0] - tops[0][0] - least) / (most - least), 0, 1) if most > least else 0
        )
        cells = np.concatenate([cells for _, cells, _ in tops])
        cellwise.weigh(cells, np.vstack([(1 - mix) * bases[0], mix * bases[1]]))
        return cast(Self, cellwise.sum)

    def over(self, start: tuple[float, Vec], end: tuple[float, Vec]) -> Self:
        return self

    def by_ends(self, t: float, y: Vec) -> list[Vec]:
        return []

    def by_cell(self, t: float, y: Vec, weight: Vec | None) -> Array:
        """Return zeros, since two spaces' maxima need not lie in one cell."""
        return 0.0 * self._cellwise.sum.by_cell(t, y, weight)

    def place(self, t: float, y: Vec) -> Array:
        _, cells, places = self._top(self._cellwise.values(t, y))
        coordinates, point = self._cellwise.mesh.coordinates, 0.0
        for cell in cells:
            space, table = coordinates.function_space(), coordinates.dat.data_ro_with_halos
            (point,) = self._of_coordinates.at(places) @ table[space.cell_node_map().values[cell]]
        return np.atleast_1d(self._comm.allreduce(point))

    def covers(self, point: Array) -> bool:
        (rank,), (cell,), places = locate(self._cellwise.mesh, point[None])
        found = any(cell in cells and search.covers(places[0]) for search, cells in self._pieces)
        return bool(self._comm.allreduce(found and rank == self._comm.rank))

    def differences(self, t: float, one: Vec, other: Vec) -> Array:
        return np.array(abs(self._cellwise.values(t, one) - self._cellwise.values(t, other)).max(1))

    def excesses(self, t: float, better: Vec, computed: Vec, share: float) -> Array:
        new, old = (self._cellwise.values(t, y) for y in (better, computed))
        top_change, changes = self._top(new)[0] - self._top(old)[0], np.zeros(len(new))
        for _, cells in self._pieces:
            own = new[cells] - old[cells]
            changes[cells] = np.minimum(abs(own).max(axis=1), abs(own - top_change).max(axis=1))
        known = new[np.isfinite(new)]
        high, low = np.max(
            self._comm.allgather([(k * known).max(initial=-inf) for k in (1, -1)]), 0
        )
        return np.where(changes > share * (high + low), changes, 0.0)

    def rivals(
        self, t: float, better: Vec, computed: Vec, margins: Array | float
    ) -> tuple[Array, Array]:
        new, old = (self._cellwise.values(t, y) for y in (better, computed))
        top, top_change = self._top(new)[0], self._top(new)[0] - self._top(old)[0]
        heights = self._heights(new, 2 * abs(new - old - top_change).max(axis=1) + margins)[0]
        near = np.isfinite(heights)
        before = self._heights(old, np.where(near, np.inf, -np.inf))[0]
        changes = np.zeros(len(new))
        changes[near] = abs(heights[near] - before[near] - top_change)
        return heights - top, changes

    def _at_top(self, t: float, y: Vec) -> FormFunctional:
        _, cells, places = self._top(self._cellwise.values(t, y))
        self._cellwise.weigh(cells, self._cellwise.basis.at(places))
        return self._cellwise.sum

    def _top(self, values: Array) -> tuple[float, Indices, Array]:
        """Return the largest value, with its cell and reference point on the rank that has it."""
        is_new = self._last is None or not np.array_equal(values, self._last[0])
        if self._comm.allreduce(is_new):
            is_finite = all(np.isfinite(values[cells]).all() for _, cells in self._pieces)
            heights, places = self._heights(np.nan_to_num(values), np.zeros(len(values)))
            tops = self._comm.allgather(heights.max(initial=-np.inf) if is_finite else np.nan)
            cells = np.argsort(-heights, kind="stable")[: int(np.argmax(tops) == self._comm.rank)]
            self._last = values, (float(np.max(tops)), cells, places[cells])
        assert self._last is not None
        return self._last[1]

    def _heights(self, values: Array, margins: Array) -> tuple[Array, Array]:
        """Return each cell's largest value and its place, or −∞ if it is far from the highest."""
        floors = (search.floor(values[cells]) for search, cells in self._pieces)
        floor = self._comm.allreduce(max(floors, default=-np.inf), op=MAX)
        margins = margins + np.finfo(float).eps ** 0.75 * (abs(values).max(axis=1) + abs(floor))
        heights = np.full(len(values), -np.inf)
        places = np.zeros((len(values), self._cellwise.mesh.topological_dimension))
        for search, cells in self._pieces:
            rows = cells[search.contenders(values[cells], floor, margins[cells])]
            found, points = search.maxima(values[rows])
            is_higher = found > heights[rows]
            heights[rows[is_higher]], places[rows[is_higher]] = found[is_higher], points[is_higher]
        return heights, places
