"""The third level: extra forward runs that measure how fast the goals converge."""

from collections.abc import Mapping
from math import ceil, log2, nan
from typing import TypeAlias

from gark_fem.errors import NumericalError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.richardson import Changes
from gark_fem.stepping import Slabs, StiffnessWatch, TimeGrid, Trajectory
from gark_fem.tuning import Tuning

Goals: TypeAlias = Mapping[str, float]


def time_changes(run: Trajectory) -> dict[str, Changes]:
    """Return each goal's changes in runs with half and quarter steps."""
    halved = run.grid.halved()
    once, twice = (rerun(run, run.slabs, grid) for grid in (halved, halved.halved()))
    return _changes(run.goals, once, twice)


def space_changes(estimate: ErrorEstimate, tuning: Tuning) -> dict[str, Changes]:
    """Return each goal's changes in the once and twice enriched spaces.

    All three runs take the same steps, which are halved until the finest run is stable.
    """
    run, enriched = estimate.run.trajectory, estimate.estimator.enriched
    if enriched is None:
        return _changes(run.goals, run.goals, run.goals)
    finest, grid = enriched.enriched(enriched.kind), run.grid
    watched = estimate.run.stiffness.excess * tuning.stiffening > 1
    for _ in range(ceil(log2(tuning.stiffening)) + 1 if watched else 1):
        twice = rerun(run, finest, grid, watched)
        if twice is not None:
            coarse = run.goals if grid is run.grid else rerun(run, run.slabs, grid)
            return _changes(coarse or run.goals, rerun(run, enriched, grid), twice)
        grid = grid.halved()
    return _changes(run.goals, None, None)


def rerun(run: Trajectory, slabs: Slabs, grid: TimeGrid, watched: bool = False) -> Goals | None:
    """Return the goals of the same method on other spaces or steps, or None if that run fails.

    A `watched` run also counts as failed if it is unstable.
    """
    other = Trajectory(slabs, run.integrator, grid)
    watch = StiffnessWatch(other)
    try:
        for n, step in other.march("calibration"):
            if watched:
                watch.see(n, step)
                if n in (0, len(grid) - 1) and watch.result().excess > 1:
                    return None
    except NumericalError:
        return None
    return other.goals


def _changes(coarse: Goals, once: Goals | None, twice: Goals | None) -> dict[str, Changes]:
    if once is None or twice is None:
        return dict.fromkeys(coarse, Changes(nan, nan))
    return {name: Changes(once[name] - coarse[name], twice[name] - once[name]) for name in coarse}
