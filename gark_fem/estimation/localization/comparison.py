"""One computed step beside a better one."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from gark_fem.estimation.budget import GOAL_TIME, MASS, Source
from gark_fem.estimation.localization.accumulator import IndicatorAccumulator
from gark_fem.estimation.localization.geometry import difference_of
from gark_fem.estimation.localization.projection import at_time, project, with_moments
from gark_fem.estimation.localization.residuals import Difference, term_of
from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.stepping import (
    AdjointStep,
    Functional,
    Linearization,
    Points,
    Step,
    System,
    Vec,
    combine,
    multiply,
)

Running: TypeAlias = Mapping[str, float]
"""The weight of one step in the integral of each simple goal."""


class Comparison:
    """The stages Y_i, the better stages W_i, and their projections Π W_i.

    Π commutes with the mass matrices, so the Π W_i satisfy the equations of the computed step,
    with each slope changed by Pᵀ F^W(W_i) − F(Π W_i). Those changes are the space residuals. A
    general m does not commute with Π, and has such a residual at every node too.
    """

    def __init__(self, n: int, step: Step, better: Step, embedding: Embedding | None) -> None:
        self.n, self.step, self.better, self.projected = n, step, better, better
        self._restricted: dict[tuple[int, Source], Vec] = {}
        self._differences: dict[int, Difference] = {}
        """The difference at each node. There are none without an enriched space."""
        self.is_moved = better.times != step.times
        """Whether events have moved the better step to other times."""
        if embedding is not None:
            self.projected = _projected(embedding, better, self._at_better_times())
            self._differences = {
                node: difference_of(embedding, better.times[node], better.values[node], projected)
                for node, projected in self.projected.values.items()
            }

    def _at_better_times(self) -> Step:
        """Return the computed step with the times of the better one, and their boundary data."""
        step, better = self.step, self.better
        if not self.is_moved:
            return step
        values = {k: at_time(step.system, better.times[k], y) for k, y in step.values.items()}
        return Step(step.system, better.plan, better.h, better.times, values)

    def add_space_error(
        self, accumulator: IndicatorAccumulator, adjoint: AdjointStep, running: Running
    ) -> None:
        """Add the weighted space residuals of the physics, the mass and the running goals."""
        for node, source, weight in self._weighted(adjoint) if self._differences else ():
            values = self._values(node, source)
            self._differences[node].add_term_error(accumulator, source, weight, values)
        for goal, share in running.items() if self._differences else ():
            coarse = self.projected.integrand(_running(self.step.system, goal))
            for node, b in self.step.plan.quadrature:
                scale, fine = share * self.step.h * b, partial(self._running_in, goal)
                self._differences[node].add_goal_error(accumulator, scale, coarse, fine)

    def _running_in(self, goal: str, system: System) -> Functional:
        return self.better.integrand(_running(system, goal))

    def gap(self, end: Vec, adjoint: AdjointStep, running: Running) -> tuple[float, float]:
        """Return how far this step's error identity is from closing, and the size of its terms.

        With exact mean Jacobians, λ_{n+1} · (Π ŵ − y_{n+1}) and the change of the running goal
        add up to λ_n · (Π w_n − y_n) and the space errors.
        """
        step, projected = self.step, self.projected
        terms = [end.dot(projected.end - step.end)]
        terms += [
            -a.dot(projected.values[k] - step.values[k]) for k, a in enumerate(adjoint.inputs)
        ]
        for goal, share in running.items():
            functional = _running(step.system, goal)
            terms.append(share * (projected.integral(functional) - step.integral(functional)))
        for node, source, weight in self._weighted(adjoint) if self._differences else ():
            better, computed = self._values(node, source)
            terms.append(weight.dot(computed - better))
        return float(sum(terms)), float(sum(map(abs, terms)))

    def jump_errors(
        self, at: Linearization, adjoint: AdjointStep, running: Running
    ) -> Iterator[tuple[Source, float]]:
        """Yield what the linearisation misses of each physics and running goal that jumps.

        That is the change in the error with which the cells or the steps integrate its jump.
        """
        step, projected = self.step, self.projected
        for node, source, weight in self._weighted(adjoint):
            if at.jumps(term := term_of(source, step.system)):
                linear = combine(at.adjoint(node, weight, [term])).dot(self._change(node))
                change = weight.dot(_value(projected, node, source) - _value(step, node, source))
                in_time = Source("time", source.name) if source.name else GOAL_TIME
                yield source if self._differences else in_time, change - linear
        for goal, share in running.items():
            if at.jumps(functional := _running(step.system, goal)):
                linear = sum(w * g.dot(self._change(j)) for j, w, g in at.integral(functional))
                change = projected.integral(functional) - step.integral(functional)
                yield GOAL_TIME, share * (change - linear)

    def _change(self, node: int) -> Vec:
        return self.projected.values[node] - self.step.values[node]

    def mean_residuals(self) -> list[Vec]:
        """Return each physics' space residual, as a mean over its stages with the weights b."""
        b = self.step.plan.b
        terms: defaultdict[str, Points] = defaultdict(list)
        for node in np.flatnonzero(b).tolist() if self._differences else ():
            for name in self.step.plan.physics[node]:
                better, computed = self._values(node, Source("space", name))
                share = b[node] / b[self.step.weighted_nodes(name)].sum()
                terms[name] += [(share, better), (-share, computed)]
        return [combine(terms[name]) for name in self.step.system.physics if name in terms]

    def _weighted(self, adjoint: AdjointStep) -> Iterator[tuple[int, Source, Vec]]:
        """Yield each node with each of its physics and with a general mass, and their weights."""
        for node, weight in adjoint.weights.items():
            yield from ((node, Source("space", k), weight) for k in self.step.plan.physics[node])
        yield from ((node, MASS, weight) for node, weight in adjoint.mass_weights.items())

    def _values(self, node: int, source: Source) -> tuple[Vec, Vec]:
        """Return Pᵀ F^W(W_i) and F(Π W_i), where F is a physics or the mass."""
        if (node, source) not in self._restricted:
            better = _value(self.better, node, source)
            self._restricted[node, source] = self._differences[node].embedding.restrict(better)
        return self._restricted[node, source], _value(self.projected, node, source)


def _projected(embedding: Embedding, better: Step, step: Step) -> Step:
    """Return the step whose nodes are the projections Π W_i of the better ones.

    A limited Π is not linear, so a combination with new boundary values is made anew.
    """
    system = step.system
    projected = step.mapped(
        system, lambda k: project(embedding, step.times[k], better.values[k], step.values[k])
    )
    for block in step.plan.blocks if system.mass.degree != 1 else ():
        if not (step.stores(block) or step.is_combination(block)):
            (node,), moments = block.nodes, multiply(system.metric, projected.base(block.values[0]))
            projected.values[node] = with_moments(
                embedding.coarse.solvers, moments, step.values[node]
            )
    return projected


def _value(step: Step, node: int, source: Source) -> Vec:
    return step.stored(node) if source == MASS else step.slope(node, source.name)


def _running(system: System, goal: str) -> Functional:
    return system.goals[goal].parts["running"]
