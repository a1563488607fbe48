"""The adjoint and the tangent of a run on one mesh, at every step boundary."""

from gark_fem.stepping import AdjointSweep, Linearization
from gark_fem.stepping.tangent import TangentStep


def adjoints_of(run, goal="goal"):
    final = run.solvers(0).system.goals[goal].final.gradient(run.grid.times[-1], run.ends[-1])
    sweep, adjoints = AdjointSweep(run, goal, final), [final]
    for n in reversed(range(len(run.grid))):
        sweep.accept(sweep.transpose(n, Linearization(run.step(n))))
        adjoints.insert(0, sweep.adjoint)
    return adjoints


def changes_of(run, direction):
    """The method must be a one-step method."""
    changes = [direction]
    for n in range(len(run.grid)):
        step = run.step(n)
        changes.append(TangentStep(run.solvers(n), step, changes[-1:], {}).changes[step.last])
    return changes
