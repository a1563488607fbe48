"""Goals that read the state where it is tiny, as behind a shield.

An iterative solver is accurate relative to the largest entries of its solution, so it may give such
a goal no correct digit. A factorisation keeps the digits of the small entries too.
"""

import numpy as np

from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.probes import largest

FAINT = 1e-5  # Iterations to 1e-10 leave a goal that is this faint with five digits or more.


def faint_goals(run: Trajectory) -> list[str]:
    """Return the simple goals that are far smaller than the state's largest entry could make them.

    Terms that are large and cancel do not make a goal faint. Collective.
    """
    system, y, times = run.solvers(-1).system, run.ends[-1], run.grid.times

    def is_faint(name: str) -> bool:
        size, most = abs(run.parts[name]), 0.0
        for kind, part in system.goals[name].parts.items():
            span = float(np.ptp(times)) if kind == "running" else 1.0
            weights = abs(part.gradient(float(times[-1]), y)) * span
            size, most = max(size, weights.dot(abs(y))), most + weights.sum() * largest(y)
        return bool(size < FAINT * most)

    return list(filter(is_faint, system.goals))
