"""Remeshing from a metric keeps the problem, and pays at fronts and layers."""

import math

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import benchmark, decay
from output.cases import assert_same_run
from pytest import approx
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, InputError, NumericalError
from gark_fem.adaptivity.loop import Loop
from gark_fem.fem.meshes import mmg
from gark_fem.fem.meshes.cells import corners
from gark_fem.fem.meshes.triangulation import Gathered
from gark_fem.fem.spaces.curvature import Curvature
from gark_fem.output.report import writing
from gark_fem.reliability.calibration import Calibration

LAYER, EXACT = benchmark("layer")
SHAPE = "cells,steps,shape"


def stretching(mesh):
    """The largest ratio of a triangle's longest edge to its height."""
    points = corners(mesh)
    edges = points - np.roll(points, 1, axis=1)
    ratios = (edges**2).sum(axis=2).max(axis=1) / abs(np.linalg.det(edges[:, :2]))
    return max(mesh.comm.allgather(ratios.max()))


def remeshed(mesh, lengths):
    whole = Gathered(mesh).triangulation
    metric = np.tile(np.diag(np.array(lengths) ** -2.0), (len(whole.points), 1, 1))
    return mmg.remeshed(mesh, whole, metric, 2.5)


def marked(mesh, element, condition):
    return fd.Function(fd.FunctionSpace(mesh, *element)).interpolate(
        fd.conditional(condition, 1, 0)
    )


@pytest.fixture(scope="module")
def layer():
    return gark_fem.adapt(LAYER, 3e-5, refine=SHAPE)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e4])
def test_the_domain_its_labels_and_its_interfaces_are_kept(scale):
    """The disc is a polygon with gentle bends. One label covers a part of an edge inside it."""
    mesh = fd.UnitDiskMesh(2)
    x, y = fd.SpatialCoordinate(mesh)
    regions = [marked(mesh, ("DG", 0), test) for test in (x > 0, x + y > 0)]
    line = fd.And(abs(y) < 1e-9, abs(x + 0.25) < 0.25)
    facets = [marked(mesh, ("HDiv Trace", 0), test) for test in (line, y > 0.9)]
    mesh = fd.RelabeledMesh(mesh, regions + facets, [1, 2, 7, 8])
    mesh = fd.Mesh(mesh.coordinates.copy(deepcopy=True).assign(scale * mesh.coordinates))
    new = remeshed(mesh, [0.02 * scale, 0.5 * scale])
    for measure in fd.dx, fd.dx(1), fd.dx(2), fd.ds, fd.ds(1), fd.ds(8), fd.dS(7):
        before, after = (
            fd.assemble((1 + fd.SpatialCoordinate(k)[0] / scale) ** 2 * measure)
            for k in (mesh, new)
        )
        assert after == approx(before, rel=1e-11, abs=0) and before > 0
    assert stretching(new) > 10


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_the_hessian_of_each_component(degree):
    mesh = fd.UnitSquareMesh(20, 12)
    x, y = fd.SpatialCoordinate(mesh)
    field = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree))
    field.interpolate(fd.as_vector([(x + 2 * y) ** 2, x**2 - 3 * y**2]))
    found = np.median(list(Curvature(mesh).of(field)), axis=1)
    assert found == approx(np.array([[[2, 4], [4, 8]], [[2, 0], [0, 6]]]), abs=1e-5)


def test_a_layer_takes_far_fewer_dofs(layer):
    assert layer.converged and abs(layer.goal - EXACT) <= layer.tol
    assert layer.error.total == approx(layer.reference_goal - layer.goal, rel=1e-6)
    assert layer.dofs < 1500 and stretching(layer.mesh) > 10
    assert [change.kind for change in layer.changes] == ["shape"] and "Mmg" in str(layer)


def test_like_and_resume_take_the_remeshed_run(layer, tmp_path, monkeypatch):
    assert gark_fem.solve(LAYER, like=layer).goal == approx(layer.goal, abs=1e-12)
    monkeypatch.setattr(writing, "write_report", lambda *_: None)
    gark_fem.adapt(LAYER, 3e-5, refine=SHAPE, max_cycles=1, out=tmp_path)
    resumed = gark_fem.adapt(LAYER, 3e-5, refine=SHAPE, out=tmp_path, resume=True)
    assert_same_run(resumed, layer)
    assert gark_fem.load(tmp_path).changes == layer.changes


@pytest.mark.parallel(2)
def test_two_ranks():
    result = gark_fem.adapt(LAYER, 1e-4, refine=SHAPE, slabs=2)
    assert result.converged and abs(result.goal - EXACT) <= result.tol
    assert min(map(stretching, result.meshes)) > 5


def test_cells_coarsen_beyond_the_first_mesh():
    result = gark_fem.adapt(LAYER, 4e-5, refine=SHAPE, settings={"n": 48})
    assert result.converged and result.cells < result.cycles[0].cells / 2


def weighted(mesh):
    """A closed plate with a heat capacity. Its heat stays 1.5."""
    p = parts(mesh)
    k = fd.Function(p.V).assign(0.01)
    return heat(
        p,
        physics={"diffusion": -k * fd.inner(fd.grad(p.u), fd.grad(p.v)) * fd.dx},
        mass=(1 + p.x) * p.u * p.v * fd.dx,
        initial=1 + fd.tanh(20 * p.x - 10),
        parameters={"k": k},
        goal={"heat": Goal(final=(1 + p.x) * p.u * fd.dx), "shape": Goal(final=p.u**2 * fd.dx)},
    )


def test_slabs_that_share_no_base_conserve_the_mass_form_and_have_an_exact_adjoint():
    problem = weighted(fd.UnitSquareMesh(6, 6))
    result = gark_fem.adapt(problem, 1e-3, refine=SHAPE, slabs=2, max_cycles=2, calibrate=False)
    start = result.errors["heat"].frames[0].state
    x = fd.SpatialCoordinate(result.meshes[0])[0]
    assert result.meshes[0] is not result.meshes[1] and result.changes
    assert result.goals["heat"] == approx(fd.assemble((1 + x) * start * fd.dx), rel=1e-11)
    change = result.reference_goals["shape"] - result.goals["shape"]
    assert result.errors["shape"].total == approx(change, rel=1e-7)
    assert gark_fem.verify(problem, like=result).passed


@pytest.mark.parametrize("given", ["condition", "function"])
def test_an_edge_at_which_the_data_jumps_is_kept(given):
    p = parts(fd.UnitSquareMesh(4, 4))
    heater = fd.conditional(p.x < 0.25, 4.0, 0.0)
    if given == "function":
        heater = fd.Function(fd.FunctionSpace(p.mesh, "DG", 0)).interpolate(heater)
    goals = {"heat": Goal(final=p.u * fd.dx), "square": Goal(final=p.u**2 * fd.dx)}
    problem = heat(p, heater * p.v * fd.dx, initial=0, goal=goals)
    result = gark_fem.adapt(problem, 1e-6, refine=SHAPE, max_cycles=2, calibrate=False)
    assert result.changes and result.goals["heat"] == approx(1, abs=1e-12)


def test_a_function_of_the_first_mesh_counts_in_the_error():
    p = parts(fd.UnitSquareMesh(5, 5))
    start = fd.Function(p.V).interpolate(fd.exp(3 * p.x))
    goals = {"heat": Goal(final=p.u * fd.dx), "square": Goal(final=p.u**2 * fd.dx)}
    problem = heat(p, initial=start, goal=goals, t_span=(0, 0.01), dt=0.005)
    result = gark_fem.adapt(problem, 1e-3, refine="shape,steps,degree", max_cycles=2)
    assert [cycle.enrich for cycle in result.cycles] == ["p", "h"]
    budget, error = result.errors["heat"], fd.assemble(start * fd.dx) - result.goals["heat"]
    assert abs(error - budget.extrapolated) <= budget.error_bar


@pytest.mark.parametrize("script", ["exit 1", "exit 0", "echo Vertices > new.mesh"])
def test_a_remesher_that_fails_costs_one_cycles_choice(script, tmp_path, monkeypatch):
    program, real = tmp_path / "broken", mmg.find_mmg()
    program.write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    programs = iter([str(program)])
    monkeypatch.setattr(mmg, "find_mmg", lambda: next(programs, real))
    result = gark_fem.adapt(
        LAYER, 1e-5, refine=SHAPE, max_cycles=3, settings={"n": 4}, calibrate=False
    )
    assert [bool(cycle.changes) for cycle in result.cycles] == [False, False, True]
    assert "remesher failed" in " ".join(result.warnings)


def test_a_mesh_of_another_domain_is_not_taken(monkeypatch):
    read = mmg._read_mesh

    def moved(*arguments):
        whole = read(*arguments)
        whole.points[...] *= 1 + 1e-7
        return whole

    monkeypatch.setattr(mmg, "_read_mesh", moved)
    with pytest.raises(mmg.RemeshError, match="changed the domain"):
        remeshed(fd.UnitSquareMesh(2, 2), [0.3, 0.3])


def test_a_run_that_fails_on_stretched_cells_goes_on_with_halved_ones(monkeypatch):
    cycle = Loop._cycle

    def failing(self, discretization, choice):
        if discretization.is_remeshed:
            raise NumericalError("It failed.")
        return cycle(self, discretization, choice)

    monkeypatch.setattr(Loop, "_cycle", failing)
    result = gark_fem.adapt(LAYER, 3e-4, refine=SHAPE)
    assert result.converged and not result.changes
    assert "failed on stretched cells" in " ".join(result.warnings)


def test_without_the_remesher(monkeypatch):
    monkeypatch.setattr(mmg, "PROGRAM", "no-such-remesher")
    with pytest.raises(InputError, match="Install mmgsuite"):
        gark_fem.adapt(LAYER, 1e-3, refine=SHAPE)
    result = gark_fem.converge(LAYER, 1e-3)
    assert result.converged and "Mmg is missing" in " ".join(result.warnings)
    assert not gark_fem.converge(decay(), 1e-3).warnings


@pytest.mark.parametrize(
    ("mesh", "reason"),
    [
        (lambda: fd.UnitIntervalMesh(4), "not one of triangles"),
        (lambda: fd.UnitSquareMesh(2, 2, quadrilateral=True), "quadrilateral"),
        (lambda: fd.PeriodicUnitSquareMesh(3, 3), "periodic"),
    ],
)
def test_a_mesh_that_cannot_be_remeshed_is_refined_with_a_warning(mesh, reason):
    result = gark_fem.adapt(
        heat(parts(mesh()), initial=1), 1e-3, refine=SHAPE, calibrate=False, max_cycles=1
    )
    assert any(reason in each and "stretched" in each for each in result.warnings)


def test_a_penalty_that_thin_cells_would_defeat_keeps_the_shapes():
    result = gark_fem.adapt(benchmark("penalty")[0], math.pi, refine=SHAPE, max_cycles=1)
    assert "FacetArea / CellVolume" in " ".join(result.warnings)


def test_converge_remeshes_only_where_that_pays():
    easy, hard = (gark_fem.converge(LAYER, tol, max_cycles=2) for tol in (1e-2, 1e-8))
    assert ["shape" in {k.kind for k in each.changes} for each in (easy, hard)] == [False, True]
    assert abs(hard.corrected_goal - EXACT) <= hard.error.error_bar


def test_a_ratio_between_degrees_is_measured_again_after_remeshing(monkeypatch):
    """The last cycle follows a trusted one, whose ratio would give it a narrower bar."""
    axes, add_level = [], Calibration.add_level

    def noted(calibration, axis):
        axes.append(axis)
        add_level(calibration, axis)

    monkeypatch.setattr(Calibration, "add_level", noted)
    result = gark_fem.converge(LAYER, 1e-7)
    assert result.converged and "shape" in [change.kind for change in result.changes]
    assert result.cycles[-2].error.trusted and axes.count("space") == len(result.cycles)
    assert abs(result.corrected_goal - EXACT) <= result.error.error_bar
