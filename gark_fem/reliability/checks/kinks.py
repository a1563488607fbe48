"""The kink that a point source makes inside a cell of a one-dimensional mesh.

If the source or the goal reads the state there, the error is the strength S, times the weight Z of
that reading, times h θ (1 − θ) / k, where θ is the place in the cell and k the diffusivity. For a
point near a node, halving hardly changes that, so no level shows it.

In a system, k is a matrix, and the kink may lie in another field than the one that the source
drives. So S h / k is taken from the response to the source of the three cells around it. A reaction
may damp that response on coarse cells, but not the kink, so that of the principal part counts too.
"""

from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
from firedrake import Function, MeshGeometry
from numpy.typing import NDArray
from petsc4py import PETSc

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.forms.points import position
from gark_fem.fem.functions import dump, is_uniform
from gark_fem.fem.meshes.cells import centres, corners
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import PointValue, Pointwise
from gark_fem.fem.spaces.slabs import MeshSpaces
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.sampling.oscillation import worst_places
from gark_fem.stepping import Array, Mat, System, Vec

ROUNDING = 1e-10
RESPONSE = 0.75  # Three equal cells answer a unit load with at least this many times h / k.
BESIDE, HOST = 1, 2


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
        point = position(source, problem, float(discretization.grid.times[steps.stop]))
        distances = _distances(mesh, point)[: mesh.cell_set.size]
        is_host = _is_inside(distances)
        theta = min(mesh.comm.allreduce(distances[is_host].ravel().tolist()), default=0.0)
        places = np.insert(centres(mesh), 0, steps.start, axis=1)
        for goal, error in given.errors.items() if theta > ROUNDING else ():
            halvings = error.space.levels.finest if estimate.choice.enrich == "h" else 0
            share = min(theta, 1 / (2 * degree * 2**halvings)) / RESPONSE
            if amount := share * _amount(estimate, problem, goal, slab, name):
                cells = worst_places(np.where(is_host, amount, 0.0), places, 0.0, mesh.comm)
                yield Finding(goal, space_bar=amount, cells=cells)


def _distances(mesh: MeshGeometry, point: Array) -> Array:
    """Return how far a point is from both ends of each cell and halo cell, in its lengths."""
    ends = corners(mesh)
    return np.linalg.norm(ends - point, axis=2) / np.linalg.norm(np.diff(ends, axis=1), axis=2)


def _is_inside(distances: Array) -> NDArray[np.bool_]:
    return distances.sum(axis=1) < 1 + ROUNDING


def _amount(estimate: ErrorEstimate, problem: Problem, goal: str, slab: int, name: str) -> float:
    """Return what the goal makes of the local response to a source, summed over a slab."""
    run = estimate.run
    assert isinstance(run.spaces, MeshSpaces)
    parts = run.spaces.space(slab).jacobian_parts
    solvers, samples = run.trajectory.slabs.solvers(slab), estimate.adjoints[goal].samples(slab, 9)
    system, span = solvers.system, samples[-1].time - samples[0].time
    source, lasting, once = system.physics[name], [], [0.0]
    for t, y, adjoint in samples:
        point = position(problem.physics[name], problem, t)
        nearness = _nearness(run.spaces.function(slab, system.zeros()), point)
        load, terms = source.value(t, y), (k for k in system.physics.values() if k.degree != 0)
        response = _response(system, (term.jacobian(t, y) for term in terms), load, nearness)
        if parts.has_principal_part and parts.has_reaction:
            undamped = _response(system, [parts.principal_part(t, y)], load, nearness)
            response.pointwiseMax(response, undamped)
        weight = solvers.solve_mass(adjoint, transpose=True)
        reading, at_once = abs(source.adjoint(t, y, weight)).dot(response) * span, 0.0
        for simple, scale in estimate.scales(goal).items():
            for kind, part in system.goals[simple].parts.items():
                if isinstance(problem.goals[simple].parts[kind], Pointwise):
                    near = abs(part.gradient(t, y) * scale).dot(response)
                    reading += near * span * (kind == "running")
                    at_once += near * (kind != "running")
        lasting.append(reading)
        once.append(at_once)
    return float(sum(lasting) / len(samples) + max(once))


def _nearness(zero: Function, point: Array) -> Array:
    """Return for each local row whether it is in the `HOST` cell of a point, `BESIDE` it, or 0."""
    for field in (field for field in zero.subfunctions if not is_uniform(field)):
        space = field.function_space()
        ends, is_host = corners(space.mesh()), _is_inside(_distances(space.mesh(), point))
        is_beside = np.zeros_like(is_host)
        for vertex in ends[is_host].reshape(-1, len(point)):
            is_beside |= _is_inside(_distances(space.mesh(), vertex))
        nodes, values = space.cell_node_map().values_with_halo, field.dat.data_with_halos
        values[nodes[is_beside]], values[nodes[is_host]] = BESIDE, HOST
    return dump(zero).array.copy()


def _response(system: System, jacobians: Iterable[Mat], load: Vec, nearness: Array) -> Vec:
    """Return the size, in the host cell, of the state with which the near rows balance a load."""
    comm, own = system.comm.tompi4py(), np.flatnonzero(nearness)
    rows = (own + load.getOwnershipRange()[0]).astype(PETSc.IntType)
    columns = np.concatenate(comm.allgather(rows))
    blocks = (jacobian.getValues(rows, columns) for jacobian in jacobians)
    block = np.vstack(comm.allgather(sum(blocks, np.zeros((len(rows), len(columns))))))
    found = _least_squares(block, np.concatenate(comm.allgather(load.array_r[own])))
    response = system.zeros()
    response.array_w[own] = abs(found[np.isin(columns, rows)]) * (nearness[own] == HOST)
    return response


def _least_squares(matrix: Array, side: Array) -> Array:
    """Solve a small system that may be singular, and whose rows and columns have any units."""
    rows = abs(matrix).max(axis=1, initial=np.finfo(float).tiny)
    scaled = matrix / rows[:, None]
    columns = abs(scaled).max(axis=0, initial=np.finfo(float).tiny)
    is_used = matrix.any(axis=1)
    return np.linalg.lstsq((scaled / columns)[is_used], side[is_used] / rows[is_used])[0] / columns
