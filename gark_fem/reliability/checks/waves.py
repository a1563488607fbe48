"""A standing wave that is too short for the cells, and so dies out on every level.

The state and the adjoint then both vanish on the way between a source and the goal, as they would
beside a boundary layer. Only the sign of the reaction tells the two apart.
"""

from collections.abc import Iterator

import numpy as np

from gark_fem.fem.forms.orders import JacobianParts
from gark_fem.fem.functions import is_lagrange, is_uniform, values_by_cell
from gark_fem.fem.meshes.cells import centres
from gark_fem.fem.meshes.submeshes import on_whole
from gark_fem.fem.spaces.slabs import MeshSpaces
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt
from gark_fem.reliability.sampling.oscillation import LISTED_IF_ROUGH, worst_places
from gark_fem.stepping import Vec, with_rows


class LostWave(Doubt):
    """The cells are too large to carry the waves of a linear, steady problem."""


def check(given: CheckInput) -> Iterator[Finding]:
    """Doubt every goal if the reaction outweighs all other terms of a row, and opposes diffusion.

    Linear elements get that far with fewer than 3.6 cells in a wavelength.
    """
    run = given.estimate.run
    if not (isinstance(run.spaces, MeshSpaces) and run.discretization.model.structure.steady):
        return
    space, t, y = run.spaces.space(0), run.trajectory.grid.last_time, run.trajectory.ends[0]
    if not space.system.is_linear:
        return
    if not ((parts := space.jacobian_parts).has_principal_part and parts.has_reaction):
        return
    mesh, by_row = space.mesh, with_rows(_excess(parts, t, y), space.system.fixed)
    excess = np.zeros(mesh.cell_set.size)
    for field in space.function(by_row).subfunctions:
        if not is_uniform(field) and is_lagrange(field.function_space()):
            own = values_by_cell(field).max(axis=(1, 2), initial=0.0)
            excess = np.maximum(excess, on_whole(mesh, field.function_space().mesh(), own))
    if (largest := max(mesh.comm.allgather(excess.max(initial=0.0)))) <= 1:
        return
    message = (
        "The equations carry waves that are too short for the cells, so they may never reach the "
        f"goal. Use cells that are at least {largest**0.5:.2g} times smaller there."
    )
    places = np.insert(centres(mesh), 0, 0, axis=1)
    for goal in given.errors:
        amounts = np.where(excess > 1, given.whole(goal), 0.0)
        cells = worst_places(amounts, places, 0.0, mesh.comm, LISTED_IF_ROUGH)
        yield Finding(goal, LostWave(message, "space"), space_bar=given.whole(goal), cells=cells)


def _excess(parts: JacobianParts, t: float, y: Vec) -> Vec:
    """Return for each row the reaction over the other terms. It is positive where waves travel."""
    stiffness, reaction = (k(t, y).getDiagonal() for k in (parts.principal_part, parts.reaction))
    excess, signs = y.duplicate(), np.sign(stiffness.array_r)
    excess.array_w[:] = -signs * reaction.array_r
    if excess.max()[1] > 0:
        others = abs(stiffness.array_r) + parts.sizes_of_transport(t, y)
        excess.array_w[:] /= np.where(signs, others, 1.0)
    return excess
