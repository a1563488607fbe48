"""Parameters from measurements, against SciPy's fit of the exact solution."""

import csv
import json

import firedrake as fd
import numpy as np
import pytest
from decisions.cases import bar, product, reactions
from pytest import approx
from scipy.optimize import brentq, least_squares

import gark_fem
from gark_fem import Crossing, Goal, InputError, OdeGoal, OdeProblem, PointValue, Profile
from gark_fem.decisions.remainder import NotQuadratic, Stranded

TIMES = np.linspace(0.2, 3, 12)
NOISE = 0.02 * np.random.default_rng(3).normal(size=len(TIMES))


def measuring(values, a=3.0, b=0.2, sigma=None, at=TIMES, **more):
    goal = OdeGoal(value=lambda t, y: y[1], at=at, measured=values, sigma=sigma)
    return reactions(goal, a, b, **more)


def exact_fit(misfits, start):
    found = least_squares(misfits, start, "cs", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    return found.x, np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal()), found.fun


def assert_holds(result, exact):
    assert result.converged
    for found, value in zip(result.parameters.values(), exact, strict=True):
        assert found.trusted and abs(found.value - value) <= found.error_bar + 1e-14 * value


def test_noisy_data_with_gaps_gives_the_exact_fit_and_its_standard_errors():
    data, kept = list(product(TIMES) + NOISE), np.arange(12) % 5 != 1
    data[1], data[6], data[11] = None, np.nan, ""
    values = (product(TIMES) + NOISE)[kept]
    exact, spreads, misfits = exact_fit(lambda p: product(TIMES[kept], *p) - values, [2, 0.5])
    result = gark_fem.fit(measuring(data), "a,b", 1e-4)
    assert_holds(result, exact)
    errors = [each.standard_error for each in result.parameters.values()]
    assert errors == approx(spreads * np.linalg.norm(misfits) / np.sqrt(7), rel=1e-2)
    assert result.measurements["goal"].fitted == approx(product(TIMES, *exact), abs=1e-4)
    for cycle in result.cycles:
        for name, value in zip("ab", exact, strict=True):
            budget = cycle.errors[name]
            miss = abs(cycle.goals[name] + budget.extrapolated - value)
            assert miss <= budget.error_bar or not budget.trusted


def test_without_a_tolerance_the_bars_are_a_tenth_of_the_standard_errors():
    sigma = np.linspace(1e-4, 3e-4, 12)
    data = product(TIMES) + NOISE * sigma / 0.02
    exact, spreads, _ = exact_fit(lambda p: (product(TIMES, *p) - data) / sigma, [2, 0.5])
    result = gark_fem.fit(measuring(data, sigma=sigma), ["a", "b"])
    assert_holds(result, exact)
    for found, spread in zip(result.parameters.values(), spreads, strict=True):
        assert found.standard_error == approx(spread, rel=0.02)
        assert found.error_bar <= found.standard_error / 10
    assert not result.warnings


@pytest.mark.parametrize(
    ("rate", "noise", "dt", "rtol"),
    [(6, 0.02, 0.5, 0.1), (7, 0.08, 0.25, None), (5, 0.03, 0.25, 1e-3)],
)
def test_steps_that_miss_the_rate_spoil_neither_kind_of_error(rate, noise, dt, rtol):
    times = np.array([0.5, 1, 2, 3, 5, 8])
    data = -2 * np.expm1(-rate * times) + noise * np.random.default_rng(1).normal(size=6)
    exact, spreads, misfits = exact_fit(
        lambda p: p[1] * (1 - np.exp(-p[0] * times)) - data, [rate, 2]
    )
    problem = OdeProblem(
        physics={"lag": lambda t, y, k, a: k * (a - y)},
        implicit=["lag"],
        initial=[0.0],
        parameters={"k": 3.0, "a": 1.5},
        goal=OdeGoal(value=lambda t, y: y[0], at=times, measured=data),
        t_span=(0, 8),
        dt=dt,
    )
    assert_holds(result := gark_fem.fit(problem, "k,a", rtol=rtol), exact)
    errors = [each.standard_error for each in result.parameters.values()]
    assert errors == approx(spreads * np.linalg.norm(misfits) / 2, rel=0.05)


@pytest.mark.parametrize(("start", "unit"), [(1e8, 1.0), (0.0, 1e-13), (0.0, 1e23)])
def test_a_parameter_whose_size_is_no_guide_to_its_effect(start, unit):
    problem = measuring(product(TIMES), a=start, b=0.5)
    problem.physics.update(
        first=lambda t, y, a: np.array([-1, 1]) * (1 + (a - start) / unit) * y[0]
    )
    assert_holds(gark_fem.fit(problem, "a", 1e-3 * unit), [start + unit])


def test_a_misfit_that_sigma_does_not_explain_gets_a_warning():
    result = gark_fem.fit(measuring(product(TIMES) + NOISE, sigma=1e-3), "a,b", 0.1)
    assert "standard errors are too small" in " ".join(result.warnings)


def test_a_dae_gets_a_method_that_suits_it():
    problem = OdeProblem(
        physics={"all": lambda t, y, k: [-y[1], k * y[0] - y[1] - y[1] ** 3 + (k * y[0]) ** 3]},
        mass=[1, 0],
        initial=[1.0, 1.0],
        parameters={"k": 1.0},
        goal=OdeGoal(value=lambda t, y: y[0], at=[0.5, 1], measured=np.exp([-0.75, -1.5])),
        t_span=(0, 1),
        dt=0.25,
    )
    assert_holds(gark_fem.fit(problem, "k", 1e-2), [1.5])


def test_an_active_bound():
    data = product(TIMES)
    (b,), _, _ = exact_fit(lambda p: product(TIMES, 1.5, *p) - data, [0.5])
    result = gark_fem.fit(measuring(data), {"a": (0, 1.5), "b": None}, 1e-5)
    assert_holds(result, [1.5, b])
    assert result.parameters["a"].bound == "upper" and "upper bound" in str(result)


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    """Only the sum of a and c has an effect, and d has none."""
    problem = measuring(product(TIMES), a=1.0)
    problem.physics.update(first=lambda t, y, a, c, d: np.array([-1, 1]) * (a + c + 0 * d) * y[0])
    problem.parameters.update(c=0.3, d=1.0)
    result = gark_fem.fit(problem, "a,b,c,d", 1e-3)
    found = result.parameters
    assert not result.converged and "do not fix a, c, d" in result.outlook
    assert [each.trusted for each in found.values()] == [False, True, False, False]
    assert abs(found["b"].value - 0.5) <= found["b"].error_bar
    assert found["a"].standard_error is None


def test_a_parameter_that_only_the_first_steps_hide_is_fitted():
    """An explicit step of second order has no derivative by tau where dt = tau."""
    times, base = np.linspace(1, 100, 30), 101325
    excess = 5 * np.exp(-times / 30) + 0.01 * np.random.default_rng(1).normal(size=30)
    (size, tau), _, _ = exact_fit(lambda p: p[0] * np.exp(-times / p[1]) - excess, [5, 30])
    problem = OdeProblem(
        physics={"leak": lambda t, y, tau: (base - y) / tau},
        initial=lambda start: [start],
        parameters={"start": base + 3.0, "tau": 10.0},
        goal=OdeGoal(value=lambda t, y: y[0], at=times, measured=base + excess),
        t_span=(0, 100),
        dt=10,
    )
    assert_holds(gark_fem.fit(problem, "start,tau"), [base + size, tau])


def test_a_measured_time_beside_a_curve():
    half = OdeGoal(time_of=Crossing(lambda t, y: y[0], 0.5), measured=np.log(2) / 2, sigma=0.01)
    late = OdeGoal(
        value=lambda t, y: y[1], at=[2, 3], measured=product(np.array([2, 3])), sigma=0.1
    )
    assert_holds(
        gark_fem.fit(reactions({"half": half, "late": late}, 1.0, 0.3), "a,b", 1e-4), [2, 0.5]
    )


@pytest.mark.parallel([1, 2])
def test_a_curve_and_a_profile_of_a_pde():
    times, places = np.array([0.2, 0.5, 0.9]), np.array([0.2, 0.45])

    def goals(u, p):
        shape = 2 * np.exp(-1.5) * np.sin(np.pi * places)
        return {
            "probe": Goal(value=PointValue(u, 0.5), at=times, measured=2 * np.exp(-1.5 * times)),
            "shape": Goal(final=Profile(u, places), measured=shape),
        }

    result = gark_fem.fit(**bar(goals), vary="k,amount", tol=2e-3)
    assert_holds(result, [1.5, 2.0])
    assert abs(result.errors["k"].space["conduction"]) > 1e-4


def test_a_fit_is_saved_resumed_and_reported(tmp_path):
    problem = measuring(product(TIMES) + NOISE)
    whole = gark_fem.fit(problem, "a=0:9,b", 1e-3)
    first = gark_fem.fit(problem, "a=0:9,b", 1e-3, max_cycles=1, out=tmp_path)
    assert not first.converged and gark_fem.load(tmp_path).to_dict() == first.to_dict()
    with pytest.raises(InputError, match="`measured`"):
        gark_fem.fit(measuring(product(TIMES)), "a=0:9,b", 1e-3, out=tmp_path, resume=True)
    result = gark_fem.fit(problem, "a=0:9,b", 1e-3, out=tmp_path, resume=True)
    assert result.parameters == whole.parameters
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["parameters"]["a"]["standard_error"] == result.parameters["a"].standard_error
    rows = list(csv.DictReader((tmp_path / "tables/fit.csv").open()))
    assert [float(row["measured"]) for row in rows] == approx(product(TIMES) + NOISE)
    page = (tmp_path / "report.html").read_text()
    assert "with a standard error of" in page and (tmp_path / "figures/fit-3.pdf").exists()


DATA = product(TIMES)


@pytest.mark.parametrize(
    ("problem", "vary", "message"),
    [
        (measuring(DATA[:-2]), "a", r"12 time\(s\) and 10 measurement\(s\), so row 10"),
        (measuring([*DATA[:-1], "0,3"]), "a", "In row 11 .* decimal mark"),
        (measuring([np.inf, *DATA[1:]]), "a", "In row 0"),
        (measuring(DATA, at=TIMES + 0.1), "a", "in row 11, which lies outside"),
        (measuring(DATA, at=[np.nan, *TIMES[1:]]), "a", "In row 0 .* the time"),
        (measuring(DATA, sigma=np.arange(12)), "a", "In row 0 .* sigma must be positive"),
        (measuring(np.nan * DATA), "a", "All measurements"),
        (measuring(None), "a", "No goal has measurements"),
        (measuring([0.3], at=[1.0]), "a,b", "too few"),
        (measuring(DATA), "a,c", "Unknown parameter 'c'"),
        (measuring(DATA), "a,a", "each once"),
        (measuring(DATA), "a=2:1", "two rising numbers"),
        (measuring(DATA), "a=0,5:2", "two rising numbers"),
    ],
)
def test_mistakes_are_refused(problem, vary, message):
    with pytest.raises(InputError, match=message):
        gark_fem.fit(problem, vary)


@pytest.mark.parametrize("fast", [0.3, 0.6])
def test_a_model_that_cannot_match_the_data_still_has_its_best_rate(fast):
    """The misfit takes about half of the curvature that Gauss and Newton expect."""
    times = np.linspace(0.1, 6, 15)
    data = fast * np.exp(-8 * times) + (1 - fast) * np.exp(-0.2 * times)
    exact, _, _ = exact_fit(lambda p: np.exp(-p * times) - data, [1.0])
    goal = OdeGoal(value=lambda t, y: y[0], at=times, measured=data)
    assert_holds(gark_fem.fit(reactions(goal, t_span=(0, 6)), "a", rtol=1e-4), exact)


def test_standard_errors_that_a_loose_tolerance_leaves_rough_are_called_that():
    data = product(TIMES) + NOISE / 1e6
    _, spreads, misfits = exact_fit(lambda p: product(TIMES, *p) - data, [2, 0.5])
    result = gark_fem.fit(measuring(data, 2.1, 0.45, dt=0.75), "a,b", rtol=0.2)
    assert result.parameters["a"].standard_error > spreads[0] * np.linalg.norm(misfits)
    assert "standard errors are rough" in result.warnings[0]


def test_a_parameter_on_its_bound_still_takes_a_degree_of_freedom():
    data = product(TIMES) + NOISE
    result = gark_fem.fit(measuring(data, 1.4, 0.45), "a=0:1.5,b", 1e-3)
    values = [each.value for each in result.parameters.values()]
    slopes = np.transpose([product(TIMES, *(values + 1e-30j * k)).imag / 1e-30 for k in np.eye(2)])
    variance = np.sum((product(TIMES, *values) - data) ** 2) / (len(TIMES) - 2)
    spreads = np.sqrt(variance * np.linalg.inv(slopes.T @ slopes).diagonal())
    assert [each.standard_error for each in result.parameters.values()] == approx(spreads, rel=0.01)


def test_an_exponent_that_long_steps_cannot_vary_is_fitted_on_shorter_ones():
    """A stage of the first step is negative, where y has only whole powers."""
    problem = OdeProblem(
        physics={"decay": lambda t, y, n: -0.8 * y**n},
        implicit=[],
        initial=[1.0],
        parameters={"n": 2.0},
        goal=OdeGoal(value=lambda t, y: y[0], at=[1.0, 3.0], measured=[2.6**-0.5, 5.8**-0.5]),
        t_span=(0, 3),
        dt=0.75,
    )
    assert_holds(gark_fem.fit(problem, "n", 1e-2), [3.0])


def test_a_search_goes_on_from_a_point_that_coarse_cells_leave_in_doubt():
    """The first guess lies on a ridge, beyond which a flux into a slab is fitted by a = ∞."""
    times, n = np.linspace(0.01, 1, 25), np.arange(1, 400)[:, None] * np.pi

    def warming(a, q):
        modes = np.cos(0.3 * n) / n**2 * np.exp(-a * n**2 * times)
        return q * (a * times + 1 / 3 - 0.255 - 2 * modes.sum(axis=0))

    data = warming(0.25, 40) + 0.02 * np.random.default_rng(0).normal(size=25)
    V = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    u, v, a, q = fd.Function(V), fd.TestFunction(V), fd.Constant(1.0), fd.Constant(20.0)
    problem = gark_fem.Problem(
        u,
        fd.Constant(0.0),
        physics={"conduction": -a * u.dx(0) * v.dx(0) * fd.dx, "flux": a * q * v * fd.ds(1)},
        implicit=["conduction", "flux"],
        initial=0,
        goal=Goal(value=PointValue(u, 0.3), at=times, measured=data, sigma=0.02),
        parameters={"a": a, "q": q},
        t_span=(0, 1),
        dt=0.125,
    )
    result = gark_fem.fit(problem, "a=0:,q", rtol=0.05)
    assert any(isinstance(k, NotQuadratic) for k in result.cycles[0].errors["a"].verdict.doubts)
    assert_holds(result, exact_fit(lambda p: warming(*p) - data, [0.25, 40])[0])


def test_a_best_point_at_infinity_strands_the_search():
    """The data is above all that the reaction can give."""
    result = gark_fem.fit(measuring(np.full(12, 1.5), b=0.0), "a=0:", max_cycles=1)
    assert any(isinstance(k, Stranded) for k in result.errors["a"].verdict.doubts)
    assert not result.converged and result.parameters["a"].error_bar == np.inf


@pytest.mark.parametrize("rtol", [0.05, 1e-3])
def test_the_curve_of_every_cycle_is_that_of_the_exact_fit(rtol):
    values = product(TIMES) + NOISE
    exact = exact_fit(lambda p: np.delete(product(TIMES, *p) - values, 2), [2, 0.5])[0]
    values[2] = np.nan
    result = gark_fem.fit(measuring(values, dt=0.6), "a,b", rtol=rtol)
    assert result.converged
    for cycle in filter(lambda k: k.errors["goal"].trusted, result.cycles):
        curve = cycle.curves["goal"]
        assert (abs(curve.corrected - product(TIMES, *exact)) <= curve.error_bars).all()
    assert result.measurements["goal"].fitted == approx(curve.corrected, abs=curve.error_bars.max())


@pytest.mark.parametrize(
    ("times", "values", "dt", "tol"),
    [
        ([0.14, 0.29, 0.37, 3.63, 5.3, 5.89], [0.97, 0.15, 0.62, 0.41, 0.63, 0.24], 1.0, None),
        ([0.32, 0.35, 0.59, 1.5, 4.51, 5.72], [0.31, 1.04, 0.54, 0.4, 0.41, 0.9], 0.5, 2.5e-3),
    ],
)
def test_a_misfit_that_leaves_a_third_of_the_curvature(times, values, dt, tol):
    t = np.array(times)
    exact = brentq(lambda k: (1 / (1 + k * t) - values) @ (t / (1 + k * t) ** 2), 0.05, 20)
    problem = OdeProblem(
        physics={"pairing": lambda t, y, k: -k * y**2},
        implicit=["pairing"],
        initial=[1.0],
        parameters={"k": 1.0},
        goal=OdeGoal(value=lambda t, y: y[0], at=t, measured=values),
        t_span=(0, 6),
        dt=dt,
    )
    assert_holds(gark_fem.fit(problem, "k=0:", tol), [exact])
