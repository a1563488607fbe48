"""The errors that no refinement removes: rounding and inexact solves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from sys import float_info

import numpy as np

from gark_fem.estimation.adjoints import Sample
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.calibration import rerun, strict_options
from gark_fem.stepping import Solvers, absolute_gradient, probe
from gark_fem.stepping.forward.guards import LOCATED
from gark_fem.tuning import Tuning


@dataclass(frozen=True)
class Noise:
    """The rounding error of one goal, and the error that inexact solves cause in it."""

    rounding: float
    solver: float
    """The change of the goal if the solves are exact. It is infinite if exact solves fail."""


def measure_noise(estimate: ErrorEstimate, tuning: Tuning) -> dict[str, Noise]:
    """Return the noise in each goal. Each step may add rounding in proportion to Σ |λ_i y_i|.

    The matrices add the same error in every step, so theirs is measured. An event is located only
    to a share of its step, and no better than its time is rounded.
    """
    run, noise = estimate.run.trajectory, {}
    grid = run.grid
    located = LOCATED + float(np.spacing(abs(grid.times).max()) / grid.sizes.max())
    share = tuning.rounding * (1 + len(grid) / 10) + located * len(grid.event_at)
    for name, solver in _solver_errors(estimate, tuning).items():
        samples = estimate.adjoints[name].samples(0, tuning.sampling_times)
        weights = run.formulas[name].weights(run.parts)
        terms = sum(abs(weight * run.parts[k]) for k, weight in weights.items())
        if run.solvers(0).system.structure.steady:
            sizes, measured = [_steady_size(estimate, name)], _of_residual(estimate, name)
        else:
            sizes = [_size(run.solvers(0), sample) for sample in samples]
            measured = _of_matrices(estimate, name, samples, tuning)
        size = max(float(abs(run.outputs[name]).max()), terms, *sizes)
        noise[name] = Noise(share * size + measured, solver)
    return noise


def _steady_size(estimate: ErrorEstimate, goal: str) -> float:
    """Return the sum of magnitudes behind a steady goal: of its own terms and of the physics'."""
    run, adjoint = estimate.run.trajectory, estimate.adjoints[goal]
    system, t, y = run.solvers(0).system, float(run.grid.times[-1]), run.ends[0]
    read = absolute_gradient(system, estimate.scales(goal), run.grid, y).dot(abs(y))
    balanced = (
        abs(adjoint.steady_weight(0, name)).dot(abs(term.value(t, y)))
        for name, term in system.physics.items()
    )
    return float(read + sum(balanced))


def _of_residual(estimate: ErrorEstimate, goal: str) -> float:
    """Return how far a steady, linear solve has left the goal from that of the forms themselves."""
    run, adjoint = estimate.run.trajectory, estimate.adjoints[goal]
    system, t, y = run.solvers(0).system, float(run.grid.times[-1]), run.ends[0]
    if not system.is_linear:
        return 0.0
    total = 0.0
    for name, term in system.physics.items():
        value = term.value(t, y) + term.rounding(t, y) if term.degree else term.value(t, y)
        total += adjoint.steady_weight(0, name).dot(value)
    return float(abs(total))


def _of_matrices(
    estimate: ErrorEstimate, goal: str, samples: Sequence[Sample], tuning: Tuning
) -> float:
    """Return how far the rounding of the linear physics' matrices moves a goal.

    The first slab stands for all. A physics whose diagonal shows that it is negligible is not
    measured, since that takes another kernel.
    """
    run, total = estimate.run.trajectory, 0.0
    negligible = tuning.negligible * abs(estimate.indicators[goal].total)
    for name, term in run.solvers(0).system.physics.items():
        if term.degree == 1 and term.constant_jacobian:
            weight = estimate.adjoints[goal].steady_weight(0, name) * len(run.starts)
            bounds = abs(weight * term.jacobian(*samples[0][:2]).getDiagonal()) * float_info.epsilon
            if any(bounds.dot(abs(y)) > negligible for _, y, _ in samples):
                total += max(abs(weight.dot(term.rounding(t, y))) for t, y, _ in samples)
    return total


def _size(solvers: Solvers, sample: Sample) -> float:
    """Return Σ |λ_i y_i| at one time, which is the scale of the rounding errors.

    With a general mass, it is the stored quantity that is rounded, and not the state.
    """
    system, (t, y, adjoint) = solvers.system, sample
    if not system.structure.general_mass:  # An algebraic unknown carries nothing to the next step.
        return float(abs(adjoint).dot(abs(y) * (1 - system.algebraic_mask())))
    terms = abs(system.mass.value(t, y)) + abs(system.mass.tangent(t, y, y * probe(system, [y])))
    return float(abs(solvers.solve_mass(adjoint, transpose=True)).dot(terms))


def _solver_errors(estimate: ErrorEstimate, tuning: Tuning) -> Mapping[str, float]:
    """Return how far each goal moves without the user's rules for stopping a solver.

    It is the larger of the moves in the run and in its reference.
    """
    run, reference = estimate.run.trajectory, estimate.estimator.own_reference
    moves = dict.fromkeys(run.goals, 0.0)
    for each in filter(None, [run, reference]) if strict_options(run.slabs) is not None else ():
        exact = rerun(each, each.slabs, each.grid, tuning)
        for name, goal in each.outputs.items():
            move = inf if exact is None else float(max(exact.goals[name] - goal, key=abs))
            moves[name] = max(moves[name], move, key=abs)
    return moves
