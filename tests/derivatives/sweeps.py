"""The adjoint and the tangent of a run on one mesh, at every step boundary."""

from gark_fem.stepping import AdjointSweep, LinearGoal, Linearization
from gark_fem.stepping.tangent import TangentStep


def adjoints_of(run, goal="goal"):
    sweep = AdjointSweep(run, LinearGoal(run, goal))
    sweep.read(len(run.grid))
    adjoints = [sweep.adjoint]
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
