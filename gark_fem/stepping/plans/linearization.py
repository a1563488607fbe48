"""Where a step's Jacobians are taken: at its stages, or as means along segments from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

import numpy as np

from gark_fem.stepping.parts import Functional, Part, Term
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.vectors import Mat, Vec, combine

Points: TypeAlias = list[tuple[float, Vec]]
"""Pairs of weight and vector: the points of a quadrature rule, or the terms of a sum."""


@cache
def _gauss(count: int) -> list[tuple[float, float]]:
    """Return the Gauss rule on [0, 1], as pairs of weight and node."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return list(zip((weights / 2).tolist(), ((nodes + 1) / 2).tolist(), strict=True))


def segment(start: Vec, end: Vec | None, degree: int | None, count: int) -> Points:
    """Return the Gauss rule for the mean derivative of a function between two states.

    It is exact for a polynomial of the given degree. Any other function gets `count` points.
    """
    if end is None or degree in (0, 1):
        return [(1.0, start)]
    rule = _gauss(count if degree is None else (degree + 1) // 2)
    return [(weight, combine([(1 - s, start), (s, end)])) for weight, s in rule]


def mean_gradient(
    functional: Functional, t: float, start: Vec, end: Vec | None, count: int, quotient: bool
) -> Vec:
    """Return a functional's mean gradient between two states, or that at `start` if `end` is None.

    With `quotient`, the functional is taken to jump between the two states.
    """
    functional = functional.between(t, start, end) if quotient else functional
    points = segment(start, end, functional.degree, count)
    return combine((w, functional.gradient(t, y)) for w, y in points)


@dataclass(frozen=True)
class Linearization:
    """Derivatives at a step's nodes; with `towards`, their means from there to those values.

    No Gauss rule finds the mean derivative of a jump, so there it is the difference quotient.
    """

    step: Step
    towards: Mapping[int, Vec] | None = None
    count: int = 1
    """The number of Gauss points for a function that is not a polynomial."""
    suspicious: bool = False
    """Whether to treat a function as jumping if that is not known."""

    def jumps(self, part: Part) -> bool:
        return self.suspicious if part.jumps is None else part.jumps

    def jacobians(
        self, node: int, terms: Sequence[Term] | None = None
    ) -> Iterator[tuple[float, Mat]]:
        """Yield the terms of a node's Jacobian J, each valid until the next is asked for.

        J is that of the given `terms`, and by default that of all the node's physics.
        """
        t = self.step.times[node]
        return ((weight, term.jacobian(t, y)) for term, weight, y in self._points(node, terms))

    def tangent(self, node: int, direction: Vec, terms: Sequence[Term] | None = None) -> Points:
        """Return the terms of J · direction, with J as in `jacobians`."""
        t = self.step.times[node]
        return [(w, term.tangent(t, y, direction)) for term, w, y in self._points(node, terms)]

    def adjoint(self, node: int, weight: Vec, terms: Sequence[Term] | None = None) -> Points:
        """Return the terms of Jᵀ · weight, with J as in `jacobians`."""
        t = self.step.times[node]
        return [(w, term.adjoint(t, y, weight)) for term, w, y in self._points(node, terms)]

    def integral(self, running: Functional) -> Iterator[tuple[int, float, Vec]]:
        """Yield the derivative of `Step.integral`, as nodes with a factor and a gradient each.

        A goal with known jumps is linearised halfway between the two states.
        """
        step, ends = self.step, (self.step.plan.start, self.step.last)
        if running.jumps and self.towards is not None:
            halfway = {k: (y + self.towards[k]) / 2 for k, y in step.values.items()}
            yield from Linearization(replace(step, values=halfway)).integral(running)
            return
        integrand = step.integrand(running)
        for node, b in step.plan.quadrature:
            t, (start, end) = step.times[node], self._segment(node)
            quotient = end is not None and self.jumps(running)
            yield node, step.h * b, mean_gradient(integrand, t, start, end, self.count, quotient)
            for k, gradient in zip(ends, running.by_ends(t, start), strict=False):
                yield k, step.h * b, gradient

    def _points(self, node: int, terms: Sequence[Term] | None) -> Iterator[tuple[Term, float, Vec]]:
        start, end = self._segment(node)
        physics = self.step.system.physics
        for term in terms or (physics[name] for name in self.step.plan.physics[node]):
            if end is not None and self.jumps(term):
                term = term.between(self.step.times[node], start, end)
            if term.degree != 0:
                yield from (
                    (term, *point) for point in segment(start, end, term.degree, self.count)
                )

    def _segment(self, node: int) -> tuple[Vec, Vec | None]:
        return self.step.values[node], None if self.towards is None else self.towards[node]
