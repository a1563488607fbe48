"""The mass matrix between two refinements of one mesh, for every kind of mesh."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.supermeshing import assemble_mixed_mass_matrix
from slabs.cases import bent, centres, crooked, scattered

from gark_fem import InputError
from gark_fem.fem.meshes.boxes import Meeting, around
from gark_fem.fem.meshes.charts import Chart, volumes_of
from gark_fem.fem.meshes.refinement import refine, refine_uniformly
from gark_fem.fem.meshes.supermesh import Supermesh
from gark_fem.stepping.vectors import multiply


def far_away():
    mesh = crooked(fd.UnitSquareMesh(3, 3))
    mesh.coordinates.dat.data[:] = 1e4 + mesh.coordinates.dat.data * [1.0, 0.01]
    return mesh


KINDS = {
    "intervals": lambda: crooked(fd.UnitIntervalMesh(8)),
    "triangles": lambda: crooked(fd.UnitSquareMesh(4, 4)),
    "tetrahedra": lambda: crooked(fd.UnitCubeMesh(2, 1, 1)),
    "quadrilaterals": lambda: crooked(fd.UnitSquareMesh(3, 3, quadrilateral=True)),
    "hexahedra": lambda: crooked(fd.UnitCubeMesh(2, 2, 2, hexahedral=True)),
    "periodic": lambda: fd.PeriodicUnitIntervalMesh(6),
    "sphere": lambda: fd.UnitIcosahedralSphereMesh(0),
    "curved": bent,
    "flat and far away": far_away,
}


def mass_matrix(base, old, new):
    spaces = (fd.FunctionSpace(mesh, "CG", 2) for mesh in (old, new))
    return Supermesh(Chart(old, base), Chart(new, base)).mass_matrix(*spaces)


def check_shared_functions(base):
    """A function of the base mesh has the same moments, whichever mesh it is given on."""
    old, new = scattered(base, 1, rounds=1), scattered(base, 2, rounds=1)
    new = new if base.topological_dimension == 3 else scattered(new, 3, rounds=1)
    old = base if base.ufl_cell().cellname == "hexahedron" else old
    shared = fd.FunctionSpace(base, "CG", 2)
    maps = [Chart(m, base).prolongation(shared, fd.FunctionSpace(m, "CG", 2)) for m in (old, new)]
    y = maps[0].createVecRight()
    y.array_w[:] = np.random.default_rng(0).random(y.getLocalSize())
    for source, target in (0, 1), (1, 0):
        mesh = (old, new)[target]
        mixed = multiply(mass_matrix(base, (old, new)[source], mesh), multiply(maps[source], y))
        own = multiply(mass_matrix(base, mesh, mesh), multiply(maps[target], y))
        assert (mixed - own).norm() < 1e-13 * own.norm()


@pytest.mark.parametrize("kind", KINDS)
def test_functions_of_the_base_mesh_cross_unchanged(kind):
    check_shared_functions(KINDS[kind]())


@pytest.mark.parametrize("kind", KINDS)
def test_charts_put_each_cell_where_it_is(kind):
    base = KINDS[kind]()
    mesh = scattered(base, 1, rounds=1)
    coarse, fine = base.coordinates, mesh.coordinates
    carry = Chart(mesh, base).prolongation(coarse.function_space(), fine.function_space())
    with coarse.dat.vec_ro as values:
        carried = multiply(carry, values).array_r
    np.testing.assert_allclose(carried, fine.dat.data_ro.ravel(), rtol=1e-14, atol=1e-14)

    refinement = refine_uniformly(base)
    composed, found = Chart(base, base).refined(refinement), Chart(refinement.mesh, base)
    np.testing.assert_array_equal(composed.frames, found.frames)
    np.testing.assert_array_equal(composed.base_cells, found.base_cells)


def test_it_agrees_with_libsupermesh():
    base = crooked(fd.UnitSquareMesh(4, 4))
    old, new = refine_uniformly(base).mesh, scattered(base, 2)
    pieces = Supermesh(Chart(old, base), Chart(new, base))
    assert pieces.volumes.min() < volumes_of(Chart(new, base).frames).min(), "not nested"
    theirs = assemble_mixed_mass_matrix(*(fd.FunctionSpace(m, "CG", 2) for m in (old, new)))
    np.testing.assert_allclose(mass_matrix(base, old, new)[:, :], theirs[:, :], atol=1e-16)


def test_a_corner_that_is_refined_thirty_times():
    mesh = base = fd.UnitIntervalMesh(2)
    for _ in range(30):
        distances = abs(centres(mesh)[:, 0] - 0.5)
        mesh = refine(mesh, (distances == distances.min()).astype(int))
    for old, new in (base, mesh), (mesh, base):
        assert mass_matrix(base, old, new)[:, :].sum() == pytest.approx(1.0, abs=1e-14)


@pytest.mark.parametrize(
    "other",
    [
        lambda: fd.UnitSquareMesh(3, 3),
        lambda: fd.RectangleMesh(4, 2, 2.0, 1.0),
        lambda: fd.RectangleMesh(1, 2, 0.5, 1.0),
        lambda: fd.UnitSquareMesh(2, 2, quadrilateral=True),
    ],
    ids=["crossing", "larger", "smaller", "other cells"],
)
def test_a_mesh_that_does_not_refine_the_base_is_refused(other):
    base = fd.UnitSquareMesh(2, 2)
    with pytest.raises(InputError, match="not a refinement"):
        mass_matrix(base, other(), refine_uniformly(base).mesh)


def test_boxes_meet_as_a_full_comparison_says():
    rng = np.random.default_rng(0)
    own, others = (around(rng.random((n, 1, 3)), rng.random((n, 3)) ** 4 / 3) for n in (77, 101))
    meeting = Meeting(fd.COMM_SELF, own, others)
    expected = (own[:, None, 0] <= others[:, 1]) & (others[:, 0] <= own[:, None, 1])
    found = sorted(zip(meeting.local, meeting.visitors, strict=True))
    np.testing.assert_array_equal(found, np.argwhere(expected.all(axis=2)))
