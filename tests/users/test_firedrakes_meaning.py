"""Firedrake's objects mean here what they mean in a plain Firedrake script, or are refused."""

from functools import cached_property

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, DirichletBC, dx, interpolate
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, InputError, PointValue


def backward_euler(p, form, bcs=()):
    """Return the goal of `heat` from a time loop in plain Firedrake."""
    old = p.u.interpolate(1 + p.x).copy(deepcopy=True)
    for bc in bcs:
        bc.apply(old)
    residual = 4 * (p.u - old) * p.v * dx - p.diffusion - form
    for n in range(4):
        p.t.assign((n + 1) / 4)
        fd.solve(residual == 0, p.u, bcs=bcs)
        old.assign(p.u)
    return fd.assemble(p.u * dx)


def ours(p, form, bcs=(), job=gark_fem.solve, **options):
    return job(heat(p, form, bcs=bcs, implicit=["diffusion", "extra"]), **options)


def assert_same_goal(p, form, bcs=()):
    goal = ours(p, form, bcs, method="backward-euler").goal
    assert goal == pytest.approx(backward_euler(p, form, bcs), rel=1e-9)


class AtPoint(DirichletBC):
    """It takes a coordinate in place of a label."""

    @cached_property
    def nodes(self):
        space = self.function_space()
        x = fd.Function(space).interpolate(fd.SpatialCoordinate(space.mesh())[0])
        return np.flatnonzero(np.isclose(x.dat.data_ro_with_halos, self.sub_domain[0]))


def homogenised(p):
    bc = DirichletBC(p.V, 5, 1)
    bc.homogenize()
    return bc


def reassigned(p):
    bc = DirichletBC(p.V, 0, 1)
    bc.function_arg = 1 + p.t
    return bc


def with_assigned_nodes(p):
    bc = DirichletBC(p.V, 3, "on_boundary")
    bc.nodes = AtPoint(p.V, 3, (0.5,)).nodes
    return bc


@pytest.mark.parametrize(
    "make", [homogenised, reassigned, with_assigned_nodes, lambda p: AtPoint(p.V, 3, (0.5,))]
)
def test_altered_conditions(make):
    p = parts()
    assert_same_goal(p, p.v * dx, [make(p)])


@pytest.mark.parametrize("enrich", ["h", "p"])
def test_a_chosen_node_stays_a_point_in_the_enriched_space(enrich):
    """The node is the end of the rod, so the label says the same."""
    p = parts()
    options = {"job": gark_fem.estimate, "enrich": enrich, "calibrate": False}
    chosen = ours(p, p.v * dx, [AtPoint(p.V, 3, (1.0,))], **options)
    labelled = ours(p, p.v * dx, [DirichletBC(p.V, 3, 2)], **options)
    assert chosen.reference_goal == pytest.approx(labelled.reference_goal, rel=1e-12)


def in_quadrature_space(p):
    return (
        fd.Function(fd.FunctionSpace(p.mesh, "Quadrature", 6)).interpolate(fd.exp(p.x)) * p.v * dx
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda p: fd.exp(5 * p.x) * p.v * dx(metadata={"max_quadrature_degree": 1}),
        in_quadrature_space,
        lambda p: -interpolate(20 * p.t * p.x**2, p.V) * p.u * p.v * dx,
    ],
)
def test_forms(make):
    p = parts()
    assert_same_goal(p, make(p))


def test_the_global_quadrature_degree(monkeypatch):
    monkeypatch.setitem(fd.parameters["form_compiler"], "quadrature_degree", 20)
    p = parts()
    assert_same_goal(p, fd.conditional(p.x < 0.3, 1, 0) * p.v * dx)


def test_a_low_global_degree_does_not_reach_a_point_value(monkeypatch):
    p = parts()
    problem = heat(p, physics={"diffusion": p.v * dx}, goal=Goal(final=PointValue(p.u**2, 0.3)))
    monkeypatch.setitem(fd.parameters["form_compiler"], "quadrature_degree", 2)
    assert gark_fem.solve(problem).goal == pytest.approx(2.3**2)


def test_interpolate_follows_the_mesh():
    """The mean of u gains that of the interpolated x², which is 1/3 + h²/6."""
    p = parts()
    result = ours(p, interpolate(2 * p.t * p.x**2, p.V) * p.v * dx, job=gark_fem.estimate)
    assert result.goal == pytest.approx(1.5 + 1 / 3 + 1 / 96)
    assert abs(result.corrected_goal - 1.5 - 1 / 3) <= result.error.error_bar < 1 / 96


def test_a_restricted_space():
    p, restricted = parts(), parts()
    space = restricted.V = fd.RestrictedFunctionSpace(restricted.V, boundary_set=[1])
    u, v = restricted.u, restricted.v = fd.Function(space), fd.TestFunction(space)
    restricted.diffusion = -u.dx(0) * v.dx(0) * dx
    plain, found = (ours(q, q.v * dx, [DirichletBC(q.V, 2, 1)]).goal for q in (p, restricted))
    assert found == pytest.approx(plain, rel=1e-12)
    with pytest.raises(InputError, match="restricted on 1"):
        ours(restricted, v * dx)


class Doubling(DirichletBC):
    def apply(self, r, u=None):
        super().apply(r, u)
        r.dat.data[self.nodes] *= 2


def test_the_guard_stops_what_would_be_misread_and_changes_nothing():
    p = parts()
    p.u.assign(7)
    with pytest.raises(InputError, match="A boundary condition does not mean the same"):
        ours(p, p.v * dx, [Doubling(p.V, 1, 1)])
    with pytest.raises(InputError, match="'extra' does not mean the same"):
        ours(p, fd.Function(p.V, val=p.u.dat) * p.v * dx)
    assert float(p.t) == 0 and (p.u.dat.data_ro == 7).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: interpolate(p.u**2, p.V) * p.v * dx, "inside interpolate"),
        (lambda p: fd.point_expr(lambda a: a, p.V)(p.u) * p.v * dx, "external operator"),
        (lambda p: p.v * dx + fd.Cofunction(p.V.dual()), "already assembled"),
    ],
)
def test_what_is_not_supported(make, message):
    p = parts()
    with pytest.raises(InputError, match=message):
        ours(p, make(p))


def test_a_derivative_through_interpolate_is_refused():
    p = parts()
    field = fd.Function(p.V).assign(1)
    problem = heat(p, interpolate(field * p.x, p.V) * p.v * dx, parameters={"field": field})
    assert gark_fem.solve(problem).goal == pytest.approx(2.0)
    with pytest.raises(InputError, match="inside interpolate"):
        gark_fem.gradient(problem)


def test_fields_on_unrelated_meshes_are_refused():
    mesh = fd.UnitSquareMesh(2, 2)
    spaces = [fd.FunctionSpace(each, "CG", 1) for each in (mesh, fd.UnitSquareMesh(2, 2))]
    p = parts(mesh)
    p.u = fd.Function(fd.MixedFunctionSpace(spaces))
    with pytest.raises(InputError, match="Submesh"):
        gark_fem.solve(heat(p, goal=None))


@pytest.mark.parametrize(
    ("mass", "factor"),
    [
        (lambda a, b, v, w: (b + a.dx(0)) * w * dx, 1 / 1.5**2),
        (lambda a, b, v, w: b * (w + v) * dx, 1 / 1.5**2),
        (lambda a, b, v, w: (a - b) * (v - w) * dx, 1 / 2 / 1.25**2),
    ],
)
def test_singular_mass_forms(mass, factor):
    p = parts()
    u = fd.Function(p.V * p.V)
    (a, b), (v, w) = fd.split(u), fd.TestFunctions(p.V * p.V)
    problem = gark_fem.Problem(
        u,
        Constant(0.0),
        mass=mass(a, b, v, w),
        physics={"decay": -(a * v + b * w) * dx},
        implicit=["decay"],
        initial=[0, 1],
        goal=Goal(final=b * dx),
        t_span=(0, 1),
        dt=0.5,
    )
    assert gark_fem.solve(problem, method="backward-euler").goal == pytest.approx(factor, rel=1e-4)
