"""The meshes of the next cycle."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from firedrake import MeshGeometry
from numpy.typing import NDArray

from gark_fem.adaptivity.metric import Shapes
from gark_fem.discretization import Discretization
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.fem.meshes.charts import Chart, volumes_of
from gark_fem.fem.meshes.mmg import remeshed
from gark_fem.fem.meshes.refinement import refine
from gark_fem.fem.meshes.supermesh import Supermesh
from gark_fem.fem.meshes.triangulation import Gathered, with_finer_kinds
from gark_fem.stepping import Array, Indices
from gark_fem.tuning import Tuning

SLACK = 1e-6  # This keeps rounding from deciding between whole numbers.


def halved(present: Discretization, cells: bool = True) -> Discretization:
    """Return a discretization with every step halved, and by default with every cell too."""
    if not present.model.structure.steady:
        present = replace(present, grid=present.grid.halved())
    levels = [np.ones(mesh.cell_set.size, dtype=int) for mesh in present.meshes]
    return with_halved_cells(present, levels) if cells else present


def with_halved_cells(present: Discretization, levels: Sequence[Array | Indices]) -> Discretization:
    """Return new meshes, given how often to halve each of this rank's cells in each slab.

    Several meshes that refine the base mesh are each rebuilt from it, and then a negative level
    lets a cell grow. Any other mesh is refined as it is.
    """
    _check_limits(present, [each.clip(0) for each in levels])
    pairs = [(mesh, each.astype(int)) for mesh, each in zip(present.meshes, levels, strict=True)]
    if len(pairs) == 1 or present.is_remeshed:
        return replace(present, meshes=[refine(*pair) for pair in pairs])
    return replace(present, meshes=[rebuilt(present.model.meshes[0], *pair) for pair in pairs])


def with_remeshed_cells(
    present: Discretization, levels: Sequence[Array], shapes: Sequence[Shapes], tuning: Tuning
) -> Discretization:
    """Return meshes with 4^level cells for each of this rank's cells, in the given shapes."""
    _check_limits(present, levels)
    pairs = zip(shapes, levels, strict=True)
    return replace(present, meshes=[_remeshed(present, *pair, tuning) for pair in pairs])


def _remeshed(
    present: Discretization, shapes: Shapes, levels: Array, tuning: Tuning
) -> MeshGeometry:
    """Return one slab's new mesh. Only for that do its cells and its metric go to rank 0."""
    gathered = Gathered(shapes.mesh)
    materials = gathered.by_cell(present.model.materials(shapes.mesh))
    whole = with_finer_kinds(gathered.triangulation, materials)
    metric = gathered.by_vertex(shapes.piece, shapes.metric(levels))
    return remeshed(shapes.mesh, whole, metric, tuning.size_gradation)


def _check_limits(present: Discretization, levels: Sequence[Array | Indices]) -> None:
    """Raise a `LimitError` if the new meshes would exceed the limits, before they are built."""
    growth = [
        present.comm.allreduce(float((2.0 ** (present.dimension * each)).sum())) / count_cells(mesh)
        for each, mesh in zip(levels, present.meshes, strict=True)
    ]
    present.check_limits(None, min(growth, default=1.0))


def rebuilt(base: MeshGeometry, present: MeshGeometry, levels: Indices) -> MeshGeometry:
    """Return the refinement of the base mesh whose cells have 2^−level times the present sizes."""
    old, mesh = Chart(present, base), base
    while True:
        marked = _too_large(Chart(mesh, base), old, levels)
        if not base.comm.allreduce(bool(marked.any())):
            return mesh
        mesh = refine(mesh, marked.astype(int))


def _too_large(new: Chart, old: Chart, levels: Indices) -> NDArray[np.bool_]:
    """Return the cells that should be halved, which makes 2^d of each.

    Conformity cuts a marked cell's neighbours into fewer parts than that. If those parts were
    reproduced, every cycle would add a layer of fine cells. So a cell is halved only if it should
    hold about 2^d cells, or a part of it is asked to become finer or needs more than one halving.
    """
    children = 2 ** new.frames.shape[2]
    pieces, count = Supermesh(old, new), len(new.frames)
    wanted = pieces.from_old(volumes_of(old.frames) * float(children) ** -levels)
    marked = np.bincount(pieces.cells, pieces.volumes / wanted, count) > children - 0.5 - SLACK
    excess = volumes_of(new.frames)[pieces.cells] / wanted
    allowed = np.where(pieces.from_old(levels) > 0, 1.0, 2.0) * children * (1 - SLACK)
    marked[pieces.cells[excess > allowed]] = True
    return marked
