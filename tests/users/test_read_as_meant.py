"""Input that could be misread is read as it was meant, or is named as the cause."""

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import ode
from firedrake import dx
from pytest import approx
from scipy.interpolate import interp1d
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, InputError


def test_a_tolerance_that_stops_only_the_reference_is_noticed():
    p = parts(fd.UnitIntervalMesh(8))
    physics = {"diffusion": -(1 + p.u**2) * p.u.dx(0) * p.v.dx(0) * dx}
    small = {
        "initial": 1e-5 * p.x,
        "goal": Goal(final=p.x * p.u * dx),
        "t_span": (0, 0.1),
        "dt": 0.025,
    }
    problem = heat(p, physics=physics, **small)
    loose = {"solver_parameters": {"snes_atol": 2e-8}}
    assert gark_fem.solve(problem, **loose).goal == approx(gark_fem.solve(problem).goal, rel=1e-6)
    result = gark_fem.estimate(problem, **loose)
    assert "Inexact solves" in " ".join(result.error.verdict.doubts)
    assert "snes_atol" in result.warnings[0]


def test_a_solver_that_cannot_be_transposed_gives_the_gradient():
    p, wind = parts(), fd.Constant(1.0)
    problem = heat(
        p, -wind * p.u.dx(0) * p.v * dx, implicit=["diffusion", "extra"], parameters={"wind": wind}
    )
    sweeps = {"ksp_type": "preonly", "pc_type": "sor", "pc_sor_its": 2000}
    found, right = (gark_fem.gradient(problem, solver_parameters=k) for k in (sweeps, {}))
    assert found.parameters["wind"].dual == approx(right.parameters["wind"].dual)


def test_coincident_nodes_get_a_warning():
    points, cells = np.array([[0.0], [0.5], [0.5 + 1e-12], [1.0]]), [[0, 1], [2, 3]]
    mesh = fd.Mesh(fd.mesh.plex_from_cell_list(1, cells, points, fd.COMM_WORLD))
    assert "2 coincident nodes" in gark_fem.solve(heat(parts(mesh))).warnings[0]


@pytest.mark.parametrize(("name", "time", "warns"), [("u_old", 7, 1), ("f", 0.25, 1), ("f", 7, 0)])
def test_the_old_state_of_a_step_by_hand_gets_a_warning(name, time, warns):
    p = parts()
    old = fd.Function(p.V, name=name).assign(1)
    warnings = gark_fem.solve(heat(p, -(p.u - old) / fd.Constant(time) * p.v * dx)).warnings
    assert sum("written by hand" in each for each in warnings) == warns


def test_a_condition_that_later_ones_override_gets_a_warning():
    p = parts(fd.UnitSquareMesh(2, 2))

    def warned(*conditions):
        bcs = [fd.DirichletBC(p.V, *each) for each in conditions]
        return [k for k in gark_fem.solve(heat(p, bcs=bcs)).warnings if "no effect" in k]

    (warning,) = warned((1, 3), (0, 1), (1, "on_boundary"))
    assert "bcs[1]" in warning
    assert not warned((1, "on_boundary"), (0, 1))


def test_like_without_a_mesh_says_which_mesh_to_give():
    def make_problem(mesh):
        return heat(parts(mesh))

    first = gark_fem.solve(make_problem, mesh=fd.UnitIntervalMesh(4))
    with pytest.raises(InputError, match="give the mesh that the earlier job started from"):
        gark_fem.solve(make_problem, like=first)


def test_a_function_that_keeps_a_state_is_refused():
    latch = {"on": True}

    def thermostat(t, y):
        latch["on"] = y[0].real < 0.9 or (latch["on"] and y[0].real <= 1.1)
        return 2.0 * latch["on"] - y

    with pytest.raises(InputError, match="'rate' gave two answers for the same arguments"):
        gark_fem.solve(ode(thermostat, 0.0, dt=0.05))


def test_a_root_at_zero_and_data_past_the_end_are_named_as_the_cause():
    p = parts()
    drag = heat(p, (1 - fd.sqrt(p.u**2) * p.u) * p.v * dx, implicit=["extra"], initial=0, dt=0.01)
    with pytest.raises(gark_fem.NumericalError, match="Jacobian of the physics 'extra' is not fin"):
        gark_fem.solve(drag)
    feed = interp1d([0, 0.5, 1], [0, 1, 0])
    with pytest.raises(InputError, match=r"undefined past the end time 1.*ars222"):
        gark_fem.solve(problem := ode(lambda t, y: [feed(t)], 0.0))
    assert gark_fem.solve(problem, method="ars222").goal == approx(0.5)


@pytest.mark.parallel(2)
def test_two_ranks_read_alike():
    test_a_condition_that_later_ones_override_gets_a_warning()


@pytest.mark.parametrize(
    "reading", [lambda f: gark_fem.Maximum(f, fd.dS), lambda f: gark_fem.PointValue(f, 0.5)]
)
@pytest.mark.parametrize("side", [lambda f: f("+"), fd.avg])
def test_a_side_of_a_facet_in_a_pointwise_reading_is_refused(reading, side):
    p = parts()
    with pytest.raises(InputError, match="with a side of a facet"):
        gark_fem.solve(heat(p, goal=Goal(final=reading(-side(p.u.dx(0))))))
