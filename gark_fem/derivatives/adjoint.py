"""A forward run, and its adjoint at every step."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from gark_fem.derivatives.jumps import refuse_moving_jumps
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import InputError, NumericalError, unknown
from gark_fem.results.adjoint import AdjointPath, Series
from gark_fem.results.conversion import solution_of
from gark_fem.stepping import AdjointSweep, Constraints, LinearGoal, Linearization, Trajectory, Vec


def run_adjoint(discretization: Discretization, goal: str | None) -> AdjointPath:
    """Solve, and return the adjoint of a goal at every step. None stands for the first goal."""
    goals = list(discretization.model.problem.named_goals)
    if goal is not None and goal not in goals:
        raise unknown("goal", goal, goals)
    if len(discretization.grid.slabs) > 1:
        raise InputError("The adjoint through time needs one mesh. Leave out `like`.")
    run = ForwardRun(discretization, keep_stages=True)
    with run.phase("adjoint"):
        refuse_moving_jumps(discretization, run.trajectory, {})
        states, adjoints, jumps = _sweep(run.trajectory, goal or goals[0])

    def series(vectors: Sequence[Vec]) -> Series:
        shown = [run.spaces.function(0, vector) for vector in vectors]
        return shown if discretization.meshes else np.array(shown)

    sizes = run.trajectory.grid.sizes.tolist()
    return AdjointPath(
        **vars(solution_of(run.record())),
        states=series(states),
        adjoints=series(adjoints),
        weak=series(list(accumulate(jumps, initial=run.trajectory.solvers(0).system.zeros()))),
        discrete=series([jump / h for jump, h in zip(jumps, sizes, strict=True)]),
    )


def _sweep(run: Trajectory, goal: str) -> tuple[list[Vec], list[Vec], list[Vec]]:
    """Return the states, the adjoints, and the weak adjoint's jump in each step.

    That jump is Σ z_j over the stages of one partition: the weight of a constant source.
    """
    if why := run.why_missing(goal):
        raise NumericalError(f"{why} So it has no adjoint.")
    solvers = run.solvers(0)
    system, sweep = solvers.system, AdjointSweep(run, LinearGoal(run, goal))
    sweep.read(len(run.grid))
    states, duals, jumps = [run.ends[0]], [sweep.adjoint], []
    for n in run.visit(range(len(run.grid))[::-1], "adjoint"):
        step = run.step(n)
        adjoint = sweep.transpose(n, Linearization(step))
        sweep.accept(adjoint)
        sweep.read(n)
        jumps.append(adjoint.source_weight)
        states.append(step.start)
        duals.append(sweep.shift if system.structure.is_ordinary else adjoint.mean_adjoint)
    if not system.structure.is_ordinary:
        duals[0] = duals[1]
    if system.has_explicit_constraints:  # the algebraic unknowns move with the others
        step_ends = [run.grid.stage_times(n, np.ones(1))[0] for n in range(len(run.grid))]
        for k, t in enumerate([*step_ends[::-1], run.grid.first_time]):
            if system.comm.tompi4py().allreduce(int(duals[k].array_r[system.algebraic].any())):
                solvers = run.solvers(max(len(run.grid) - 1 - k, 0))
                duals[k] = Constraints(solvers, t, states[k]).adjoint(duals[k], {})
    adjoints = [solvers.solve_mass(dual, transpose=True) for dual in duals]
    return states[::-1], adjoints[::-1], jumps[::-1]
