"""A solve as one block on pyadjoint's tape."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from adaptivity.cases import ode
from checkpoint_schedules import (
    MixedCheckpointSchedule,
    Revolve,
    SingleMemoryStorageSchedule,
    StorageType,
)
from derivatives import small_pde
from derivatives.small_pde import field, problem_with
from firedrake.adjoint import Control, ReducedFunctional, taylor_test
from pyadjoint import AdjFloat, continue_annotation, pause_annotation, set_working_tape
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, InputError
from gark_fem.fem.functions import dump
from gark_fem.fem.meshes.refinement import refine_uniformly
from gark_fem.stepping.grid import TimeGrid


@pytest.fixture
def inputs():
    return small_pde.make_inputs(small_pde.make_mesh())


@pytest.fixture
def tape(inputs):
    with set_working_tape() as tape:
        continue_annotation()
        yield tape
        pause_annotation()


def direction(control):
    result = fd.Function(control.function_space())
    result.dat.data[:] = 0.1 + 0.05 * np.sin(np.arange(result.dat.data.size))
    return result


def check_derivatives(value, controls):
    """The adjoint passes the Taylor test, and the tangent agrees with it."""
    pause_annotation()
    functional = ReducedFunctional(value, [Control(each) for each in controls])
    directions = [direction(each) for each in controls]
    pairs = zip(functional.derivative(), directions, strict=True)
    adjoint = sum(dump(dual).dot(dump(way)) for dual, way in pairs)
    assert abs(adjoint) > 1e-5
    assert functional.tlm(directions) == pytest.approx(adjoint, rel=1e-11)
    assert taylor_test(functional, controls, directions) == pytest.approx(2, abs=0.05)


def test_a_solve_is_one_block_from_all_functions_to_the_goal_and_the_state(inputs, tape, tmp_path):
    problem = problem_with(**inputs, listed=False)
    before = len(tape.get_blocks())
    result = gark_fem.solve(problem, out=tmp_path / "run")
    (block,) = tape.get_blocks()[before:]
    read = {each.output for each in block.get_dependencies() if type(each.output) is fd.Function}
    assert read == set(inputs.values())
    goal, state = (each.output for each in block.get_outputs())
    assert goal is result.goal and isinstance(goal, AdjFloat) and state is result.state
    pause_annotation()
    assert result.goal == pytest.approx(gark_fem.solve(problem).goal, rel=1e-13)


@pytest.mark.parametrize("job", ["gradient", "estimate", "verify", "adapt"])
def test_the_other_jobs_leave_the_tape_alone(job, inputs, tape):
    problem = problem_with(**inputs)
    before = len(tape.get_blocks())
    options = {
        "estimate": {"calibrate": False},
        "adapt": {"tol": 1e-9, "max_cycles": 2, "calibrate": False},
    }
    result = getattr(gark_fem, job)(problem, **options.get(job, {}))
    assert str(result) and not isinstance(result.goal, AdjFloat)
    assert len(tape.get_blocks()) == before


def test_the_tape_gives_the_gradient_of_the_gradient_job(inputs, tape):
    problem = problem_with(**inputs)
    controls = [Control(each) for each in inputs.values()]
    taped = ReducedFunctional(gark_fem.solve(problem).goal, controls).derivative()
    for dual, direct in zip(taped, gark_fem.gradient(problem).parameters.values(), strict=True):
        expected = direct.dual if np.isscalar(direct.dual) else direct.dual.dat.data_ro
        assert dual.dat.data_ro == pytest.approx(expected, rel=1e-12)


def test_other_operations_before_and_after_and_a_second_solve(inputs, tape):
    density, rate, profile = inputs.values()
    doubled = fd.Function(density.function_space()).assign(2 * density)
    first = gark_fem.solve(problem_with(doubled, rate, profile, listed=False))
    second = gark_fem.solve(problem_with(density, rate, first.state), method="radau3")
    value = first.goal * second.goal + fd.assemble(density * second.state**2 * fd.dx)
    check_derivatives(value, [density, rate, profile])


def test_several_goals_and_the_present_value_of_u_as_initial_data(inputs, tape):
    problem = problem_with(**inputs)
    goals = {"end": Goal(final=problem.goal.final), "mean": Goal(running=problem.goal.running)}
    start = inputs["profile"].copy(deepcopy=True)
    problem.u.assign(start)
    before = len(tape.get_blocks())
    result = gark_fem.solve(replace(problem, goal=goals, initial=None))
    assert len(tape.get_blocks()) == before + 1
    check_derivatives(result.goals["end"] - 3 * result.goals["mean"], [start])


def test_taped_work_in_make_problem_counts(inputs, tape):
    density, rate, profile = inputs.values()

    def make_problem(mesh, control):
        return problem_with(
            fd.Function(control.function_space()).assign(2 * control), rate, profile
        )

    mesh = density.function_space().mesh()
    result = gark_fem.solve(make_problem, mesh=mesh, settings={"control": density})
    check_derivatives(result.goal, [density])


def test_a_control_on_another_mesh(inputs, tape):
    coarse = field(fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1), lambda x: 0.5 + x**2)
    problem = problem_with(**inputs)
    result = gark_fem.solve(replace(problem, initial=inputs["rate"] * coarse))
    check_derivatives(result.goal, [coarse])


def test_a_mesh_for_each_slab(inputs, tape):
    problem = problem_with(**inputs)
    pause_annotation()
    meshes = [refine_uniformly(problem.mesh).mesh, problem.mesh]
    grid = TimeGrid.uniform(problem.t_span, problem.dt, cuts=[0.2])
    like = replace(gark_fem.solve(problem), meshes=meshes, grid=grid)
    plain = gark_fem.solve(problem, like=like)
    continue_annotation()
    result = gark_fem.solve(problem, like=like)
    assert result.goal == pytest.approx(plain.goal, rel=1e-13) and plain.goal != like.goal
    check_derivatives(result.goal, list(inputs.values()))


def test_a_replay_changes_nothing_of_the_users_and_ignores_later_changes(inputs, tape):
    problem, factor = problem_with(**inputs), fd.Constant(1.0)
    problem = replace(problem, initial=factor * problem.initial)
    objects = [*inputs.values(), problem.u, problem.t]
    before = [each.dat.data_ro.copy() for each in objects]
    first = gark_fem.solve(problem)
    factor.assign(0.5, annotate=False)
    second = gark_fem.solve(problem)
    pause_annotation()
    factor.assign(7.0)
    rate, state = inputs["rate"], first.state.dat.data_ro.copy()
    for result in (first, second):
        functional = ReducedFunctional(result.goal, Control(rate))
        assert functional(fd.Function(rate.function_space(), val=1.0)) != result.goal
        assert functional(rate) == pytest.approx(result.goal, rel=1e-13)
    assert first.goal != second.goal and np.array_equal(first.state.dat.data_ro, state)
    for each, values in zip(objects, before, strict=True):
        assert np.array_equal(each.dat.data_ro, values)


def test_a_hessian_is_refused(inputs, tape):
    rate = inputs["rate"]
    functional = ReducedFunctional(gark_fem.solve(problem_with(**inputs)).goal, Control(rate))
    functional.derivative()
    with pytest.raises(InputError, match="no Hessian"):
        functional.hessian(direction(rate))


def test_a_control_that_comes_through_a_constant_is_refused(inputs, tape):
    problem, control = problem_with(**inputs), AdjFloat(1.0)
    result = gark_fem.solve(replace(problem, initial=fd.Constant(control) * problem.initial))
    with pytest.raises(InputError, match="through a Constant"):
        ReducedFunctional(result.goal, Control(control)).derivative()


@pytest.mark.parametrize("holder", ["vector", "series"])
def test_a_control_among_other_numbers_is_refused(holder, tape):
    p, control = parts(), AdjFloat(0.7)
    rows = [control, 1.0]
    source = fd.Constant(rows)[0] if holder == "vector" else gark_fem.TimeSeries(p.t, [0, 1], rows)
    result = gark_fem.solve(heat(p, source * p.v * fd.dx))
    with pytest.raises(InputError, match=r"through the AdjFloat 0\.7"):
        ReducedFunctional(result.goal, Control(control)).derivative()


def test_a_function_in_the_rows_of_a_series_is_refused(tape):
    p = parts()
    power = fd.Function(fd.FunctionSpace(p.mesh, "R", 0), val=0.7)
    with pytest.raises(InputError, match="rows of a TimeSeries hold a Function"):
        gark_fem.solve(heat(p, gark_fem.TimeSeries(p.t, [0, 1], [0, power]) * p.v * fd.dx))


def test_a_control_that_moves_the_mesh_is_refused(inputs, tape):
    mesh = inputs["rate"].function_space().mesh()
    shift = fd.Function(mesh.coordinates.function_space())
    mesh.coordinates.assign(mesh.coordinates + shift)
    result = gark_fem.solve(problem_with(**inputs))
    with pytest.raises(InputError, match="shape derivatives"):
        ReducedFunctional(result.goal, Control(shift)).derivative()


def test_a_make_problem_that_moves_the_mesh_is_refused(tape):
    def make_problem(mesh):
        mesh.coordinates.dat.data[:] *= 2
        return small_pde.make_problem(mesh)

    with pytest.raises(InputError, match="must not move the mesh"):
        gark_fem.solve(make_problem, mesh=small_pde.make_mesh())


@pytest.mark.parametrize(
    "schedule",
    [
        lambda: Revolve(4, 1),
        lambda: Revolve(4, 2),
        lambda: MixedCheckpointSchedule(4, 2, storage=StorageType.RAM),
        SingleMemoryStorageSchedule,
    ],
)
@pytest.mark.filterwarnings("ignore:Numba")
def test_checkpointing_schedules(schedule, tape):
    """Four solves, each one step of backward Euler on u' = −k u². The goals add up."""

    def exact(rate):
        value, total = 1.0, 0.0
        for _ in range(4):
            value = (np.sqrt(1 + 2 * rate * value) - 1) / rate
            total += value
        return total

    tape.enable_checkpointing(schedule())
    p = parts()
    rate, state, total = fd.Function(fd.FunctionSpace(p.mesh, "R", 0), val=3.0), fd.Function(p.V), 0
    control = Control(rate)
    state.assign(1.0)
    for _ in tape.timestepper(iter(range(4))):
        physics = {"diffusion": -rate * p.u**2 * p.v * fd.dx}
        problem = heat(p, physics=physics, initial=state, t_span=(0, 0.5), dt=0.5)
        result = gark_fem.solve(problem, method="backward-euler")
        state.assign(result.state)
        total = total + result.goal
    pause_annotation()
    functional = ReducedFunctional(total, control)
    for value in (3.0, 1.5):
        if value != 3.0:
            assert functional(fd.Function(rate.function_space(), val=value)) == pytest.approx(
                exact(value)
            )
        slope = exact(value + 1e-20j).imag / 1e-20
        assert functional.derivative().dat.data_ro[0] == pytest.approx(slope, rel=1e-9)


@pytest.mark.parametrize("way", ["initial", "form", "function"])
def test_an_adjfloat_is_refused_unless_a_function_carries_it(way, tape):
    p, number = parts(), AdjFloat(0.7123)
    carried = fd.Function(fd.FunctionSpace(p.mesh, "R", 0))
    given = {
        "initial": lambda: {"initial": number},
        "form": lambda: {"extra": number * p.v * fd.dx},
        "function": lambda: {"extra": carried.assign(number) * p.v * fd.dx},
    }[way]()
    goal = gark_fem.solve(heat(p, **given)).goal
    pause_annotation()
    functional = ReducedFunctional(goal, Control(number))
    if way == "function":
        assert functional.derivative() == pytest.approx(1)
        return
    for use in (functional.derivative, lambda: functional(AdjFloat(2.0))):
        with pytest.raises(InputError, match=r"through the AdjFloat 0.7123"):
            use()


def test_an_adjfloat_in_an_ode_is_refused(tape):
    with pytest.raises(InputError, match="OdeProblem is not taped"):
        gark_fem.solve(ode(lambda t, y, rate: -rate * y, parameters={"rate": AdjFloat(1.0)}))


def derivative_through(initial, control):
    """Return the derivative of the heat that is there from the start."""

    def make_problem(mesh):
        p = parts(mesh)
        return heat(p, initial=initial(p))

    goal = gark_fem.solve(make_problem, mesh=fd.UnitIntervalMesh(4)).goal
    pause_annotation()
    return ReducedFunctional(goal, Control(control)).derivative()


@pytest.mark.parametrize(
    ("value", "initial"),
    [
        (1.0, lambda p, a: a * (1 + p.x)),
        (1.0, lambda p, a: (1 + p.x) / a),
        (0.0, lambda p, a: 1 + p.x + a),
        (1.0, lambda p, a: fd.Function(p.V).interpolate(a * (1 + p.x))),
        (0.7, lambda p, a: fd.Function(p.V).assign(a * fd.Function(p.V).assign(1.0))),
    ],
)
def test_an_adjfloat_in_an_expression_of_make_problem_is_refused(value, initial, tape):
    number = AdjFloat(value)
    with pytest.raises(InputError, match="through the AdjFloat"):
        derivative_through(lambda p: initial(p, number), number)


def test_make_problem_may_assign_an_adjfloat_to_a_function(tape):
    number = AdjFloat(1.0)

    def initial(p):
        return fd.Function(fd.FunctionSpace(p.mesh, "R", 0)).assign(number)

    assert derivative_through(initial, number) == pytest.approx(1)


def test_an_adjfloat_in_a_function_that_was_made_earlier_is_refused(tape):
    p, number = parts(), AdjFloat(0.7123)
    start = fd.Function(p.V).assign(number * fd.Function(p.V).assign(1.0))
    goal = gark_fem.solve(heat(p, initial=start)).goal
    with pytest.raises(InputError, match="through the AdjFloat"):
        ReducedFunctional(goal, Control(number)).derivative()


def test_a_control_that_moves_an_interpolated_jump_is_refused(tape):
    p = parts()
    edge, height = (fd.Function(fd.FunctionSpace(p.mesh, "R", 0), val=0.6) for _ in range(2))
    start = fd.Function(p.V).interpolate(fd.conditional(p.x < edge, height, 0))
    goal = gark_fem.solve(heat(p, initial=start)).goal
    pause_annotation()
    with pytest.raises(InputError, match="A control moves a jump"):
        ReducedFunctional(goal, Control(edge)).derivative()
    assert ReducedFunctional(goal, Control(height)).derivative().dat.data_ro == pytest.approx(0.625)


@pytest.mark.parametrize(
    "given",
    [
        lambda p, end: {"t_span": (0, 2 * end)},
        lambda p, end: {"goal": gark_fem.Goal(running=p.u * fd.dx, window=(0, end))},
        lambda p, end: {"goal": gark_fem.Goal(value=p.u * fd.dx, at=end)},
    ],
)
def test_a_control_in_a_time_is_refused_and_leaves_the_others_alone(given, tape):
    p = parts()
    end, rate = (fd.Function(fd.FunctionSpace(p.mesh, "R", 0), val=0.5) for _ in range(2))
    goal = gark_fem.solve(heat(p, rate * p.v * fd.dx, initial=0, **given(p, end))).goal
    pause_annotation()
    by_rate, by_end = (ReducedFunctional(goal, Control(each)) for each in (rate, end))
    other = fd.Function(end.function_space(), val=0.25)
    assert by_rate.derivative().dat.data_ro == pytest.approx(2 * float(goal))
    assert by_rate(other) == pytest.approx(float(goal) / 2)
    for use in (by_end.derivative, lambda: by_end(other)):
        with pytest.raises(InputError, match="A control moves a time"):
            use()


@pytest.mark.parametrize(
    "goal",
    [
        lambda p, number: gark_fem.Goal(value=p.u * fd.dx, at=number),
        lambda p, number: gark_fem.Goal(final=gark_fem.Profile(p.u, [number])),
    ],
)
def test_an_adjfloat_that_says_when_or_where_a_goal_is_read_is_refused(goal, tape):
    p, number = parts(), AdjFloat(0.7123)
    found = gark_fem.solve(heat(p, goal=goal(p, number))).goal
    with pytest.raises(InputError, match="through the AdjFloat"):
        ReducedFunctional(found, Control(number)).derivative()
