"""Rebuilding a slab's mesh from the base mesh."""

import firedrake as fd
import numpy as np
import pytest
from slabs.cases import cell_count, centres, crooked, flux_free, on_slabs

from gark_fem.adaptivity.meshes import rebuilt, with_halved_cells
from gark_fem.fem.meshes.charts import Chart, volumes_of
from gark_fem.fem.meshes.refinement import refine
from gark_fem.fem.meshes.supermesh import Supermesh


def near(mesh, x):
    return abs(centres(mesh)[:, 0] - x) < 0.1


def band(base, x, levels=3):
    return rebuilt(base, base, levels * near(base, x))


@pytest.mark.parametrize("move", [lambda mesh: mesh, crooked], ids=["regular", "crooked"])
def test_a_mesh_that_asks_for_nothing_does_not_grow(move):
    base = move(fd.UnitSquareMesh(8, 4))
    mesh = band(base, 0.3)
    counts = [cell_count(mesh)]
    for _ in range(3):
        mesh = rebuilt(base, mesh, np.zeros(mesh.cell_set.size))
        counts.append(cell_count(mesh))
    assert counts[-1] == counts[-2]
    assert counts[-1] == pytest.approx(counts[0], rel=0.05)


def test_fine_cells_move_with_the_wishes():
    base = fd.UnitSquareMesh(8, 4)
    old = band(base, 0.2, levels=2)
    new = rebuilt(base, old, np.where(near(old, 0.8), 2, -2))
    assert cell_count(new) == pytest.approx(cell_count(old), rel=0.1)
    volumes = volumes_of(Chart(new, base).frames)
    assert volumes[near(new, 0.2)].min() == 1
    assert volumes[near(new, 0.8)].max() == 1 / 16


def test_each_cell_that_is_asked_to_gets_finer():
    base = crooked(fd.UnitSquareMesh(8, 4))
    old = band(base, 0.3, levels=2)
    levels = (np.random.default_rng(0).random(old.cell_set.size) < 0.1).astype(int)
    before, after = Chart(old, base), Chart(rebuilt(base, old, levels), base)
    pieces = Supermesh(before, after)
    ratios = volumes_of(after.frames)[pieces.cells] / pieces.from_old(volumes_of(before.frames))
    assert ratios[pieces.from_old(levels) > 0].max() <= 0.5


def test_quadrilaterals_are_refined_and_coarsened_all_alike():
    base = fd.UnitSquareMesh(4, 4, quadrilateral=True)
    fine = rebuilt(base, base, 2 * (np.arange(16) == 0))
    assert cell_count(fine) == 256
    assert cell_count(rebuilt(base, fine, np.full(256, -1))) == 64


def test_a_lone_mesh_is_only_refined_and_several_coarsen():
    base = fd.UnitSquareMesh(2, 2)
    fine = refine(base, np.ones(8, dtype=int))
    coarser = np.full(32, -1)
    assert with_halved_cells(on_slabs(flux_free, base, [fine]), [coarser]).meshes == [fine]
    assert (
        with_halved_cells(on_slabs(flux_free, base, [fine] * 2), [coarser] * 2).meshes == [base] * 2
    )
