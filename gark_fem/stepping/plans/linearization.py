"""Where a step's Jacobians are taken: at its stages, or as means along segments from them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.system import Functional, Term
from gark_fem.stepping.vectors import Mat, Vec, combine

Points: TypeAlias = list[tuple[float, Vec]]
"""Pairs of weight and state."""


@cache
def _gauss(count: int) -> list[tuple[float, float]]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return list(zip((weights / 2).tolist(), ((nodes + 1) / 2).tolist(), strict=True))


def segment(start: Vec, end: Vec | None, degree: int | None, count: int) -> Points:
    """The Gauss rule for the mean derivative of a function between two states.

    It is exact for a polynomial of the given degree. Any other function gets `count` points.
    """
    if end is None or degree in (0, 1):
        return [(1.0, start)]
    rule = _gauss(count if degree is None else (degree + 1) // 2)
    return [(weight, combine([(1 - s, start), (s, end)])) for weight, s in rule]


def mean_gradient(functional: Functional, t: float, points: Points) -> Vec:
    return combine((w, functional.gradient(t, y)) for w, y in points)


@dataclass(frozen=True)
class Linearization:
    """Derivatives at a step's nodes; with `towards`, their means from there to those values."""

    step: Step
    towards: Mapping[int, Vec] | None = None
    count: int = 1

    def jacobians(self, node: int) -> Iterator[tuple[float, Mat]]:
        """The terms of the node's Jacobian, each valid until the next is asked for."""
        for term in self._terms(node):
            for weight, y in self._points(node, term.degree):
                yield weight, term.jacobian(self.step.times[node], y)

    def tangent(self, node: int, direction: Vec) -> Points:
        """The terms of J · direction."""
        return [
            (weight, term.tangent(self.step.times[node], y, direction))
            for term in self._terms(node)
            for weight, y in self._points(node, term.degree)
        ]

    def adjoint(self, node: int, weight: Vec) -> Points:
        """The terms of Jᵀ · weight."""
        return [
            (w, term.adjoint(self.step.times[node], y, weight))
            for term in self._terms(node)
            for w, y in self._points(node, term.degree)
        ]

    def gradient(self, node: int, functional: Functional) -> Vec:
        points = self._points(node, functional.degree)
        return mean_gradient(functional, self.step.times[node], points)

    def _terms(self, node: int) -> list[Term]:
        terms = (self.step.system.physics[name] for name in self.step.plan.physics[node])
        return [term for term in terms if term.degree != 0]

    def _points(self, node: int, degree: int | None) -> Points:
        end = None if self.towards is None else self.towards[node]
        return segment(self.step.values[node], end, degree, self.count)
