"""The meshes of the next cycle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gark_fem.fem.meshes.charts import Chart, volumes_of
from gark_fem.fem.meshes.refinement import refine
from gark_fem.fem.meshes.supermesh import Supermesh
from gark_fem.runs.setup import Setup

SLACK = 1e-6  # keeps rounding from deciding between whole numbers


def adapted_meshes(setup: Setup, levels: Sequence[NDArray[Any]]) -> list[Any]:
    """A mesh for each slab, given how often to halve each of this rank's present cells.

    A lone mesh is refined as it is. Several are each rebuilt from the base mesh; then the levels
    may be fractions, and a negative one lets a cell grow.
    """
    pairs = list(zip(setup.meshes, levels, strict=True))
    if len(pairs) == 1:
        return [refine(mesh, own) for mesh, own in pairs]
    return [rebuilt(setup.model.meshes[0], mesh, own) for mesh, own in pairs]


def rebuilt(base: Any, present: Any, levels: NDArray[Any]) -> Any:
    """The refinement of the base mesh whose cells have 2^−level times the present sizes."""
    old, mesh = Chart(present, base), base
    while True:
        marked = _too_large(Chart(mesh, base), old, levels)
        if not base.comm.allreduce(bool(marked.any())):
            return mesh
        mesh = refine(mesh, marked.astype(int))


def _too_large(new: Chart, old: Chart, levels: NDArray[Any]) -> NDArray[np.bool_]:
    """The cells that should be halved, which makes 2^d of each.

    Conformity cuts a marked cell's neighbours into fewer parts than that. If such parts counted as
    wishes, every cycle would add a layer of fine cells. So a cell is halved only if it should hold
    about 2^d cells, or a part of it is asked to become finer, or wants more than one halving.
    """
    children = 2 ** new.frames.shape[2]
    pieces, count = Supermesh(old, new), len(new.frames)
    wanted = pieces.from_old(volumes_of(old.frames) * float(children) ** -levels)
    marked = np.bincount(pieces.cells, pieces.volumes / wanted, count) > children - 0.5 - SLACK
    excess = volumes_of(new.frames)[pieces.cells] / wanted
    allowed = np.where(pieces.from_old(levels) > 0, 1.0, 2.0) * children * (1 - SLACK)
    marked[pieces.cells[excess > allowed]] = True
    return marked
