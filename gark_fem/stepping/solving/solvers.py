"""The solvers of one system, kept for as long as they can be reused."""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gark_fem.stepping.plans.linearization import Linearization
from gark_fem.stepping.plans.plan import Block
from gark_fem.stepping.solving.newton import Newton
from gark_fem.stepping.solving.operators import Operator, Summands
from gark_fem.stepping.solving.options import (
    fallback_options,
    is_users_solver,
    mass_options,
    stage_options,
)
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Array, Mat, Vec, is_symmetric

CACHED_ROWS = 4_000_000  # factorisations are dropped, oldest first, past this many rows in all
MOST_CACHED = 16
MASS_SOLVES = 4  # A step takes about so many, in its stages or its error estimate.


class Solvers:
    """Mass solves and shifted solves. Linear, constant physics keep their factorisations."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.mass_matrix = system.mass.jacobian(0.0, system.zeros())
        self._constant: OrderedDict[Hashable, Operator] = OrderedDict()
        self._varying: dict[Hashable, Operator] = {}
        self._newton: dict[Hashable, Newton] = {}
        self.warnings: set[str] = set()
        """What the user should know about the solver options."""
        self._steps: Counter[float] = Counter()

    def expect(self, sizes: Array) -> None:
        """Say which steps are to come, so that a factorisation is made only where it pays."""
        self._steps |= Counter(sizes.tolist())

    @cached_property
    def _metric(self) -> Operator:
        system, symmetric = self.system, is_symmetric(self.system.metric)
        options = mass_options(system, symmetric, MASS_SOLVES * (self._steps.total() or 1))
        fallbacks = fallback_options(replace(system, solver_parameters={}), 1)
        return Operator(system, 1, [(np.eye(1), system.metric)], options, symmetric, fallbacks)

    def solve_mass(self, side: Vec, transpose: bool = False) -> Vec:
        """M⁻¹ side on the free rows, zero on the fixed ones."""
        return self._metric.solve([side], transpose)[0]

    def left_side(self, block: Block) -> Mat:
        """The matrix M in a block's equations. An explicit stage needs an invertible one."""
        return self.system.metric if block.coupling is None else self.mass_matrix

    def solve(
        self, block: Block, at: Linearization, sides: Sequence[Vec], transpose: bool = False
    ) -> list[Vec]:
        """Solve a block's linearised equations."""
        if block.coupling is None:
            return [self.solve_mass(sides[0], transpose)]
        return self.operator(block, at).solve(sides, transpose)

    def operator(self, block: Block, at: Linearization) -> Operator:
        """M − h A_II J, up to date."""
        assert block.coupling is not None
        weights = at.step.h * block.coupling
        names = self._names(block, at)
        summands = self._summands(block, weights, at)
        if all(self.system.physics[name].constant_jacobian for group in names for name in group):
            if (key := (names, weights.tobytes())) not in self._constant:
                implicit = sum(each.coupling is not None for each in at.step.plan.blocks)
                self._add(key, len(weights), summands, implicit * (self._steps[at.step.h] or 1))
            self._constant.move_to_end(key)
            return self._constant[key]
        if names in self._varying:
            self._varying[names].update(summands)
        else:
            self._varying[names] = self._build(len(weights), summands, False, None)
        return self._varying[names]

    def newton(self, block: Block, at: Linearization) -> Newton:
        names = self._names(block, at)
        if names not in self._newton:
            self._newton[names] = Newton(self.operator(block, at), self.warnings)
        return self._newton[names]

    def _add(self, key: Hashable, stages: int, summands: Summands, solves: int) -> None:
        room = np.clip(CACHED_ROWS // (stages * self.system.size), 2, MOST_CACHED)
        while len(self._constant) >= room:
            self._constant.popitem(last=False)
        terms = list(summands)
        symmetric = stages == 1 and all(is_symmetric(matrix) for _, matrix in terms)
        self._constant[key] = self._build(stages, terms, symmetric, solves)

    def _build(
        self, stages: int, summands: Summands, symmetric: bool, solves: int | None
    ) -> Operator:
        options = stage_options(self.system, stages, symmetric, solves)
        fallbacks = fallback_options(self.system, stages, symmetric)
        warnings = self.warnings if is_users_solver(self.system) else None
        return Operator(self.system, stages, summands, options, symmetric, fallbacks, warnings)

    def _summands(self, block: Block, weights: Array, at: Linearization) -> Summands:
        identity = np.eye(len(weights))
        yield identity, self.mass_matrix
        for j, node in enumerate(block.nodes):
            for share, jacobian in at.jacobians(node):
                yield -share * weights * identity[j], jacobian

    @staticmethod
    def _names(block: Block, at: Linearization) -> tuple[tuple[str, ...], ...]:
        return tuple(at.step.plan.physics[node] for node in block.nodes)
