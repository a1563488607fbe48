"""Whether the data is so plainly resolved that sampling it would find nothing."""

import numpy as np

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.forms.resolution import cells_resolve_data, steps_resolve_data
from gark_fem.reliability.doubts import Axis
from gark_fem.tuning import Tuning


def is_resolved(estimate: ErrorEstimate, axis: Axis, tuning: Tuning) -> bool:
    """Nothing shows that for the Python functions of an ODE, or for a threshold in the state."""
    discretization, enriched = estimate.run.discretization, estimate.estimator.enriched
    if enriched is None or discretization.model.traits.thresholds:
        return False
    for slab, steps in enumerate(discretization.grid.slabs):
        problem, ends = (
            enriched.coarse.problem(slab),
            discretization.grid.times[steps.start : steps.stop + 1],
        )
        times = np.linspace(ends[0], ends[-1], tuning.sampling_times).tolist()
        if not (
            steps_resolve_data(problem, ends)
            if axis == "time"
            else cells_resolve_data(problem, times)
        ):
            return False
    return True
