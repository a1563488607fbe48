"""Equations that are written as F = 0 with time derivatives."""

import math

import firedrake as fd
import irksome
import numpy as np
import pytest
from firedrake import dx
from pytest import approx
from users.heat import parts

import gark_fem
from gark_fem import Dt, Goal, InputError, Problem


def solved(p, residual, **changes):
    given = {"initial": 1, "goal": Goal(final=p.u * dx), "t_span": (0, 1), "dt": 0.05}
    problem = Problem.from_residual(residual, p.u, p.t, **given | changes)
    return gark_fem.solve(problem, method="radau5").goal


@pytest.mark.parametrize("dt", [Dt, irksome.Dt])
@pytest.mark.parametrize(
    ("integrand", "exact"),
    [
        (lambda dt, u, t: 2 * dt(u) + u, math.exp(-1 / 2)),
        (lambda dt, u, t: dt(u**2) - 3, 2.0),
        (lambda dt, u, t: (1 + t) * dt(u) + 2 * u, 1 / 4),
        (lambda dt, u, t: dt((1 + t) * u) + 2 * u, 1 / 8),
        (lambda dt, u, t: dt(u) - dt(fd.conditional(t > 0.43, 1, 0)), 2.0),
        (lambda dt, u, t: dt(u) - dt(fd.sin(t)) + u - 1 - fd.sin(t), 1 + math.sin(1)),
    ],
)
def test_what_dt_acts_on_is_stored(dt, integrand, exact):
    p = parts()
    assert solved(p, integrand(dt, p.u, p.t) * p.v * dx) == approx(exact, rel=1e-7)


def test_a_steep_tanh_may_be_a_factor():
    """The factor is 1 until the time 1/2, and 3 from then on."""
    p = parts()
    factor = 2 + fd.tanh((p.t - 0.5) / 1e-3)
    times = np.r_[np.linspace(0, 0.49, 5), np.linspace(0.491, 0.509, 37), np.linspace(0.51, 1, 5)]
    problem = Problem.from_residual(
        (factor * Dt(p.u) - 1) * p.v * dx, p.u, p.t, goal=Goal(final=p.u * dx), t_span=(0, 1), dt=1
    )
    assert gark_fem.solve(problem, method="radau5", times=times).goal == approx(2 / 3, abs=1e-3)


@pytest.mark.parametrize("place", ["factor", "data"])
def test_a_change_between_all_samples_of_its_slope_is_noticed(place):
    """The ramp goes from 1 to 3. It is harmless if it is long, or if steps end at its ends."""
    p, start, width = parts(), 0.4337, fd.Constant(1.0)
    ramp = 1 + 2 * fd.max_value(0, fd.min_value(1, (p.t - start) / width))
    residual = (ramp * Dt(p.u) - 1 if place == "factor" else Dt(p.u) - Dt(ramp)) * p.v * dx
    given = {"initial": 1, "goal": Goal(final=p.u * dx), "t_span": (0, 1), "dt": 0.1}
    for w, jumps in [(1e-6, []), (1e-6, [start, start + 1e-6]), (0.3, [])]:
        width.assign(w)
        exact = 1 + start + w * math.log(3) / 2 + (1 - start - w) / 3 if place == "factor" else 3
        result = gark_fem.estimate(Problem.from_residual(residual, p.u, p.t, jumps=jumps, **given))
        if w < 0.1 and not jumps:
            assert not result.error.trusted
            assert any(
                "shorter than the steps near t = 0.45" in str(k)
                for k in result.error.verdict.doubts
            )
        else:
            assert abs(result.corrected_goal - exact) <= result.error.error_bar + 1e-9 < 0.5


@pytest.mark.parametrize(
    ("integrand", "exact"),
    [
        (lambda at, p: at(1 + p.x) * Dt(p.u) + (1 + p.x) * p.u, 1 / math.e),
        (lambda at, p: Dt(p.u) + at(p.t * p.x), 3 / 4),
        (lambda at, p: Dt(p.u - at(p.t * p.x)), 3 / 2),
        (lambda at, p: Dt(p.u) - Dt(at(p.t * p.x)), 3 / 2),
        (lambda at, p: Dt(p.u) - Dt(p.t * at(p.x)), 3 / 2),
        (lambda at, p: at(1 + p.t) * Dt(p.u) + p.u, None),
        (lambda at, p: Dt(p.u) + at(Dt(p.u)) + p.u, None),
    ],
)
def test_interpolate_works_beside_dt_or_is_refused(integrand, exact):
    p = parts()
    residual = integrand(lambda f: fd.interpolate(f, p.V), p) * p.v * dx
    if exact is None:
        with pytest.raises(InputError, match="`interpolate` or another operator holds"):
            solved(p, residual)
    else:
        assert solved(p, residual) == approx(exact, rel=1e-6)


def test_a_manufactured_source_may_be_written_with_diff():
    p = parts()
    p.t = irksome.MeshConstant(p.mesh).Constant(0.0)
    residual = (irksome.Dt(p.u) - fd.diff(fd.sin(p.t), p.t)) * p.v * dx
    assert solved(p, residual) == approx(1 + math.sin(1))


def test_named_terms_become_physics_and_a_field_without_dt_is_algebraic():
    """Here w = −u'' and u' = −w / 10, so the first cosine decays at the rate π² / 10."""
    p = parts(fd.UnitIntervalMesh(8), 2)
    state = fd.Function(p.V * p.V)
    (u, w), (v, q) = fd.split(state), fd.TestFunctions(p.V * p.V)
    terms = {
        "storage": irksome.Dt(u) * v * dx,
        "flow": w / 10 * v * dx,
        "potential": (w * q - u.dx(0) * q.dx(0)) * dx,
    }
    wave = fd.cos(fd.pi * p.x)
    given = {
        "initial": [wave, 0],
        "goal": Goal(final=2 * wave * u * dx),
        "t_span": (0, 1),
        "dt": 0.1,
    }
    result = gark_fem.estimate(Problem.from_residual(terms, state, p.t, **given))
    assert list(result.error.time) == ["flow", "potential"]
    assert abs(result.corrected_goal - math.exp(-(math.pi**2) / 10)) < result.error.error_bar < 1e-3


@pytest.mark.parametrize(
    ("integrand", "message"),
    [
        (lambda u, t: (1 + u**2) * Dt(u) + u, "factor that depends on the state"),
        (lambda u, t: Dt(u) ** 2 + u, "factor that depends"),
        (lambda u, t: irksome.Dt(u, 2) + u, "second derivative"),
        (lambda u, t: fd.conditional(t < 0.5, 1, 2) * Dt(u) + u, "switches in time"),
        (lambda u, t: u, "no Dt of the state"),
    ],
)
def test_what_has_no_mass_form_is_refused(integrand, message):
    p = parts()
    with pytest.raises(InputError, match=message):
        solved(p, integrand(p.u, p.t) * p.v * dx)


def test_dt_in_a_goal_and_a_factor_that_starts_at_zero_are_explained():
    p = parts()
    with pytest.raises(InputError, match="make it a field w of its own"):
        solved(p, (Dt(p.u) + p.u) * p.v * dx, goal=Goal(final=Dt(p.u) * dx))
    with pytest.raises(InputError, match="factor of Dt, is zero at t = 0"):
        solved(p, (p.t * Dt(p.u) + p.u - 1 - p.t) * p.v * dx)


def test_the_initial_data_of_one_field_may_be_a_list():
    p = parts()
    assert solved(p, (2 * Dt(p.u) + p.u) * p.v * dx, initial=[2]) == approx(2 * math.exp(-1 / 2))


@pytest.mark.parametrize(
    "use",
    [
        lambda p, rate: p.u.interpolate(rate),
        lambda p, rate: fd.assemble(rate * dx(p.mesh)),
        lambda p, rate: solved(p, Dt(p.u) * p.v * dx, bcs=fd.DirichletBC(p.V, rate, 1)),
        lambda p, rate: solved(p, Dt(p.u) * p.v * dx, initial=rate),
        lambda p, rate: solved(p, Dt(p.u) * p.v * dx, initial=irksome.Dt(p.t * p.x)),
        lambda p, rate: solved(
            p, Dt(p.u) * p.v * dx, goal=Goal(final=gark_fem.PointValue(p.u, [rate]))
        ),
    ],
)
def test_dt_outside_a_residual_is_never_evaluated(use):
    p = parts()
    with pytest.raises(InputError, match="holds a time derivative Dt"):
        use(p, Dt(p.t))
