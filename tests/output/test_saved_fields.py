"""A field on cells that are not affine is saved whole."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx
from pytest import approx

import gark_fem
from gark_fem import Goal, Problem
from gark_fem.output.saved import samples


@pytest.mark.parametrize("family", ["RTCF", "RTCE", "curved"])
def test_a_field_with_a_piola_map_is_saved_whole(family, tmp_path):
    mesh = fd.UnitSquareMesh(2, 2, quadrilateral=family != "curved")
    x, y = fd.SpatialCoordinate(mesh)
    shape = fd.VectorFunctionSpace(mesh, "CG", 1 + (family == "curved"))
    mesh = fd.Mesh(fd.Function(shape).interpolate(fd.as_vector([x * (1 + 2 * y), y])))
    space = fd.FunctionSpace(mesh, family.replace("curved", "RT"), 1) * fd.FunctionSpace(
        mesh, "DG", 0
    )
    u, v, (x, y) = fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)
    given = {"physics": {"decay": -fd.inner(u, v) * dx}, "goal": Goal(final=fd.inner(u, u) * dx)}
    problem = Problem(
        u, fd.Constant(0), initial=[x * y, fd.sin(3 * x), x], t_span=(0, 0.1), dt=0.1, **given
    )
    run = gark_fem.solve(problem, out=tmp_path / "run")
    assert fd.norm(gark_fem.load(tmp_path / "run").state) == approx(fd.norm(run.state), rel=1e-12)


def test_a_field_that_cannot_be_restored_is_an_error():
    field = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(2, 2, quadrilateral=True), "RTCF", 1))
    values = samples.sampled(field)
    samples.restore(field, values)
    values.dat.data[0] = np.nan
    with pytest.raises(gark_fem.NumericalError, match="could not be restored"):
        samples.restore(field, values)


@pytest.mark.parallel(2)
def test_two_ranks_read_alike(tmp_path):
    test_a_field_with_a_piola_map_is_saved_whole("RTCF", fd.COMM_WORLD.bcast(tmp_path))
