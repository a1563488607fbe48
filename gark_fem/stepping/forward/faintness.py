"""Goals that read the state where it is tiny, as behind a shield.

An iterative solver is accurate relative to the largest entries of its solution, so it may give such
a goal no correct digit. A factorisation keeps the digits of the small entries too.
"""

from collections.abc import Mapping

import numpy as np

from gark_fem.stepping.forward.structure import euler_operator
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.probes import largest
from gark_fem.stepping.solving.equations import field_sizes
from gark_fem.stepping.solving.equilibration import equilibrate_locally
from gark_fem.stepping.solving.options import needs_pivoting
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec, combine, irregular

FAINT = 1e-5  # Iterations to 1e-10 leave a goal that is this faint with five digits or more.


def has_faint_goal(run: Trajectory) -> bool:
    """Return whether a goal is far smaller than the state's largest entry could make it.

    Terms that are large and cancel do not make a goal faint. A tiny field that drives a large one
    makes all goals so. Collective.
    """
    system, y = run.solvers(-1).system, run.ends[-1]
    if system.dimension == 0:  # An ODE is always factorised.
        return False
    if not _is_faint_in(run, system.zeros() + 1.0):
        return False
    if not needs_pivoting(system):
        return True
    # The solvers of mixed problems choose units of their own, such as one for the pressure.
    t, h = run.grid.just_before(run.grid.times[-1]), float(run.grid.sizes[-1])
    _, units = equilibrate_locally(system, euler_operator(system, t, h, y).matrix)
    return _is_faint_in(run, units)


def _is_faint_in(run: Trajectory, units: Vec) -> bool:
    """Return whether a goal is faint if each entry of the state is measured in the given unit."""
    system, y = run.solvers(-1).system, run.ends[-1]

    def is_faint(name: str) -> bool:
        weights = absolute_gradient(system, {name: 1.0}, run.grid, y)
        curve = run.readings.curves.get(name)
        read = abs(run.parts[name]) if curve is None else abs(curve.values).max()
        size = max(read, weights.dot(abs(y)))
        return bool(size < FAINT * weights.dot(units) * largest(y / units))

    return any(map(is_faint, system.goals)) or _has_tiny_driver(system, y, units)


def absolute_gradient(system: System, scales: Mapping[str, float], grid: TimeGrid, y: Vec) -> Vec:
    """Return how much each entry can change a sum of simple goals, if the state stays at y."""
    end, span = float(grid.times[-1]), float(np.ptp(grid.times))
    return combine(
        (abs(scale) * (span if kind == "running" else 1.0), abs(part.gradient(end, y)))
        for name, scale in scales.items()
        for kind, part in system.goals[name].parts.items()
    )


def _has_tiny_driver(system: System, y: Vec, units: Vec) -> bool:
    """Return whether a tiny field has a say in the linear physics of the largest one.

    Newton's method needs no such care, since it judges each field by its own size.
    """
    sizes, fields = field_sizes(system, [y / units]), list(system.fields.values())
    terms = [k for k in system.physics.values() if k.degree == 1 and k.constant_jacobian]
    if not (terms and (sizes < FAINT * sizes.max()).any()):
        return False
    tiny = y.copy()
    for k in np.flatnonzero(sizes >= FAINT * sizes.max()):
        tiny.array_w[fields[k]] = 0.0
    driven, own = (
        field_sizes(system, [term.tangent(0.0, y, part) for term in terms])[sizes.argmax()]
        for part in (tiny, (y - tiny) * irregular(y))
    )
    return bool(driven > FAINT * own)
