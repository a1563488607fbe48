"""Whether the data is so plainly resolved that sampling it would find nothing."""

import numpy as np

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.forms.resolution import cells_resolve_data, steps_resolve_data
from gark_fem.reliability.doubts import Axis
from gark_fem.tuning import Tuning


def is_resolved(estimate: ErrorEstimate, axis: Axis, tuning: Tuning, halvings: int = 0) -> bool:
    """Return whether the steps resolve the data, or the cells do after some halvings.

    Nothing shows that for the Python functions of an ODE, for a threshold in the state, or on
    submeshes.
    """
    discretization, enriched = estimate.run.discretization, estimate.estimator.enriched
    model = discretization.model
    has_threshold = model.traits.jumps_along(axis) or axis in model.traits.kinks
    if enriched is None or has_threshold or model.has_submeshes:
        return False
    spaces, grid = enriched.coarse, discretization.grid
    for _ in range(halvings):
        spaces = spaces.enriched("h")

    def in_slab(slab: int, steps: range) -> bool:
        problem, ends = spaces.problem(slab), grid.times[steps.start : steps.stop + 1]
        if axis == "time":
            return steps_resolve_data(problem, ends)
        return cells_resolve_data(problem, np.linspace(ends[0], ends[-1], tuning.sampling_times))

    return all(in_slab(*each) for each in enumerate(grid.slabs))
