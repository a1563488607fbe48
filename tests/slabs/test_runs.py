"""Whole runs with another mesh in each slab."""

from dataclasses import replace
from functools import partial

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from slabs.cases import (
    constrained,
    coupled,
    estimate_on,
    flux_free,
    on_slabs,
    scattered,
    three_meshes,
)

import gark_fem
from gark_fem.discretization.run import ForwardRun
from gark_fem.estimation.budget import TRANSFER
from gark_fem.estimation.localization.accumulator import IndicatorAccumulator
from gark_fem.jobs.prepare import prepare
from gark_fem.results.conversion import solution_of


@pytest.fixture(scope="module")
def meshes():
    return three_meshes()


def solved(setup):
    return solution_of(ForwardRun(setup, keep_stages=False).record())


@pytest.mark.parametrize(
    ("make", "method", "enrich"),
    [
        (flux_free, "sdirk2", "h"),
        (flux_free, "gauss4", "p"),
        (coupled, "imex-gark2", "h"),
        (constrained, "sdirk2", "h"),
    ],
)
def test_the_secant_identity_closes(meshes, make, method, enrich):
    setup = on_slabs(make, meshes[0], meshes[1][:2], method=method)
    result = estimate_on(setup, enrich)
    assert abs(result.error.transfer) > 1e-4 * abs(result.error.total)
    assert result.error.total == pytest.approx(result.reference_goal - result.goal, rel=1e-10)


def test_a_flux_free_problem_keeps_its_mass(meshes):
    run = ForwardRun(on_slabs(flux_free, *meshes), keep_stages=False).trajectory
    at_first = run.solvers(0).system.goals["mass"].final.value(0.0, run.starts[0])
    assert run.goals["mass"] == pytest.approx(at_first, rel=1e-13)


@pytest.mark.parametrize("name", ["rate", "density"])
def test_the_gradient_passes_a_taylor_test(meshes, name):
    base, refined = meshes
    like = solved(on_slabs(coupled, base, refined[:2]))
    found = gark_fem.gradient(coupled, mesh=base, like=like)
    assert found.goal == like.goal
    slope = found.parameters[name].dual
    if name == "density":
        assert slope.function_space().mesh() is base
        slope = slope.dat.data_ro @ base.coordinates.dat.data_ro[:, 0]
    remainders = []
    for size in 0.01, 0.005:
        settings = {"rate": 2 + size} if name == "rate" else {"bump": size}
        moved = gark_fem.solve(partial(coupled, **settings), mesh=base, like=like)
        remainders.append(abs(moved.goal - found.goal - size * slope))
    np.testing.assert_allclose(-np.diff(np.log2(remainders)), 2.0, atol=0.02)


def test_the_pyadjoint_block_passes_a_taylor_test(meshes):
    base, refined = meshes
    like = solved(on_slabs(coupled, base, refined[:2]))
    problem = coupled(base)
    density = problem.parameters["density"]
    with pyadjoint.set_working_tape():
        pyadjoint.continue_annotation()
        try:
            control = pyadjoint.Control(density)
            functional = pyadjoint.ReducedFunctional(
                gark_fem.solve(problem, like=like).goal, control
            )
        finally:
            pyadjoint.pause_annotation()
        direction = fd.Function(density.function_space())
        direction.dat.data[:] = np.random.default_rng(0).random(len(direction.dat.data))
        assert pyadjoint.taylor_test(functional, density, direction) == pytest.approx(2, abs=0.02)


def test_meshes_from_a_checkpoint_need_no_history(meshes, tmp_path):
    base, (first, second, _) = meshes
    loaded = []
    for k, mesh in enumerate([first, second]):
        with fd.CheckpointFile(str(tmp_path / f"{k}.h5"), "w") as file:
            file.save_mesh(mesh)
        with fd.CheckpointFile(str(tmp_path / f"{k}.h5"), "r") as file:
            loaded.append(file.load_mesh(mesh.name))
    goals = [solved(on_slabs(flux_free, base, own)).goal for own in ([first, second], loaded)]
    assert goals[1] == pytest.approx(goals[0], rel=1e-13)


@pytest.mark.parametrize("copies", [False, True], ids=["one object", "equal copies"])
def test_identical_meshes_give_the_result_of_one(meshes, copies):
    base, (mesh, *_) = meshes
    same = [scattered(base, 1, rounds=1) if copies else mesh for _ in range(2)]
    one = estimate_on(replace(prepare(coupled, mesh=base), meshes=[mesh]))
    two = estimate_on(on_slabs(coupled, base, same))
    rounding = 1e-14 if copies else 0.0
    assert two.goal == pytest.approx(one.goal, abs=rounding, rel=0)
    assert abs(two.error.transfer) <= rounding
    assert two.error.parts == pytest.approx(one.error.parts, abs=1e-14)


def test_the_transfer_error_is_placed_in_full_on_the_mesh_before_the_cut(meshes, monkeypatch):
    placed, place = [], IndicatorAccumulator.place_on_nodes

    def watch(accumulator, source, entries):
        if source == TRANSFER:
            placed.append(entries.sum())
        place(accumulator, source, entries)

    monkeypatch.setattr(IndicatorAccumulator, "place_on_nodes", watch)
    budget = estimate_on(on_slabs(flux_free, *meshes)).errors["moment"]
    by_step = budget.by_step[TRANSFER]
    assert np.flatnonzero(by_step).tolist() == [1, 3]
    np.testing.assert_allclose(placed[::2], by_step[[3, 1]], rtol=1e-9)
    cells = [budget.by_cell(slab)[TRANSFER] for slab in range(3)]
    np.testing.assert_allclose([c.sum() for c in cells], [*by_step[[1, 3]], 0.0], rtol=1e-12)
    assert sum(abs(c).sum() for c in cells) < 3 * abs(by_step).sum()


def test_coarsening_is_charged_to_the_coarse_mesh_and_not_to_the_transfer(meshes):
    base, (mesh, *_) = meshes
    budget = estimate_on(on_slabs(flux_free, base, [mesh, base])).error
    assert abs(budget.transfer) < 1e-12 * abs(budget.total)
