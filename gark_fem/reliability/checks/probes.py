"""A goal that is read so close to a point source that no level tells the two points apart.

In two and three dimensions the state is infinite at the source. While one cell holds both points,
the levels approach that pole and not the value beside it, and may still seem to converge.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from firedrake import MeshGeometry

from gark_fem.fem.forms.points import position
from gark_fem.fem.meshes.cells import centres, corners
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import PointValue
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.hidden_data import NarrowData
from gark_fem.reliability.sampling.oscillation import worst_places
from gark_fem.stepping import Array


def check(given: CheckInput) -> Iterator[Finding]:
    """Doubt such a goal, and mark the cells of the source. The points are those of the end time."""
    estimate, run = given.estimate, given.estimate.run.discretization
    problem, t = run.model.problem, run.grid.just_before(run.grid.times[-1])
    if run.dimension < 2 or not isinstance(problem, Problem):
        return
    system, y = estimate.run.trajectory.solvers(-1).system, estimate.run.trajectory.ends[-1]
    sources = [
        position(part, problem, t)
        for name, part in problem.physics.items()
        if isinstance(part, PointValue) and system.physics[name].value(t, y).norm()
    ]
    for source, (goal, error) in product(sources, given.errors.items()):
        parts = (k for name in estimate.scales(goal) for k in problem.goals[name].parts.values())
        probes = [position(part, problem, t) for part in parts if isinstance(part, PointValue)]
        distance = min((float(np.linalg.norm(k - source)) for k in probes), default=np.inf)
        mesh, halvings = run.meshes[-1], error.space.levels.finest * (estimate.choice.enrich == "h")
        widths = _widths_around(mesh, source) / 2**halvings
        if goal in run.model.goals_without_limit or not mesh.comm.allreduce(any(widths > distance)):
            continue
        message = (
            f"The goal is read {distance:.3g} from a point source, which is less than the width of "
            "the finest cells there. Use a finer mesh around the source."
        )
        places = np.insert(centres(mesh), 0, run.grid.slabs[-1].start, axis=1)
        cells = worst_places((widths > distance) * given.whole(goal), places, 0.0, mesh.comm)
        yield Finding(goal, NarrowData(message, "space"), space_bar=given.whole(goal), cells=cells)


def _widths_around(mesh: MeshGeometry, point: Array) -> Array:
    """Return the width of each of this rank's cells whose box holds a point, and else zero."""
    offsets = corners(mesh)[: mesh.cell_set.size] - point
    is_around = ((offsets.min(axis=1) <= 0) & (offsets.max(axis=1) >= 0)).all(axis=1)
    return np.array(np.ptp(offsets, axis=1).max(axis=1) * is_around)
