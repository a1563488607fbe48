"""Matrices whose rounding moves the state, and error bars in any units."""

import firedrake as fd
import pytest
from firedrake import dx, grad, inner
from pytest import approx

import gark_fem
from gark_fem import Goal, InputError, Problem, SteadyProblem
from gark_fem.stepping.solving import costs

HEAD, SAND = 1e7, 1e-9


def aquifer(clay, steady=True, cells=16):
    """A wall of clay cuts a long aquifer in two. The head is the same on both sides."""
    V = fd.FunctionSpace(fd.RectangleMesh(cells, cells, 1000.0, 10.0), "CG", 2)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())[0]
    k = fd.conditional(fd.And(x > 250, x < 500), fd.Constant(clay), SAND)
    common = {
        "physics": {"seepage": -k * inner(grad(u), grad(v)) * dx},
        "bcs": fd.DirichletBC(V, HEAD, 1),
        "goal": Goal(final=u / 10 * fd.ds(2)),
    }
    if steady:
        return SteadyProblem(u, **common)
    timed = {"implicit": ["seepage"], "initial": HEAD, "t_span": (0, 1e13), "dt": 5e12}
    return Problem(u, fd.Constant(0.0), mass=SAND * u * v * dx, **timed, **common)


@pytest.mark.parametrize("clay", [1e-15, 1e-17])
def test_a_steady_solve_wins_back_the_digits_that_its_matrix_loses(clay):
    assert gark_fem.solve(aquifer(clay)).goal == approx(HEAD, rel=1e-8)


@pytest.mark.parametrize("clay", [1e-22, 0.0])
def test_a_state_that_is_left_to_rounding_is_refused(clay):
    with pytest.raises(InputError, match="do not determine"):
        gark_fem.solve(aquifer(clay, cells=32))


def test_the_bar_of_a_run_in_time_holds_the_rounding_of_its_matrix():
    result = gark_fem.estimate(aquifer(1e-15, steady=False), calibrate=False)
    assert result.error.verdict.floor == approx(abs(result.goal - HEAD), rel=0.9)
    assert result.error.verdict.floor > 1e-6 * HEAD
    assert abs(result.corrected_goal - HEAD) < result.error.error_bar


def test_a_steady_bar_does_not_depend_on_the_units():
    V = fd.FunctionSpace(fd.UnitIntervalMesh(8), "CG", 1)
    u, v, k = fd.Function(V), fd.TestFunction(V), fd.Constant(1.0)
    physics = {"diffusion": -k * inner(grad(u), grad(v)) * dx, "source": k * v * dx}
    bcs, goal = fd.DirichletBC(V, 1, 1), Goal(final=u * dx)
    problem = SteadyProblem(u, physics=physics, bcs=bcs, goal=goal)
    verdicts = []
    for unit in (1.0, 1e-15, 1e15):
        k.assign(unit)
        result = gark_fem.estimate(problem)
        assert abs(result.corrected_goal - 4 / 3) < result.error.error_bar < 1e-3
        verdicts.append((result.error.error_bar, result.error.verdict.floor))
    assert verdicts[1:] == [approx(verdicts[0], rel=1e-6, abs=0)] * 2


def shield(steady):
    """Absorption leaves 1e-19 of the state at the far end of a bar."""
    V = fd.FunctionSpace(fd.BoxMesh(60, 5, 5, 3, 0.25, 0.25), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    form, bcs = (inner(grad(u), grad(v)) + 200 * u * v) * dx, fd.DirichletBC(V, 1, 1)
    common = {"physics": {"all": -form}, "bcs": bcs, "goal": Goal(final=u * fd.ds(2))}
    timed = {"implicit": ["all"], "t_span": (0, 1e4), "dt": 2.5e3}
    problem = (
        SteadyProblem(u, **common) if steady else Problem(u, fd.Constant(0), **timed, **common)
    )
    exact = fd.Function(V)
    fd.solve(fd.replace(form, {u: exact}) == 0, exact, bcs)
    return problem, fd.assemble(exact * fd.ds(2))


@pytest.fixture
def cheap_iterations(monkeypatch):
    """Makes the choice prefer iterations on a small matrix, as it does on a large one."""
    monkeypatch.setattr(costs, "of_iteration", lambda *_: costs.Cost(1.0, 1.0))


@pytest.mark.parametrize("steady", [True, False])
def test_a_faint_goal_gets_a_factorisation(steady, cheap_iterations):
    problem, exact = shield(steady)
    result = gark_fem.solve(problem, **({} if steady else {"method": "backward-euler"}))
    assert result.goal == approx(exact, rel=1e-9, abs=0) and not result.warnings


def test_a_faint_goal_is_doubted_if_no_factorisation_fits(cheap_iterations, monkeypatch):
    monkeypatch.setattr(costs, "of_factorisation", lambda *_: costs.Cost(1.0, 1.0, 1e20))
    result = gark_fem.estimate(shield(True)[0], calibrate=False, enrich="p")
    assert not result.error.trusted and "where it is tiny" in result.warnings[-1]


@pytest.mark.parametrize("mobility", [1e-18, 1e18])
def test_mixed_darcy_flow_is_solved_in_any_units(mobility):
    mesh = fd.RectangleMesh(4, 4, 1000, 100)
    z = fd.Function(fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0))
    (flux, p), (v, q), n = fd.split(z), fd.TestFunctions(z.function_space()), fd.FacetNormal(mesh)
    form = (p * fd.div(v) + fd.div(flux) * q - inner(flux, v) / fd.Constant(mobility)) * dx
    problem = SteadyProblem(
        z,
        physics={"darcy": form, "head": -HEAD * inner(v, n) * fd.ds(1)},
        bcs=fd.DirichletBC(z.function_space().sub(0), 0, (3, 4)),
        goal=Goal(final=inner(flux, n) * fd.ds(2)),
    )
    assert gark_fem.solve(problem).goal == approx(mobility * HEAD / 10, rel=1e-10, abs=0)


def species(size, trace_drives):
    """Of two species, one has values of some size. It is fed by the other one, or feeds it."""
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(24, 24), "CG", 1, dim=2)
    u, v, size = fd.Function(V), fd.TestFunction(V), fd.Constant(size)
    x = fd.SpatialCoordinate(V.mesh())[0]
    forward, backward = fd.Constant(trace_drives), fd.Constant(1 - trace_drives)
    coupling = forward * u[1] / size * v[0] + backward * size * u[0] * v[1]
    form = (coupling - inner(grad(u), grad(v)) - u[1] * v[1] + x * (v[0] + size * v[1])) * dx
    reading = forward * u[0] + backward * u[1] / size
    bcs, goal = fd.DirichletBC(V, 0, 1), Goal(final=reading * dx)
    timed = {"implicit": ["all"], "t_span": (0, 1), "dt": 0.5, "parameters": {"rate": backward}}
    return Problem(u, fd.Constant(0), physics={"all": form}, bcs=bcs, goal=goal, **timed)


@pytest.mark.parametrize("trace_drives", [0, 1])
def test_a_trace_species_is_solved_as_well_as_any(trace_drives, cheap_iterations):
    usual, trace = (gark_fem.gradient(species(size, trace_drives)) for size in (1.0, 1e-12))
    assert trace.goal == approx(usual.goal, rel=1e-8)
    assert trace.parameters["rate"].dual == approx(usual.parameters["rate"].dual, rel=1e-7)


def plate(loss, flux, guess):
    """A copper plate is heated on one side, and loses very little on the other."""
    V = fd.FunctionSpace(fd.RectangleMesh(7, 9, 0.01, 0.0016), "CG", 2)
    u, v = fd.Function(V), fd.TestFunction(V)
    physics = {
        "conduction": -400 * inner(grad(u), grad(v)) * dx,
        "heater": fd.Constant(flux) * v * fd.ds(4),
        "loss": -loss(u) * v * fd.ds(3),
    }
    return SteadyProblem(u, physics=physics, initial=guess, goal=Goal(final=100 * u * fd.ds(3)))


@pytest.mark.parametrize("guess", [300, 12])
def test_weak_radiation_sets_the_level_of_a_good_conductor(guess):
    result = gark_fem.solve(plate(lambda u: 1e-9 * (u**4 - 4**4), 1e-7, guess))
    assert result.goal == approx((100 + 4**4) ** 0.25, rel=1e-8)


def test_weak_convection_is_not_taken_for_an_insulated_wall():
    assert gark_fem.solve(plate(lambda u: 1e-6 * u, 3e-6, 0)).goal == approx(3, rel=1e-8)


def test_a_flow_is_not_faint_beside_the_pressure_of_the_air(cheap_iterations, monkeypatch):
    monkeypatch.setattr(costs, "of_factorisation", lambda *_: costs.Cost(1.0, 1.0, 1e20))
    mesh = fd.RectangleMesh(12, 12, 4e-4, 5e-5)
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    z, (v, q) = fd.Function(Z), fd.TestFunctions(Z)
    u, p = fd.split(z)
    physics = {
        "water": (p * fd.div(v) + fd.div(u) * q - 1e-3 * inner(grad(u), grad(v))) * dx,
        "pump": 101_425 * v[0] * fd.ds(1) - 101_325 * v[0] * fd.ds(2),
    }
    bcs, goal = fd.DirichletBC(Z.sub(0), 0, (3, 4)), Goal(final=u[0] * fd.ds(2))
    result = gark_fem.solve(SteadyProblem(z, physics=physics, bcs=bcs, goal=goal))
    assert result.goal == approx(100 / 4e-4 * 5e-5**3 / 12e-3, rel=1e-7, abs=0)
    assert not result.warnings


def test_iterations_find_the_weak_mode_of_a_foil(cheap_iterations, monkeypatch):
    """Resistances in series give the flux, and the exact state lies in the space."""
    monkeypatch.setattr(costs, "of_factorisation", lambda *_: costs.Cost(1.0, 1.0, 1e20))
    V = fd.FunctionSpace(fd.BoxMesh(16, 16, 4, 0.1, 0.1, 5e-7), "CG", 1)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())[0]
    k = fd.conditional(abs(x - 0.0375) < 0.0125, 1e-3, 1)
    physics = {"conduction": -k * inner(grad(u), grad(v)) * dx, "film": -u * v * fd.ds(2)}
    goal = Goal(final=u / 5e-8 * fd.ds(2))
    problem = SteadyProblem(u, physics=physics, bcs=fd.DirichletBC(V, 1, 1), goal=goal)
    assert gark_fem.solve(problem).goal == approx(1 / (0.075 + 25 + 1), rel=1e-7)


def test_a_state_that_refinement_has_not_settled_draws_a_warning(monkeypatch):
    assert not gark_fem.solve(aquifer(1e-15)).warnings
    monkeypatch.setattr("gark_fem.stepping.solving.refinement.MOST_CORRECTIONS", 1)
    assert "leave the state uncertain" in gark_fem.solve(aquifer(1e-15)).warnings[-1]


@pytest.mark.parametrize("contrast", [1e6, 1e9])
def test_a_stiff_block_in_a_fluid_carries_the_hydrostatic_pressure(contrast):
    mesh = fd.UnitSquareMesh(16, 16)
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    z, (v, q), (x, y) = fd.Function(Z), fd.TestFunctions(Z), fd.SpatialCoordinate(mesh)
    u, p = fd.split(z)
    mu = fd.conditional(fd.max_value(abs(x - 0.5), abs(y - 0.5)) < 0.25, fd.Constant(contrast), 1)
    stress = 2 * mu * fd.sym(grad(u)) - p * fd.Identity(2)
    physics = {"flow": (q * fd.div(u) - inner(stress, grad(v))) * dx, "weight": -3 * v[1] * dx}
    bcs = fd.DirichletBC(Z.sub(0), 0, (1, 2, 3))
    problem = SteadyProblem(z, physics=physics, bcs=bcs, goal=Goal(final=p * dx))
    assert gark_fem.solve(problem).goal == approx(1.5, rel=1e-8)
