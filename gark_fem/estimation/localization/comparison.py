"""One computed step beside a better one."""

from __future__ import annotations

import numpy as np

from gark_fem.estimation.localization.accumulator import IndicatorAccumulator
from gark_fem.estimation.localization.residuals import Difference, project
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.stepping.adjoint import AdjointStep
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.vectors import Vec, combine


class Comparison:
    """The stages Y_i, the better stages W_i, and their projections Π W_i.

    Π commutes with the mass matrices, so the Π W_i satisfy the equations of the computed step,
    with each slope changed by Pᵀ F^W(W_i) − F(Π W_i). Those changes are the space residuals.
    """

    def __init__(self, n: int, step: Step, better: Step, embedding: Embedding | None) -> None:
        self.n, self.step, self.better, self._embedding = n, step, better, embedding
        self.projected = better
        if embedding is not None:
            self.projected = step.mapped(
                step.system, lambda k: project(embedding, better.values[k], step.values[k])
            )
        self._restricted: dict[tuple[int, str], Vec] = {}
        self._differences: dict[int, Difference] = {}

    def add_space_error(
        self, accumulator: IndicatorAccumulator, goal: str, adjoint: AdjointStep, running: float
    ) -> None:
        """`running` is the weight of this step in the goal's integral."""
        if self._embedding is None:
            return
        plan = self.step.plan
        for node, weight in adjoint.weights.items():
            for name in plan.physics[node]:
                slopes = self._slopes(node, name)
                self._difference(node).add_physics_error(accumulator, self.n, name, weight, slopes)
        coarse, fine = (step.system.goals[goal].running for step in (self.step, self.better))
        if coarse is not None and fine is not None and running:
            for node, b in plan.quadrature:
                scale = running * self.step.h * b
                self._difference(node).add_goal_error(accumulator, self.n, scale, coarse, fine)

    def gap(self, goal: str, end: Vec, adjoint: AdjointStep, running: float) -> tuple[float, float]:
        """How far this step's error identity is from closing, and the size of its terms.

        With exact mean Jacobians, λ_{n+1} · (Π ŵ − y_{n+1}) and the change of the running goal
        add up to λ_n · (Π w_n − y_n) and the space errors.
        """
        step, projected = self.step, self.projected
        terms = [end.dot(projected.end - step.end)]
        terms += [
            -a.dot(projected.values[k] - step.values[k]) for k, a in enumerate(adjoint.inputs)
        ]
        functional = step.system.goals[goal].running
        if functional is not None and running:
            terms.append(running * (projected.integral(functional) - step.integral(functional)))
        if self._embedding is not None:
            for node, weight in adjoint.weights.items():
                for name in step.plan.physics[node]:
                    better, computed = self._slopes(node, name)
                    terms.append(weight.dot(computed - better))
        return float(sum(terms)), float(sum(map(abs, terms)))

    def mean_residuals(self) -> list[Vec]:
        """For each physics, its space residuals' mean with the weights b."""
        if self._embedding is None:
            return []
        plan = self.step.plan
        means = []
        for name in self.step.system.physics:
            nodes = self.step.weighted_nodes(name)
            shares = plan.b[nodes] / plan.b[nodes].sum()
            slopes = [slope for node in nodes for slope in self._slopes(node, name)]
            means.append(combine(zip(np.kron(shares, [1, -1]), slopes, strict=True)))
        return means

    def _slopes(self, node: int, name: str) -> tuple[Vec, Vec]:
        assert self._embedding is not None
        if (node, name) not in self._restricted:
            self._restricted[node, name] = self._embedding.restrict(self.better.slope(node, name))
        return self._restricted[node, name], self.projected.slope(node, name)

    def _difference(self, node: int) -> Difference:
        assert self._embedding is not None
        if node not in self._differences:
            values = self.better.values[node], self.projected.values[node]
            self._differences[node] = Difference(self._embedding, self.step.times[node], *values)
        return self._differences[node]
