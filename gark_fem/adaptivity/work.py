"""A model of the processor time of a cycle, with which degrees and methods are compared.

It reads no clock, so a run chooses alike on every machine and when it is resumed. Its unit is the
time that one unknown of degree 1 adds to a solve with a factorised matrix.
"""

from math import comb, sqrt
from typing import NamedTuple

from gark_fem.discretization import Discretization
from gark_fem.stepping import Plan, Traits
from gark_fem.tuning import Tuning

# These are rough estimates, as multiples of a solve with the mass matrix.
IMPLICIT_SOLVE, NEWTON, PRODUCT, ASSEMBLY = 1.5, 4.0, 0.2, 0.8
RENEWAL = 2.0  # On a large space, Newton's new factorisations cost as much as its iterations.
COUPLING = 3.0  # With its factorisation, a solve for s coupled stages costs s³ single ones.
DEFAULT_STEP = 5.0  # This is about one step of the default method.
RUNS = 4.0  # The reference and the adjoint take half steps, so they cost as much as so many runs.


class Work(NamedTuple):
    """A step on C cells costs `per_cell` · (C + `overhead`)."""

    per_cell: float
    overhead: float

    def on(self, cells: float) -> float:
        return self.per_cell * (cells + self.overhead)


def work_of(discretization: Discretization, enrich: str, tuning: Tuning, times: int = 1) -> Work:
    """Return the work of one step on a space that is enriched so many `times`."""
    plan = discretization.integrator.plans(discretization.grid)[-1]
    calls, solves = _work_of_step(plan, discretization.model.traits)
    overhead = tuning.step_overhead * calls / DEFAULT_STEP
    if not discretization.meshes:
        return Work(overhead, 0.0)
    dimension, degree = (
        discretization.dimension,
        max(discretization.degrees) + times * (enrich == "p"),
    )
    denser = sqrt(comb(max(degree, 1) + dimension, dimension) / (dimension + 1))
    dofs = discretization.predicted_dofs(enrich, times) / discretization.most_cells
    per_cell = solves / DEFAULT_STEP * dofs * denser
    return Work(per_cell, overhead / per_cell)


def _work_of_step(plan: Plan, traits: Traits) -> tuple[float, float]:
    """Return the work of a step on a small space, where calls dominate, and on a large one."""
    matrices = traits.linear - traits.sources
    calls = solves = sum(PRODUCT if k in matrices else ASSEMBLY for at in plan.physics for k in at)
    for block in plan.blocks:
        if block.coupling is not None:
            linear = all(traits.linear.issuperset(plan.physics[node]) for node in block.nodes)
            per_stage, stages = IMPLICIT_SOLVE * (1.0 if linear else NEWTON), len(block.nodes)
            calls += per_stage * stages
            solves += per_stage * stages**COUPLING * (1.0 if linear else RENEWAL)
        elif not plan.is_combination(block, moving_boundary=False):
            calls, solves = calls + 1, solves + 1
    return calls, solves
