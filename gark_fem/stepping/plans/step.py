"""One step's stage values, and what follows from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.parts import Functional, Parameters, accumulate
from gark_fem.stepping.plans.plan import Block, Plan, Weights
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec, combine


@dataclass(eq=False)
class Step:
    """The nodes of a plan, with their times and values."""

    system: System
    plan: Plan
    h: float
    times: list[float]
    values: dict[int, Vec]
    _slopes: dict[tuple[int, str], Vec] = field(default_factory=dict)
    _stored: dict[int, Vec] = field(default_factory=dict)

    @classmethod
    def on_grid(
        cls, system: System, plan: Plan, grid: TimeGrid, n: int, inputs: Sequence[Vec] = ()
    ) -> Step:
        """Return step n with its inputs. An input that has to settle is from before any jump."""
        times = grid.stage_times(n, plan.c)
        if plan.start:
            times[0] = grid.just_before(float(grid.times[n]))
        return cls(system, plan, float(grid.sizes[n]), times, dict(enumerate(inputs)))

    @property
    def last(self) -> int:
        return len(self.times) - 1

    @property
    def start(self) -> Vec:
        """The state as the step begins, once it meets the constraints."""
        return self.end if self.system.structure.steady else self.values[self.plan.start]

    @property
    def end(self) -> Vec:
        return self.values[self.last]

    def along(self, share: float) -> Vec:
        """Return the state after a share of the step, on a smooth path between its ends.

        The path is straight, except for entries that an inner stage takes beyond both ends. Those
        follow a parabola that gets as far, so that a threshold near a peak is not missed.
        """
        return combine(
            [(1 - share, self.start), (share, self.end), (share * (1 - share), self._bulge)]
        )

    @cached_property
    def _bulge(self) -> Vec:
        inner = [self.values[k] for k, c in enumerate(self.plan.c) if 0 < c < 1]
        states = np.array([each.array_r for each in (self.start, self.end, *inner)])
        up, down = (
            np.sqrt(gaps).sum(axis=0) ** 2 * gaps.all(axis=0)
            for gaps in (states.max(axis=0) - states[:2], states[:2] - states.min(axis=0))
        )
        bulge = self.end.duplicate()
        bulge.array_w[:] = np.where(up > down, up, -down)
        return bulge

    def is_combination(self, block: Block) -> bool:
        system = self.system
        return self.plan.is_combination(block, system.moving_boundary) and not self.stores(block)

    def stores(self, block: Block) -> bool:
        """Return whether the block's left side uses values of a general m, and not a matrix."""
        if not self.system.structure.general_mass:
            return False
        ends_step = block.nodes[0] == self.last and len(block.values[0]) > 1
        return block.coupling is not None or bool(block.slopes[0]) or ends_step

    def solved_nodes(self) -> list[int]:
        """Return the inputs and the nodes that cost a solve. The others follow from them."""
        solved = (block for block in self.plan.blocks if not self.is_combination(block))
        return [*range(self.plan.inputs), *(node for block in solved for node in block.nodes)]

    def mapped(self, system: System, value: Callable[[int], Vec]) -> Step:
        """Return the same step of another system, given a value for each of the solved nodes."""
        step = Step(system, self.plan, self.h, self.times, {})
        step.values.update((node, value(node)) for node in self.solved_nodes())
        for block in filter(self.is_combination, self.plan.blocks):
            step.values[block.nodes[0]] = step.base(block.values[0])
        return step

    def base(self, weights: Weights) -> Vec:
        """Return Σ α_k Y_k."""
        return combine((alpha, self.values[k]) for k, alpha in weights)

    def stored(self, node: int) -> Vec:
        """Return m at one node. It is evaluated only once."""
        if node not in self._stored:
            self._stored[node] = self.system.mass.value(self.times[node], self.values[node])
        return self._stored[node]

    def slope(self, node: int, name: str) -> Vec:
        """Return F of one physics at one node. It is evaluated only once."""
        if (node, name) not in self._slopes:
            term = self.system.physics[name]
            self._slopes[node, name] = term.value(self.times[node], self.values[node])
        return self._slopes[node, name]

    def weighted_slopes(self, weights: Weights) -> list[tuple[float, Vec]]:
        """Return the terms of h Σ β_j F_j."""
        physics = self.plan.physics
        return [(self.h * beta, self.slope(j, name)) for j, beta in weights for name in physics[j]]

    def weighted_nodes(self, name: str) -> list[int]:
        """Return the nodes whose slopes of a physics count in y_{n+1}."""
        return [j for j, names in enumerate(self.plan.physics) if name in names and self.plan.b[j]]

    def increment(self, name: str) -> Vec:
        """Return h Σ b_j F_j for one physics."""
        nodes = self.weighted_nodes(name)
        return combine((self.h * self.plan.b[j], self.slope(j, name)) for j in nodes)

    def integrand(self, running: Functional) -> Functional:
        """Return a running goal as this step integrates it. It is valid until the next call."""
        start = self.plan.start
        return running.over((self.times[start], self.values[start]), (self.times[-1], self.end))

    def integral(self, functional: Functional) -> float:
        """Return h Σ b_j G(Y_j) for a running goal G."""
        rule, functional = self.plan.quadrature, self.integrand(functional)
        return self.h * sum(b * functional.value(self.times[j], self.values[j]) for j, b in rule)

    def integral_by_parameters(self, running: Functional) -> Parameters:
        """Return the gradient of `integral` by the parameters, at fixed stage values."""
        gradient: Parameters = {}
        integrand = self.integrand(running)
        for j, b in self.plan.quadrature:
            part = integrand.parameter_gradient(self.times[j], self.values[j])
            accumulate(gradient, part, self.h * b)
        return gradient
