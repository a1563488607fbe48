"""A form that depends on an arbitrary side, or sees a part of a label, is named."""

import firedrake as fd
import pytest
from firedrake import dS, ds, dx
from pytest import approx
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, Problem, SteadyProblem


def halves(cells=4):
    """A rod whose halves have the labels 11 and 12. Its middle is 3, and with its left end 4."""
    mesh = fd.UnitIntervalMesh(cells)
    (x,) = fd.SpatialCoordinate(mesh)
    marks = [("DG", 0, x < 0.5), ("DG", 0, x > 0.5), ("CG", 1, abs(x - 0.5) < 1e-9)]
    marks.append(("CG", 1, abs(x * (x - 0.5)) < 1e-9))
    functions = [
        fd.Function(fd.FunctionSpace(mesh, *element)).interpolate(fd.conditional(test, 1, 0))
        for *element, test in marks
    ]
    return fd.RelabeledMesh(mesh, functions, [11, 12, 3, 4])


def interface(flux):
    """−u'' = 1 in the left half, so that u' = −1/8 in the middle."""

    def make_problem(mesh):
        p = parts(mesh, 2)
        inside = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        inside.interpolate(fd.Constant(1), subset=mesh.cell_subset(11))
        physics = {"diffusion": p.diffusion, "source": p.v * dx(11)}
        goal = Goal(final=flux(-p.u.dx(0) * fd.FacetNormal(mesh)[0], inside) * dS(3))
        return SteadyProblem(p.u, physics=physics, bcs=fd.DirichletBC(p.V, 0, (1, 2)), goal=goal)

    return gark_fem.converge(make_problem, 1e-6, mesh=halves())


def test_a_flux_from_an_arbitrary_side_is_not_trusted_and_one_from_a_region_is():
    arbitrary = interface(lambda flux, inside: flux("+"))
    assert not arbitrary.error.trusted and len(arbitrary.cycles) == 1
    assert '"+" and "-"' in arbitrary.warnings[0]
    for by_region in (
        lambda flux, inside: 2 * fd.avg(inside * flux),
        lambda flux, inside: fd.conditional(inside("+") > 0.5, flux("+"), flux("-")),
    ):
        named = interface(by_region)
        assert named.converged and named.corrected_goal == approx(1 / 8, abs=1e-6)


@pytest.mark.parametrize("flux", ["upwind", "penalty", "left"])
def test_a_physics_counts_only_if_the_side_changes_more_than_a_penalty(flux):
    mesh = fd.UnitIntervalMesh(4)
    mesh.coordinates.dat.data[:] **= 2
    space, n = fd.FunctionSpace(mesh, "DG", 1), fd.FacetNormal(mesh)[0]
    u, v = fd.Function(space), fd.TestFunction(space)
    integrand = {
        "upwind": fd.conditional(n("+") > 0, u("+"), u("-")) * n("+"),
        "penalty": fd.jump(u) / fd.CellDiameter(mesh)("+"),
        "left": u("+"),
    }[flux]
    given = {"physics": {"flux": -integrand * fd.jump(v) * dS}, "goal": Goal(final=u * dx)}
    problem = Problem(u, fd.Constant(0), initial=1, t_span=(0, 1e-3), dt=1e-3, **given)
    warnings = gark_fem.solve(problem).warnings
    assert any("The physics 'flux' changes" in each for each in warnings) == (flux == "left")


@pytest.mark.parametrize(
    "switch",
    [
        lambda p: fd.conditional(p.t > 0.9, 1, 0),
        lambda p: fd.exp(-(((p.t - 0.1) / 0.01) ** 2)),
        lambda p: fd.max_value(p.u("+") - 350, 0),
        lambda p: fd.conditional(fd.avg(p.u) > 350, 1, 0),
    ],
)
def test_a_side_that_matters_only_later_is_found(switch):
    p = parts()
    flux = switch(p) * (p.u.dx(0) * fd.FacetNormal(p.mesh)[0])("+") * dS
    assert '"+" and "-"' in gark_fem.solve(heat(p, goal=Goal(running=flux))).warnings[0]


def test_a_label_that_a_measure_sees_only_a_part_of_gets_a_warning():
    p = parts(halves())
    assert "ds(4) sees only a part" in gark_fem.solve(heat(p, p.v * ds(4))).warnings[0]
    assert not gark_fem.solve(heat(p, p.v * ds(4) + fd.avg(p.v) * dS(4))).warnings


@pytest.mark.parallel(2)
def test_two_ranks_read_alike():
    test_a_flux_from_an_arbitrary_side_is_not_trusted_and_one_from_a_region_is()
    test_a_label_that_a_measure_sees_only_a_part_of_gets_a_warning()


def test_a_threshold_on_the_facets_is_not_trusted_and_a_dg0_function_is():
    def k(inside):
        return fd.conditional(fd.SpatialCoordinate(inside.function_space().mesh())[0] < 0.5, 1, 5)

    rounded = interface(lambda flux, inside: 2 * fd.avg(inside * k(inside) * flux))
    assert not rounded.error.trusted and "Rounding picks the branch" in rounded.warnings[0]
    sided = interface(
        lambda flux, inside: 2 * fd.avg(inside * inside.copy(True).interpolate(k(inside)) * flux)
    )
    assert sided.converged and sided.corrected_goal == approx(1 / 8, abs=1e-6)


def test_a_condition_may_select_a_part_of_the_boundary():
    """The threshold is a vertex, the middle of a facet, the side x = 0, and the side x = 1."""
    p, threshold = parts(fd.UnitSquareMesh(2, 2)), fd.Constant(0.0)
    goal = Goal(final=fd.conditional(p.x < threshold, 1, 0) * p.u * ds)
    for value in (0.5, 0.25, 0.0, 1 - 1e-14, 1.0):
        threshold.assign(value)
        warnings = gark_fem.solve(heat(p, goal=goal, dt=1)).warnings
        assert any("Rounding picks the branch" in each for each in warnings) == (value == 1)
