"""The largest values of many polynomials on the reference cell, or on one of its facets."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from gark_fem.fem.functions import FunctionSpace
from gark_fem.fem.meshes.elements import inside_cell, nodes, scalar_element
from gark_fem.stepping import Array, Indices

NEWTON_STEPS = 8
CONVERGED = 1e-9  # A place that is this accurate gives the value to rounding.
BULGE = 0.25  # Between the samples, a polynomial rises by less than this share of their range.


class Basis:
    """The nodal basis of a Lagrange space, in monomials around the centre of the cell."""

    def __init__(self, space: FunctionSpace) -> None:
        self.space, self.degree, self.nodes = space, space.ufl_element().degree(), nodes(space)
        self.cell, dimension = scalar_element(space).cell, self.nodes.shape[1]
        powers = np.array([*product(range(self.degree + 1), repeat=dimension)])
        self._powers = powers[powers.sum(1) <= self.degree] if self.cell.is_simplex() else powers
        self._centre = self.nodes.mean(axis=0)
        self.coefficients = np.linalg.inv(self.monomials(self.nodes)).T
        """A row of nodal values times this matrix gives the factors of the monomials."""
        lowered = self._powers[None] - np.eye(dimension, dtype=int)[:, None]
        matches = (lowered[:, :, None] == self._powers).all(axis=3)
        self.derivatives = matches * self._powers.T[:, :, None]
        """For each direction, the same from such factors to those of the derivative."""

    def monomials(self, points: Array) -> Array:
        table = (points - self._centre)[..., None] ** np.arange(self.degree + 1)
        return np.array(table[..., range(points.shape[-1]), self._powers].prod(axis=-1))

    def at(self, points: Array) -> Array:
        """Return the basis functions, with a row for each point."""
        return np.array(self.monomials(points) @ self.coefficients.T)


class Search:
    """A search on a lattice, and then by Newton's method inside each edge, face and the cell."""

    def __init__(self, basis: Basis, facet: int | None) -> None:
        self._basis, cell = basis, basis.cell
        dimension, vertices = cell.get_spatial_dimension(), np.array(cell.get_vertices())
        topology = cell.get_topology()
        own = set(topology[dimension][0] if facet is None else topology[dimension - 1][facet])
        entities = [k for d in range(1, dimension + 1) for k in topology[d].values() if own >= {*k}]
        ticks = np.linspace(0, 1, 2 * basis.degree + 1 if basis.degree > 1 else 2)
        lattice = np.array([*product(ticks, repeat=dimension)])
        lattice = lattice[inside_cell(basis.space, lattice)]
        self._corners = vertices[sorted(own)]
        self._lattice = lattice[_lies_in(lattice, self._corners)]
        self._samples = basis.at(self._lattice).T
        self._spread = (1 + 2 * BULGE) * abs(self._samples).sum(axis=0).max()
        self._entities = entities if basis.degree > 1 else []
        self._members = np.array([_lies_in(self._lattice, vertices[[*k]]) for k in self._entities])
        self._along = np.array([_projector(vertices[[*k]]) for k in self._entities])

    def covers(self, place: Array) -> bool:
        """Return whether a point of the reference cell lies in the part that is searched."""
        return bool(_lies_in(place[None], self._corners)[0])

    def floor(self, values: Array) -> float:
        """Return a value that some of the polynomials reaches, whose nodal values are the rows."""
        highest = values[np.argsort(values.sum(axis=1))[-1:]]
        return float((highest @ self._samples).max(initial=-np.inf))

    def contenders(self, values: Array, floor: float, margins: Array) -> Indices:
        """Return the rows that may come within their margins of the highest, given a `floor`."""
        low, high = values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)
        rows = np.flatnonzero((low + high + self._spread * (high - low)) / 2 + margins >= floor)
        samples = values[rows] @ self._samples
        high = samples.max(axis=1)
        bulge = BULGE * np.ptp(samples, axis=1) * bool(self._entities)
        return rows[high + bulge + margins[rows] >= high.max(initial=floor)]

    def maxima(self, values: Array) -> tuple[Array, Array]:
        """Return each polynomial's largest value, and the reference point at which it lies."""
        samples, rows = values @ self._samples, np.arange(len(values))
        heights, places = samples.max(axis=1)[:, None], self._lattice[samples.argmax(1)][:, None]
        if self._entities and len(values):
            starts = np.where(self._members, samples[:, None], -np.inf).argmax(axis=2)
            centred = values - heights
            found, points = self._stationary(centred @ self._basis.coefficients, starts)
            heights = np.hstack([heights, heights + found])
            places = np.concatenate([places, points], axis=1)
        best = heights.argmax(axis=1)
        return heights[rows, best], places[rows, best]

    def _stationary(self, factors: Array, starts: Indices) -> tuple[Array, Array]:
        """Return values and points by polynomial and entity. A point outside gets the value −∞."""
        basis, along, points = self._basis, self._along, self._lattice[starts]
        first = np.einsum("pm,imn->pin", factors, basis.derivatives)
        second = np.einsum("pim,jmn->pijn", first, basis.derivatives)
        scale = abs(factors).max(axis=1)[:, None, None, None] + np.finfo(float).tiny ** 0.5
        across = scale * (np.eye(along.shape[1]) * (1 + CONVERGED) - along)
        is_inside = np.ones(starts.shape, dtype=bool)
        for _ in range(NEWTON_STEPS):
            monomials = basis.monomials(points)
            slopes = along @ np.einsum("pin,pen->pei", first, monomials)[..., None]
            bends = along @ np.einsum("pijn,pen->peij", second, monomials) @ along
            moves = np.linalg.solve(across - bends, slopes)[..., 0].clip(-1, 1)
            points = points + (along @ moves[..., None])[..., 0] * is_inside[..., None]
            is_inside &= abs(points - 0.5).max(axis=2) < 1
            if abs(moves[is_inside]).max(initial=0.0) < CONVERGED:
                break
        is_inside = inside_cell(basis.space, points.reshape(-1, points.shape[2]))
        found = np.einsum("pn,pen->pe", factors, basis.monomials(points))
        return np.where(is_inside.reshape(found.shape), found, -np.inf), points


def _projector(vertices: Array) -> Array:
    """Return the projection onto the directions of an entity."""
    edges = vertices - vertices[0]
    return np.array(np.linalg.pinv(edges) @ edges)


def _lies_in(points: Array, vertices: Array) -> NDArray[np.bool_]:
    offsets = points - vertices[0]
    return np.array(abs(offsets - offsets @ _projector(vertices)).max(axis=1) < CONVERGED)
