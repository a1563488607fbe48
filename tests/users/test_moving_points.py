"""A source or a probe is read where it is at each time."""

import math

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx
from pytest import approx
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, InputError, PointValue, TimeSeries


@pytest.mark.parametrize("path", ["formula", "series"])
def test_a_source_and_a_probe_move(path):
    """Without transport, the first moment is the mean position of the source."""
    p = parts()
    place = 0.2 + 0.6 * p.t if path == "formula" else TimeSeries(p.t, [0, 1], [0.2, 0.8])
    given = {"implicit": [], "goal": Goal(final=p.x * p.u * dx), "initial": 0}
    source = heat(p, physics={"laser": PointValue(p.v, [place])}, **given)
    assert gark_fem.solve(source, method="radau5").goal == approx(0.5)
    probe = heat(
        p, physics={"growth": p.v * dx}, implicit=[], goal=Goal(running=PointValue(p.u, place))
    )
    assert gark_fem.solve(probe, method="radau5").goal == approx(1 + 0.5 + 0.5)


def test_a_point_reads_a_formula_in_x_at_its_own_place():
    """The slit and the bell are far narrower than a cell."""
    p = parts()
    slit = PointValue(p.u * fd.conditional(abs(p.x - 0.436) < 0.004, 1, 0), [p.t])
    passing = heat(p, initial=1, goal=Goal(running=slit), jumps=[0.432, 0.44])
    assert gark_fem.solve(passing, method="gauss4").goal == approx(0.008)
    place = fd.Constant(0.41)
    bell = PointValue(p.u * fd.exp(-(((p.x - 0.4) / 0.01) ** 2)), [place])
    found = gark_fem.gradient(heat(p, initial=1, goal=Goal(final=bell), parameters={"at": place}))
    assert (found.goal, found.parameters["at"].dual) == approx((1 / math.e, -200 / math.e))


def test_a_probe_may_end_on_the_boundary_and_be_outside_while_it_is_not_read():
    """Here u = x (1 + t). The default method reads past the end time."""
    p, speed = parts(), fd.Constant(2.0)
    given = {"physics": {"growth": p.x * p.v * dx}, "implicit": [], "initial": p.x}
    result = gark_fem.estimate(heat(p, goal=Goal(running=PointValue(p.u, p.t)), **given))
    assert abs(result.corrected_goal - 5 / 6) < result.error.error_bar
    passing = Goal(running=PointValue(p.u, speed * p.t - 0.5), window=(0.25, 0.75))
    found = gark_fem.gradient(
        heat(p, goal=passing, parameters={"speed": speed}, **given), method="radau5"
    )
    assert (found.goal, found.parameters["speed"].dual) == approx((19 / 48, 37 / 96))


def test_a_moving_source_converges_and_has_a_derivative_by_its_speed():
    """The first cosine of the state obeys a' = −π² a + cos π(0.2 + speed · t)."""
    p, speed, rate = parts(fd.UnitIntervalMesh(5), 2), fd.Constant(0.6), math.pi**2

    def exact(speed):
        z = rate + 1j * math.pi * speed
        return (np.exp(0.2j * math.pi - rate) * np.expm1(z) / z).real

    source, goal = PointValue(p.v, [0.2 + speed * p.t]), Goal(final=fd.cos(fd.pi * p.x) * p.u * dx)
    problem = heat(p, source, initial=0, goal=goal, parameters={"speed": speed})
    result = gark_fem.converge(problem, 1e-4)
    assert result.converged and abs(result.corrected_goal - exact(0.6)) < result.error.error_bar
    slope = gark_fem.gradient(problem, dt=0.01).parameters["speed"].dual
    assert slope == approx((exact(0.6 + 1e-6) - exact(0.6 - 1e-6)) / 2e-6, rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {"extra": PointValue(p.v, [2 * p.t])}, r"at t = 0\.\d+, which lies outside"),
        (lambda p: {"extra": PointValue(p.v, [p.x])}, "depends on the position"),
        (lambda p: {"extra": PointValue(p.v, [p.u])}, "or on a field"),
        (lambda p: {"jumps": [0.5 + p.t]}, "`jumps` must hold fixed numbers"),
        (lambda p: {"extra": gark_fem.Dt(p.u) * p.v * dx}, "Problem.from_residual"),
    ],
)
def test_an_expression_that_would_be_frozen_is_refused(change, message):
    p = parts()
    with pytest.raises(InputError, match=message):
        gark_fem.solve(heat(p, **change(p)))


@pytest.mark.parallel(2)
def test_two_ranks_read_alike():
    test_a_source_and_a_probe_move("formula")
