"""Point sources and sinks."""

import firedrake as fd
import pytest
from goals import cases
from pytest import approx

import gark_fem
from gark_fem import Goal, InputError, PointValue, SteadyProblem


def total_of(point):
    def arguments(u, v, t, x):
        return {"physics": {"well": PointValue(2 * t * v, point)}, "goal": Goal(final=u * fd.dx)}

    return gark_fem.solve(cases.heat(cases.square(), arguments)).goal


@pytest.mark.parallel([1, 2])
def test_a_point_on_a_facet_or_a_vertex_counts_once():
    """The vertices of a diagonal include one between the ranks."""
    for point in [(0.3, 0.5), (0.0, 0.1), *((k / 4, k / 4) for k in range(5))]:
        assert total_of(point) == approx(1, abs=1e-12)
    with pytest.raises(InputError, match=r"physics 'well' is at the point .* outside the mesh"):
        total_of((0.5, 1.01))


def test_a_sink_that_reads_the_state_on_a_rod():
    """A unit flux leaves at 0.37 with the rate u³ / 8, so u is 2 from there on."""
    V = fd.FunctionSpace(cases.rod(), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    physics = {
        "diffusion": -u.dx(0) * v.dx(0) * fd.dx + v * fd.ds(1),
        "sink": PointValue(-(u**3) / 8 * v, 0.37),
    }
    problem = SteadyProblem(u, physics=physics, initial=1, goal=Goal(final=u * fd.dx))
    result = gark_fem.adapt(problem, 1e-4)
    assert result.converged
    assert result.goal == approx(2 + 0.37**2 / 2, abs=1e-4)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("unit", "length"), [(1.0, 20), (1e9, 20), (1.0, 80)])
def test_the_kink_of_a_source_may_lie_in_another_field(unit, length):
    """A rail on an elastic bed, Δ²w + 4w = 8δ, has w = 1 and the moment 2 under the wheel."""
    V = fd.FunctionSpace(fd.IntervalMesh(10, length), "CG", 1)
    state, scale = fd.Function(V * V), fd.Constant(unit)
    (w, moment), (a, b), wheel = fd.split(state), fd.TestFunctions(V * V), length * 0.5025
    moment = moment / scale
    beam = -moment.dx(0) * a.dx(0) - 4 * w * a + moment * b - w.dx(0) * b.dx(0)
    problem = SteadyProblem(
        state,
        physics={"beam": beam * fd.dx, "wheel": PointValue(8 * a, wheel)},
        goal={k: Goal(final=PointValue(f, wheel)) for k, f in [("w", w), ("moment", moment)]},
    )
    result = gark_fem.converge(problem, rtol=0.005)
    assert result.converged
    for name, exact in [("w", 1), ("moment", 2)]:
        error = result.errors[name]
        assert result.goals[name] + error.extrapolated == approx(exact, abs=error.error_bar + 1e-7)


def test_the_value_at_a_source_has_no_limit():
    result = gark_fem.converge(cases.well, 0.1, settings={"probe": 0})
    assert not result.converged and len(result.cycles) == 1
    assert "'probe' has no limit" in result.outlook
    assert result.errors["total"].trusted and not result.errors["probe"].trusted
    assert "no limit" in gark_fem.solve(cases.well, settings={"probe": 0}).warnings[0]


def test_a_cofunction_is_taken_if_it_is_made_again_on_each_mesh():
    result = gark_fem.estimate(cases.well, settings={"how": "cofunction"}, calibrate=False)
    assert (result.goals["total"], result.reference_goals["total"]) == approx((1, 1), abs=1e-12)
    with pytest.raises(InputError, match=r"PointValue\(strength"):
        gark_fem.solve(cases.well.make_problem(cases.square(), how="cofunction"))


def test_a_source_needs_the_test_function():
    def arguments(u, v, t, x):
        return {"physics": {"well": PointValue(2 * t, 0.5)}, "goal": Goal(final=u * fd.dx)}

    with pytest.raises(InputError, match="must contain the test function"):
        gark_fem.solve(cases.heat(cases.rod(), arguments))


CONDUCTIVITIES = {
    "<": lambda x, V: fd.conditional(x < 0.5, 4, 1),
    "<=": lambda x, V: fd.conditional(x <= 0.5, 4, 1),
    ">": lambda x, V: fd.conditional(x > 0.5, 1, 4),
    "sign": lambda x, V: 2.5 - 1.5 * fd.sign(x - 0.5),
    "quotient": lambda x, V: 2.5 - 1.5 * abs(x - 0.5) / (x - 0.5),
    "level set": lambda x, V: fd.conditional(fd.Function(V).interpolate(x - 0.5) <= 0, 4, 1),
}


def wall(mesh, conductivity, readings):
    """Return some readings of two layers that carry the flux 1.6, with 0.8 at their interface."""
    V, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)[0]
    u, v, k = fd.Function(V), fd.TestFunction(V), CONDUCTIVITIES[conductivity](x, V)
    problem = SteadyProblem(
        u,
        physics={"conduction": -k * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx},
        bcs=[fd.DirichletBC(V, 1, 1), fd.DirichletBC(V, 0, 2)],
        goal={str(n): Goal(final=each) for n, each in enumerate(readings(u, k, x))},
    )
    return list(gark_fem.solve(problem).goals.values())


@pytest.mark.parametrize("conductivity", CONDUCTIVITIES)
def test_a_flux_on_an_interface_takes_all_from_one_side(conductivity):
    def readings(u, k, x):
        return [PointValue(-k * u.dx(0), 0.5 + shift) for shift in (0, -1e-16, 1e-13, -1e-8)]

    assert wall(fd.UnitIntervalMesh(10), conductivity, readings) == approx([1.6] * 4)


@pytest.mark.parallel([1, 2])
def test_the_side_of_a_point_is_the_same_on_facets_vertices_and_the_boundary():
    def readings(u, k, x):
        return [PointValue(k * (u - u.dx(0)), (0.5, y)) for y in (0, 0.37, 0.5, 1)]

    assert wall(fd.UnitSquareMesh(4, 4), "<=", readings) == approx([2.4] * 4, abs=1e-12)


@pytest.mark.parametrize("cells", [3, 4])
def test_a_source_is_decided_on_one_side_and_inside_the_domain(cells):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(cells), "CG", 1)
    u, v, (x,) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    strength = fd.conditional(fd.And(x > 0, x < 1), fd.conditional(x <= 0.5, 1, 10), 1000)
    physics = {f"at {at}": PointValue(strength * v, at) for at in (0, 0.5, 1)}
    problem = SteadyProblem(
        u, physics=physics | {"loss": -u * v * fd.dx}, goal=Goal(final=u * fd.dx)
    )
    assert gark_fem.solve(problem).goal == approx(21)


def test_a_condition_in_a_sharp_corner_is_decided_inside():
    points = [[0.0, 0.0], [1.0, 0.0], [1.0, 0.1]]
    mesh = fd.Mesh(fd.mesh.plex_from_cell_list(2, [[0, 1, 2]], points, fd.COMM_WORLD))
    V, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v = fd.Function(V), fd.TestFunction(V)
    goal = Goal(final=PointValue(fd.sign(x[1]) * u, (0, 0)))
    problem = SteadyProblem(u, physics={"fit": (1 - u) * v * fd.dx}, goal=goal)
    assert gark_fem.solve(problem).goal == approx(1)


def test_a_slope_that_jumps_is_read_on_the_side_of_larger_coordinates():
    def readings(u, k, x):
        return [PointValue(-u.dx(0), (0.5, y)) for y in (0, 0.37, 0.5, 1)]

    assert wall(fd.UnitSquareMesh(4, 4), "<", readings) == approx([1.6] * 4)
