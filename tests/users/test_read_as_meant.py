"""Input that could be misread is read as it was meant, or is named as the cause."""

import math

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from adaptivity.cases import decay, ode
from firedrake import dS, ds, dx
from pytest import approx
from scipy.interpolate import interp1d
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, InputError, OdeGoal, PointValue, Problem, SteadyProblem, TimeSeries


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


@pytest.mark.parametrize("job", [gark_fem.gradient, gark_fem.verify])
@pytest.mark.parametrize(
    "change",
    [
        lambda p, k: {"extra": fd.conditional(p.t < k, 1, 0) * p.v * dx},
        lambda p, k: {"extra": fd.sign(p.x - k) * p.v * dx},
        lambda p, k: {"extra": abs(p.t - k) / (p.t - k) * p.v * dx},
        lambda p, k: {"extra": (p.t - k) / (fd.sqrt((p.t - k) ** 2) + 1e-30) * p.v * dx},
        lambda p, k: {"goal": Goal(running=PointValue(p.u.dx(0), [k * p.t]))},
        lambda p, k: {"initial": fd.conditional(fd.And(p.x > 0.1, p.x < k), 1, 0)},
        lambda p, k: {"extra": k * p.v * dx, "goal": Goal(running=p.u * dx, window=(0, k))},
    ],
)
def test_a_parameter_that_moves_a_jump_is_refused_by_name(job, change):
    p, edge = parts(), fd.Constant(0.3)
    with pytest.raises(InputError, match="'edge' moves a jump"):
        job(heat(p, **change(p, edge), parameters={"edge": edge}))


def test_a_parameter_that_moves_a_kink_or_scales_a_jump_has_its_derivative():
    """The heat that a half wave of the length `stop` adds is 2 · stop / π."""
    p, stop, power = parts(), fd.Constant(0.3), fd.Constant(1.0)
    wave = fd.conditional(p.t < stop, fd.sin(fd.pi * p.t / stop), 0)
    extra = (wave + fd.conditional(p.t < 0.3, power, 0)) * p.v * dx
    problem = heat(p, extra, jumps=[0.3], dt=0.02, parameters={"stop": stop, "power": power})
    found = gark_fem.gradient(problem, method="radau5").parameters
    assert (found["stop"].dual, found["power"].dual) == approx((2 / math.pi, 0.3))


def test_a_bump_whose_width_is_a_parameter_has_its_derivative():
    p, width = parts(fd.UnitIntervalMesh(10)), fd.Constant(0.3)
    bump = fd.conditional(abs(p.x - 0.5) / width < 1, width**2 - (p.x - 0.5) ** 2, 0)
    centre = fd.Constant(0.5)
    wave = fd.conditional(abs(p.x - centre) < 0.2, fd.cos(fd.pi * (p.x - centre) / 0.4) ** 2, 0)
    parameters = {"width": width, "centre": centre}
    found = gark_fem.gradient(heat(p, (bump + wave * p.x) * p.v * dx, parameters=parameters))
    assert [each.dual for each in found.parameters.values()] == approx([4 * 0.3**2, 0.2], rel=1e-4)


@pytest.mark.parametrize("inner", ["rounded", "warm"])
def test_a_function_with_an_inner_iteration_has_its_derivative(inner):
    """Both find z = y, the one to seven digits and the other from its last answer."""
    guess = [1.0]

    def root(y):
        if inner == "rounded":
            return round(float(y), 7)
        for _ in range(8):
            guess[0] -= (guess[0] ** 3 - y**3) / (3 * guess[0] ** 2)
        return guess[0]

    problem = ode(lambda t, y, rate: [-rate * root(y[0])], parameters={"rate": 1.0})
    slope = gark_fem.gradient(problem, method="radau5").parameters["rate"].dual
    assert slope == approx(-1 / math.e, rel=1e-3)


@pytest.mark.parametrize("tanh", [np.tanh, math.tanh])
def test_a_clock_time_as_a_parameter_has_its_derivative(tanh):
    span = {"t_span": (1.7e9 - 4e4, 1.7e9 + 4e4), "parameters": {"stop": 1.7e9}}
    problem = ode(lambda t, y, stop: [tanh((stop - t) / 3600)], 0.0, 1000, **span)
    assert gark_fem.gradient(problem, method="radau5").parameters["stop"].dual == approx(2)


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


def test_a_jump_that_the_state_or_a_parameter_of_a_function_moves_is_refused():
    def infusion(t, y, stop, dose):
        return dose * (t < stop) - y

    given = {"jumps": [0.7], "dt": 0.05}
    with pytest.raises(InputError, match=r"'stop' moves a jump of the physics 'rate' at t = 0.7"):
        gark_fem.gradient(ode(infusion, 0.0, parameters={"stop": 0.7, "dose": 1.0}, **given))
    fixed = ode(
        lambda t, y, dose: infusion(t, y, 0.7, dose), 0.0, parameters={"dose": 1.0}, **given
    )
    slope = gark_fem.gradient(fixed, method="radau5").parameters["dose"].dual
    assert slope == approx(math.exp(-0.3) - math.exp(-1))
    hidden = ode(lambda t, y, stop: [30 * math.sin(10 * t) + (t < stop)], parameters={"stop": 0.53})
    late = ode(lambda t, y, stop: (t > stop) - 20 * y, 1e4, 0.01, parameters={"stop": 0.935})
    onset = ode(lambda t, y, stop: [1.0 * (t >= stop)], parameters={"stop": 0.0})
    delay = ode(lambda t, y, stop: [1.0 * (t < 0.313 + stop)], parameters={"stop": 1e-12})
    both = ode(lambda t, y, stop: [(t < stop) + 5.0 * (t < 0.5)], parameters={"stop": 0.5})
    cut = decay(goal=OdeGoal(peak=lambda t, y, stop: y[0] * (t > stop)), parameters={"stop": 0.3})
    twins = ode(
        lambda t, y, stop: [(t < stop) + 1.0 * (t < 0.5)], dt=0.25, parameters={"stop": 0.3}
    )
    for problem in (hidden, late, onset, delay, both, cut, twins):
        with pytest.raises(InputError, match="'stop' moves a jump"):
            gark_fem.gradient(problem)
    with pytest.raises(InputError, match=r"state decides .* the goal 'goal' at t = 0.69"):
        gark_fem.gradient(decay(goal=OdeGoal(running=lambda t, y: float(y[0].real > 0.5))))
    p = parts()
    thermostat = heat(p, fd.conditional(p.u < 1.4, 1, 0.1) * p.v * dx, initial=1)
    with pytest.raises(InputError, match=r"state decides .* the physics 'extra'"):
        gark_fem.adjoint(thermostat)


def test_a_height_in_kelvin_has_a_derivative_and_a_handover_has_none():
    log = {"air": TimeSeries(None, [0, 0.3, 0.6, 1], [272, 274, 275], steps=True), "base": 273.15}
    days = ode(lambda t, y, air, base: [max(air - base, 0)], parameters=log)
    assert gark_fem.gradient(days).parameters["base"].dual == approx(-0.7)
    pumps = {"parameters": {"stop": 0.5}, "jumps": [0.5]}
    with pytest.raises(gark_fem.NumericalError, match="'stop' is not finite"):
        gark_fem.gradient(ode(lambda t, y, stop: [1.0 * (t < stop) + (t >= 0.5)], **pumps))


def test_a_peak_on_the_brink_of_a_jump_is_refused_unless_its_time_is_named():
    def rise(peak, **more):
        return ode(lambda t, y: 1 - y, 0.0, 0.1, goal=OdeGoal(peak=peak), **more)

    with pytest.raises(InputError, match="largest where it jumps"):
        gark_fem.converge(rise(lambda t, y: y[0] * (y[0].real < 0.513)), 1e-4)
    result = gark_fem.converge(rise(lambda t, y: y[0] * (t < 0.53), jumps=[0.53]), 1e-4)
    assert result.corrected_goal == approx(1 - math.exp(-0.53), abs=1e-4)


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


def test_a_label_that_a_measure_sees_only_a_part_of_gets_a_warning():
    p = parts(halves())
    assert "ds(4) sees only a part" in gark_fem.solve(heat(p, p.v * ds(4))).warnings[0]
    assert not gark_fem.solve(heat(p, p.v * ds(4) + fd.avg(p.v) * dS(4))).warnings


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


def test_a_function_that_keeps_a_state_is_refused():
    latch = {"on": True}

    def thermostat(t, y):
        latch["on"] = y[0].real < 0.9 or (latch["on"] and y[0].real <= 1.1)
        return 2.0 * latch["on"] - y

    with pytest.raises(InputError, match="'rate' gave two answers for the same arguments"):
        gark_fem.solve(ode(thermostat, 0.0, dt=0.05))


@pytest.mark.parametrize("late", [0.1 + 0.2, 0.3 + 2e-13])
@pytest.mark.parametrize("options", [{}, {"local_tol": 1e-4}, {"times": np.linspace(0, 1, 11)}])
def test_times_that_differ_by_rounding_are_one(late, options):
    def switched(t, y):
        return [1.0 * (t < 0.3) + 2.0 * (t > late) + 4.0 * (t > 1 - 1e-16)]

    one = {"running": lambda t, y: 1.0}
    goals = {"y": OdeGoal(final=lambda t, y: y[0]), "early": OdeGoal(**one, window=(0, late))}
    goals["late"] = OdeGoal(**one, window=(0.3, 1 + 2e-16))
    problem = ode(switched, 0.0, jumps=[0.3, late, 1 - 1e-16], goal=goals, implicit=["rate"])
    result = gark_fem.estimate(problem, method="radau5", **options)
    assert result.goals == approx({"y": 1.7, "early": 0.3, "late": 0.7})
    assert result.grid.sizes.min() > 1e-9


def test_a_root_at_zero_and_data_past_the_end_are_named_as_the_cause():
    p = parts()
    drag = heat(p, (1 - fd.sqrt(p.u**2) * p.u) * p.v * dx, implicit=["extra"], initial=0, dt=0.01)
    with pytest.raises(gark_fem.NumericalError, match="Jacobian of the physics 'extra' is not fin"):
        gark_fem.solve(drag)
    feed = interp1d([0, 0.5, 1], [0, 1, 0])
    with pytest.raises(InputError, match=r"undefined past the end time 1.*ars222"):
        gark_fem.solve(problem := ode(lambda t, y: [feed(t)], 0.0))
    assert gark_fem.solve(problem, method="ars222").goal == approx(0.5)


def test_a_repeated_time_of_a_series_is_a_jump_or_a_duplicate():
    times, values = [0, 0.1, 0.1, 0.1 + 0.2, 0.3, 1, 1], [0, 1, 1, 3, -1, -1, 9]
    problem = ode(
        lambda t, y, feed: [feed], 0.0, 0.1, parameters={"feed": TimeSeries(None, times, values)}
    )
    result = gark_fem.estimate(problem, method="radau5")
    assert result.grid.jumps == approx((0.3,)) and result.error.trusted
    assert result.goal == approx(0.05 + 0.4 - 0.7) and result.error.error_bar < 1e-9


STAMPS = pd.Series(pd.to_datetime(["2024-03-31 00:59", "2024-03-31 01:01"]), index=[5, 6])


@pytest.mark.parametrize(
    "times",
    [
        STAMPS,
        STAMPS.to_numpy(),
        STAMPS.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
        [stamp.to_pydatetime() for stamp in STAMPS],
        ["2024-03-31T01:59+01:00", "2024-03-31T03:01+02:00"],
        STAMPS - STAMPS.min(),
        ["00:00:00", "00:02:00"],
        ["0,0", "120,0"],
    ],
)
def test_the_advice_on_dates_and_commas_works(times):
    with pytest.raises(InputError) as refusal:
        TimeSeries(None, times, [0, 1])
    *first, last = (
        code
        for code in str(refusal.value).split("`")[1::2]
        if "..." not in code and "dayfirst" not in code
    )
    names = {"pandas": pd, "times": times}
    exec("\n".join(first), names)
    assert TimeSeries(None, eval(last, names), [0, 1]).table.times.tolist() == [0, 120]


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


@pytest.mark.parallel(2)
def test_two_ranks_read_alike(tmp_path):
    test_a_source_and_a_probe_move("formula")
    test_a_flux_from_an_arbitrary_side_is_not_trusted_and_one_from_a_region_is()
    test_a_label_that_a_measure_sees_only_a_part_of_gets_a_warning()
    test_a_field_with_a_piola_map_is_saved_whole("RTCF", fd.COMM_WORLD.bcast(tmp_path))
