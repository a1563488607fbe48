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
