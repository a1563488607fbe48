"""The kink that a point source makes inside a cell of a one-dimensional mesh.

If the source or the goal reads the state there, the error is the strength S, times the weight Z of
that reading, times h θ (1 − θ) / k, where θ is the place in the cell and k the diffusivity. For a
point near a node, halving hardly changes that, so no level shows it.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.forms.points import position
from gark_fem.fem.meshes.cells import centres, corners
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import PointValue, Pointwise
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.sampling.oscillation import size, worst_places
from gark_fem.stepping import System, Vec, combine

ROUNDING = 1e-10


def check(given: CheckInput) -> Iterator[Finding]:
    """Widen the bar by what the finest run may have left, and mark the cell of the source."""
    estimate = given.estimate
    discretization, spaces = estimate.run.discretization, estimate.estimator.enriched
    problem = discretization.model.problem
    sources = {k: part for k, part in problem.physics.items() if isinstance(part, PointValue)}
    if spaces is None or discretization.dimension != 1 or not isinstance(problem, Problem):
        return
    for (slab, steps), (name, source) in product(
        enumerate(discretization.grid.slabs), sources.items()
    ):
        mesh, degree = discretization.meshes[slab], max(*discretization.degrees, 1)
        ends = corners(mesh)[: mesh.cell_set.size]
        point = position(source, problem, float(discretization.grid.times[steps.stop]))
        distances = np.linalg.norm(ends - point, axis=2) / np.linalg.norm(
            np.diff(ends, axis=1), axis=2
        )
        is_host = distances.sum(axis=1) < 1 + ROUNDING
        theta = min(mesh.comm.allreduce(distances[is_host].ravel().tolist()), default=0.0)
        places = np.insert(centres(mesh), 0, steps.start, axis=1)
        for goal, error in given.errors.items() if theta > ROUNDING else ():
            halvings = error.space.levels.finest if estimate.choice.enrich == "h" else 0
            # A diagonal entry of the Jacobian is at most about (degree² + 1) k / h.
            share = (degree**2 + 1) * min(theta, 1 / (2 * degree * 2**halvings))
            if amount := share * _amount(estimate, goal, slab, name):
                cells = worst_places(np.where(is_host, amount, 0.0), places, 0.0, mesh.comm)
                yield Finding(goal, space_bar=amount, cells=cells)


def _amount(estimate: ErrorEstimate, goal: str, slab: int, name: str) -> float:
    """Return S Z over the Jacobian's diagonal, summed over a slab."""
    run, problem = estimate.run.trajectory, estimate.run.discretization.model.problem
    solvers, samples = run.slabs.solvers(slab), estimate.adjoints[goal].samples(slab, 9)
    system, span = solvers.system, samples[-1].time - samples[0].time
    source, lasting, once = system.physics[name], [], [0.0]
    for t, y, adjoint in samples:
        if not (compliance := _compliance(system, t, y, load := source.value(t, y))):
            continue
        weight = solvers.solve_mass(adjoint, transpose=True)
        reading = size(source.adjoint(t, y, weight)) * span if source.degree != 0 else 0.0
        at_once = 0.0
        for simple, scale in estimate.scales(goal).items():
            for kind, part in system.goals[simple].parts.items():
                if isinstance(problem.goals[simple].parts[kind], Pointwise):
                    gradient = part.gradient(t, y) * scale
                    near = size(gradient) * (abs(gradient).dot(abs(load)) > 0)
                    reading += near * span * (kind == "running")
                    at_once += near * (kind != "running")
        lasting.append(compliance * reading)
        once.append(compliance * at_once)
    return sum(lasting) / len(samples) + max(once)


def _compliance(system: System, t: float, y: Vec, load: Vec) -> float:
    """Return the load's size S over the Jacobian's diagonal, averaged where the load acts."""
    terms = [term for term in system.physics.values() if term.degree != 0]
    if not (terms and size(load)):
        return 0.0
    diagonal = abs(combine((1.0, term.jacobian(t, y).getDiagonal()) for term in terms))
    return float(size(load) ** 2 / (diagonal.dot(abs(load)) or np.inf))
