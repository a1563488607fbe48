"""The quadratic model of an objective at the point where a search has ended."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gark_fem.decisions.box import Box
from gark_fem.stepping import Array

STATIONARY = 1e-3  # A search has ended if Newton's step is below this share of each scale.
INVOLVED = 1e-3  # A parameter takes part in a direction in which it has at least this share.

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The model g·δ + ½ δᵀHδ of what is minimised, within some bounds."""

    box: Box
    point: Array
    scales: Array
    gradient: Array
    hessian: Array
    noise: float = 0.0
    """A curvature that changes the objective by less than this over a scale counts as none."""
    accuracy: float = 0.0
    """The relative error of the Hessian's entries."""

    @cached_property
    def active(self) -> Mask:
        """Which parameters the gradient presses against a bound that they have all but reached."""
        gaps = abs(self._bounds_ahead - self.point)
        held = np.minimum(gaps, self.scales) * self.hessian.diagonal()
        is_pressed = abs(self.gradient) > np.maximum(held, self.noise / self.scales)
        return np.array(is_pressed & (gaps <= STATIONARY * self.scales))

    @property
    def on_bounds(self) -> Array:
        """The point, with each active parameter exactly on its bound."""
        return np.where(self.active, self._bounds_ahead, self.point)

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the Hessian in the directions that are free and curved, and else zero."""
        return self.inverse_among(~self.active)

    def inverse_among(self, free: Mask) -> Array:
        curvatures, directions = self._modes(free)
        kept = curvatures > self.accuracy
        return np.array(directions[kept].T / curvatures[kept] @ directions[kept])

    @cached_property
    def flat(self) -> Mask:
        """Which parameters take part in a direction that has no positive curvature."""
        curvatures, directions = self._modes(~self.active)
        shares = abs(directions[curvatures <= self.accuracy] / self._units)
        return np.array((shares > INVOLVED).any(axis=0))

    @property
    def directions(self) -> Array:
        """A row for each free direction of positive curvature, the weakest first.

        Each is so long that some parameter changes by its scale.
        """
        curvatures, directions = self._modes(~self.active)
        kept = directions[curvatures > self.accuracy]
        return np.array(kept / abs(kept / self.scales).max(axis=1, keepdims=True))

    @property
    def downhill(self) -> Array | None:
        """A direction of negative curvature, as long as those in `directions`, if there is one."""
        curvatures, directions = self._modes(~self.active)
        if not (curvatures < -self.accuracy).any():
            return None
        return np.array(directions[0] / abs(directions[0] / self.scales).max())

    @property
    def is_stationary(self) -> bool:
        """Whether the search has found a point at which no move gains anything."""
        step = self.box.clipped(self.point - self.inverse @ self.gradient) - self.point
        left = abs(self.gradient - self.hessian @ self.inverse @ self.gradient) * self.flat
        curvature = abs(self.hessian) @ self.scales
        is_level = left <= STATIONARY * curvature + self.noise / self.scales
        return bool((abs(step) <= STATIONARY * self.scales).all() and is_level.all())

    def followers(self, k: int) -> Array:
        """Return how far the free parameters move if parameter k is moved by one, and held."""
        others = np.arange(len(self.point)) != k
        return np.where(others, -self.inverse_among(~self.active & others) @ self.hessian[k], 1.0)

    @property
    def _bounds_ahead(self) -> Array:
        return np.where(self.gradient > 0, self.box.low, self.box.high)

    @cached_property
    def _units(self) -> Array:
        """The change of each parameter that gives the Hessian a unit diagonal."""
        return 1 / np.sqrt(np.where(self._is_curved, abs(self.hessian.diagonal()), self.scales**-2))

    @cached_property
    def _is_curved(self) -> Mask:
        return np.array(abs(self.hessian.diagonal()) * self.scales**2 > self.noise)

    def _modes(self, free: Mask) -> tuple[Array, Array]:
        """Return the eigenvalues of the scaled Hessian in rising order, and a row for each."""
        units = self._units * self._is_curved
        scaled = (self.hessian * np.outer(units, units))[np.ix_(free, free)]
        curvatures, vectors = np.linalg.eigh(scaled)
        return curvatures, vectors.T @ np.diag(self._units)[free]
