"""The solvers of one system, kept for as long as they can be reused."""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gark_fem.stepping.plans.linearization import Linearization, Points
from gark_fem.stepping.plans.plan import Block
from gark_fem.stepping.solving.choice import MEMORY_SHARE
from gark_fem.stepping.solving.coupled import StageMatrices, stage_operator
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.newton import Newton
from gark_fem.stepping.solving.operators import Operator
from gark_fem.stepping.system import Stage, System
from gark_fem.stepping.vectors import Array, Mat, Vec, combine, multiply, release

CACHED_BYTES = 1.2e9  # Past this, the solvers that the present step does not use are dropped.
SPARE_BYTES = 3e7  # A larger solver is not kept for a run that does not use it.
MOST_CACHED = 16
SOLVES_OF_A_JACOBIAN = 5  # Newton's method keeps one for many solves, and the adjoint for one.
MASS_SOLVES = 4  # A step takes about so many, in its stages or its error estimate.


class Solvers:
    """Mass solves and shifted solves. Linear, constant physics keep their factorisations."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._constant: OrderedDict[Hashable, tuple[float, Operator]] = OrderedDict()
        """The operators of constant physics, each with the step for which it was made."""
        self._varying: dict[Hashable, Operator] = {}
        self._newton: dict[Hashable, Newton] = {}
        self.warnings: set[str] = set()
        """What the user should know about the solver options."""
        self._use = Use(warnings=self.warnings)
        self._steps: Counter[float] = Counter()
        self.steady_guess: Vec | None = None
        """A steady state from a coarser space. It keeps all runs on one branch of solutions."""
        self.steady_state: Vec | None = None
        """A steady system is solved only once, however many steps a run takes."""

    @cached_property
    def mass_matrix(self) -> Mat:
        """M, for a mass that is not general."""
        return self.system.mass.jacobian(0.0, self.system.zeros())

    def expect(self, sizes: Array) -> None:
        """Say which steps are to come, so that a factorisation is made only where it pays.

        The large operators of other steps are dropped.
        """
        steps = Counter(sizes.tolist())
        self._steps |= steps
        for key, (h, operator) in list(self._constant.items()):
            if h not in steps and operator.memory > SPARE_BYTES:
                del self._constant[key]

    @cached_property
    def _metric(self) -> Operator:
        system = self.system
        solves = MASS_SOLVES * (self._steps.total() or 1)
        use = replace(self._use, solves=solves, is_mass=True)
        return Operator(system, 1, [(np.eye(1), system.metric)], use)

    def solve_mass(self, side: Vec, transpose: bool = False) -> Vec:
        """Return M⁻¹ side in the free rows, and zero in the fixed ones."""
        return self._metric.solve([side], transpose)[0]

    def left_side(self, block: Block) -> Mat:
        """Return the matrix M in a block's equations. An explicit stage needs an invertible one."""
        return self.system.metric if block.coupling is None else self.mass_matrix

    def carried(
        self, block: Block, i: int, at: Linearization, changes: Mapping[int, Vec]
    ) -> Points:
        """Return the terms of the change of Σ α_k m(Y_k), in a block's equation for its node i."""
        if not at.step.stores(block):
            base = combine((alpha, changes[k]) for k, alpha in block.values[i])
            return [(1.0, multiply(self.left_side(block), base))]
        return [
            (alpha * w, part)
            for k, alpha in block.values[i]
            for w, part in at.tangent(k, changes[k], [self.system.mass])
        ]

    def solve(
        self, block: Block, at: Linearization, sides: Sequence[Vec], transpose: bool = False
    ) -> list[Vec]:
        """Solve a block's linearised equations."""
        if block.coupling is None and not at.step.stores(block):
            return [self.solve_mass(sides[0], transpose)]
        return self.operator(block, at).solve(sides, transpose)

    def operator(self, block: Block, at: Linearization) -> Operator:
        """Return a block's matrix ∂m/∂y − h A_II J, brought up to date, with its solver."""
        weights, names = block.weights(at.step.h), self._solved_physics(block, at)
        summands = self._matrices(block, weights, at)
        node = block.nodes[0]
        stage = Stage(names[0], float(weights[0, 0]), at.step.times[node], at.step.values[node])
        physics = (self.system.physics[name] for group in names for name in group)
        if all(term.constant_jacobian for term in (self.system.mass, *physics)):
            if (key := (names, weights.tobytes())) not in self._constant:
                implicit = [k.coupling for k in at.step.plan.blocks if k.coupling is not None]
                self._make_room(in_use=len({each.tobytes() for each in implicit}) - 1)
                solves = (len(implicit) or 1) * (self._steps[at.step.h] or 1)
                use = replace(self._use, solves=solves, stage=stage)
                self._constant[key] = at.step.h, stage_operator(self.system, summands, use)
            self._constant.move_to_end(key)
            return self._constant[key][1]
        if names in self._varying:
            self._varying[names].update(summands, stage)
        else:
            matrices = max(self._steps.total(), 2)
            solves = SOLVES_OF_A_JACOBIAN * matrices
            use = replace(self._use, solves=solves, matrices=matrices, stage=stage)
            self._varying[names] = stage_operator(self.system, summands, use)
        return self._varying[names]

    def newton(self, block: Block, at: Linearization) -> Newton:
        names = self._solved_physics(block, at)
        if names not in self._newton:
            self._newton[names] = Newton(self.operator(block, at), self.warnings)
        return self._newton[names]

    def _make_room(self, in_use: int) -> None:
        """Drop the oldest constant operators, but for those that the present step may use."""
        room, kept = min(CACHED_BYTES, MEMORY_SHARE * self.system.memory), self._constant
        while len(kept) >= MOST_CACHED or (
            len(kept) > max(in_use, 0) and sum(each.memory for _, each in kept.values()) > room
        ):
            kept.popitem(last=False)
        release(self.system.comm)

    def _matrices(self, block: Block, weights: Array, at: Linearization) -> StageMatrices:
        masses: list[Iterable[tuple[float, Mat]]] = (
            [at.jacobians(node, [self.system.mass]) for node in block.nodes]
            if at.step.stores(block)
            else [[(1.0, self.mass_matrix)]]
        )
        if self.system.structure.steady:  # To add its zeros would build the sparsity again.
            masses = []
        jacobians = [at.jacobians(node) for node in block.nodes if weights.any()]
        return StageMatrices(weights, masses, jacobians)

    @staticmethod
    def _solved_physics(block: Block, at: Linearization) -> tuple[tuple[str, ...], ...]:
        """Return the physics that a block solves for, at each of its nodes."""
        physics = at.step.plan.physics
        return ((),) if block.coupling is None else tuple(physics[node] for node in block.nodes)
