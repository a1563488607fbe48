"""The error of the Functions that make_problem interpolates, which a higher degree cannot see."""

from __future__ import annotations

from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.rebuild import coefficients, on_mesh
from gark_fem.fem.spaces.discretization import Discretization, Enriched


class _Carried(Enriched):
    """Halved cells, with the Functions of the coarse mesh."""

    def _problem(self, slab: int) -> Problem:
        return on_mesh(self.coarse.problem(slab), self.mesh(slab))


def data_levels(coarse: Discretization) -> tuple[Enriched, Enriched, float] | None:
    """Two discretizations that differ in their Functions only, or None if there are none.

    Both have halved cells. The first keeps the coarse mesh's Functions, and the second makes them
    again. The error that the coarse Functions cause is the factor 1/(1 − ρ) times the change of
    the goal, where the mean error of interpolation at degree k falls by ρ = 4^−(⌊k/2⌋ + 1).
    """
    fields = [leaf for leaf in coefficients(coarse.problem(0)) if not is_uniform(leaf)]
    if not fields:
        return None
    degree = min(field.ufl_element().embedded_subdegree for field in fields)
    ratio = 4.0 ** -(max(degree, 0) // 2 + 1)
    return _Carried(coarse, "h"), Enriched(coarse, "h"), 1 / (1 - ratio)
