"""A forward run that solves many steps at once, by descent on their error functional."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice

from gark_fem.errors import NumericalError
from gark_fem.stepping.forward.stages import BlockEquations, on_boundary
from gark_fem.stepping.forward.trajectory import Slabs, Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.integrator import Integrator
from gark_fem.stepping.plans.linearization import Linearization
from gark_fem.stepping.plans.plan import Block
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.solving.descent import descend
from gark_fem.stepping.solving.operators import SolveError
from gark_fem.stepping.vectors import Vec, combine


class WindowEquations:
    """The equations of consecutive steps of one slab. The unknowns are all their solved nodes.

    The functional is the sum of the blocks': see `BlockEquations.functional`.
    """

    def __init__(self, run: Trajectory, numbers: range, states: Sequence[Vec]) -> None:
        """Pose the steps with these `numbers`, after the given `states`, the latest first."""
        self._run, self._numbers, self._states = run, numbers, states
        self._solvers = run.solvers(numbers[0])

    def solve(self) -> tuple[list[Step], list[float]]:
        """Descend from the constant path. Return the steps and the history of the functional."""
        system, start = self._solvers.system, self._states[0]
        constant = [start] * sum(len(self._run.plans[n].c) for n in self._numbers)
        guess = [
            y
            for step in self._steps(constant)
            for block in _solved_blocks(step)
            for y in on_boundary(step, block, [start] * len(block.nodes))
        ]
        try:
            values, history = descend(system, self._functional, self._correction, guess)
        except SolveError as error:
            first, last = self._run.grid.times[[self._numbers.start, self._numbers.stop]]
            raise NumericalError(
                f"Between t = {first:g} and {last:g}, {error}. Use a shorter window or dt."
            ) from None
        return list(self._steps(list(map(system.null_space.gauged, values)))), history

    def _steps(self, values: Sequence[Vec]) -> Iterator[Step]:
        """Yield the window's steps, with the given values at their solved nodes."""
        grid, states, unknowns = self._run.grid, self._states, iter(values)
        for n in self._numbers:
            plan = self._run.plans[n]
            step = Step.on_grid(self._solvers.system, plan, grid, n, states[: plan.inputs])
            nodes = step.values
            for block in plan.blocks:
                if step.is_combination(block):
                    nodes[block.nodes[0]] = step.base(block.values[0])
                else:
                    nodes.update(zip(block.nodes, islice(unknowns, len(block.nodes)), strict=True))
            states = [step.end, *states[: self._run.integrator.depth - 1]]
            yield step

    def _equations(self, step: Step, block: Block) -> tuple[BlockEquations, list[Vec]]:
        """Return a block's equations and their residuals."""
        equations = BlockEquations(self._solvers, step, block)
        return equations, equations.residual([step.values[j] for j in block.nodes])

    def _functional(self, values: Sequence[Vec]) -> float:
        parts = (
            self._equations(step, b) for step in self._steps(values) for b in _solved_blocks(step)
        )
        return sum(equations.functional(residuals) for equations, residuals in parts)

    def _correction(self, values: Sequence[Vec]) -> list[Vec]:
        """Solve (M − h A_II J) z_I = r_I + M Σ α_k z_k + h Σ β_j J_j z_j, block after block."""
        depth = self._run.integrator.depth
        earlier, found = [self._solvers.system.zeros()] * depth, []
        for step in self._steps(values):
            at, changes = Linearization(step), dict(enumerate(earlier[: step.plan.inputs]))
            for block in step.plan.blocks:
                if step.is_combination(block):
                    corrections = [combine((a, changes[k]) for k, a in block.values[0])]
                else:
                    sides = []
                    for i, residual in enumerate(self._equations(step, block)[1]):
                        terms = [(1.0, residual), *self._solvers.carried(block, i, at, changes)]
                        for j, beta in block.slopes[i]:
                            terms += [(step.h * beta * w, v) for w, v in at.tangent(j, changes[j])]
                        sides.append(combine(terms))
                    corrections = self._solvers.solve(block, at, sides)
                    found += corrections
                changes.update(zip(block.nodes, corrections, strict=True))
            earlier = [changes[step.last], *earlier[: depth - 1]]
        return found


def _solved_blocks(step: Step) -> list[Block]:
    return [block for block in step.plan.blocks if not step.is_combination(block)]


class Descending(Trajectory):
    """A trajectory whose steps come from windows of at most `length` steps."""

    def __init__(self, slabs: Slabs, integrator: Integrator, grid: TimeGrid, length: int) -> None:
        super().__init__(slabs, integrator, grid)
        self._length = length
        self._ready: deque[Step] = deque()
        self.histories: dict[range, list[float]] = {}

    def advance(self, n: int, states: Sequence[Vec]) -> Step:
        if not self._ready:
            numbers = range(n, min(n + self._length, self.grid.slabs[self.slab_of[n]].stop))
            steps, self.histories[numbers] = WindowEquations(self, numbers, states).solve()
            self._ready.extend(steps)
        return self._ready.popleft()
