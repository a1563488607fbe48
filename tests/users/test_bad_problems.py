"""A mistake in a Problem, or in a job's arguments, is one InputError that names it."""

from dataclasses import replace
from math import inf, nan

import firedrake as fd
import pytest
from firedrake import Constant, DirichletBC, dS, ds, dx
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal, InputError, PointValue


def elsewhere():
    return parts(fd.IntervalMesh(4, 0.3))


def on_space(p, V, **changes):
    p.u, p.v = fd.Function(V), fd.TestFunction(V)
    return heat(p, physics={"diffusion": -fd.inner(p.u, p.v) * dx}, **{"initial": 1} | changes)


MISTAKES = {
    "must be a form": lambda p: heat(p, p.u * p.v),
    "trial function": lambda p: heat(p, fd.TrialFunction(p.V) * p.v * dx),
    "test function of the space": lambda p: heat(
        p, fd.TestFunction(fd.FunctionSpace(p.mesh, "CG", 2)) * dx
    ),
    "'extra' must contain the test function": lambda p: heat(p, p.u * dx),
    "once in every term": lambda p: heat(p, (p.u + p.v) * dx),
    "another mesh than that of": lambda p: heat(p, elsewhere().diffusion),
    "must cover": lambda p: heat(p, elsewhere().u * p.v * dx(domain=p.mesh)),
    r"'extra' cannot be compiled.*jump\(\)": lambda p: heat(p, p.u.dx(0) * p.v.dx(0) * dS),
    "goal cannot be compiled": lambda p: heat(p, goal=Goal(final=p.u.dx(0) ** 2 * dS)),
    "goal cannot be compiled.*restricted": lambda p: replace(
        on_space(p, fd.FunctionSpace(p.mesh, "DG", 1)), goal=Goal(final=p.u * dS)
    ),
    "`initial` cannot be compiled": lambda p: heat(p, initial=fd.FacetNormal(p.mesh)[0]),
    "'extra' is a Cofunction": lambda p: heat(p, fd.assemble(p.v * dx)),
    "nested too deeply": lambda p: heat(p, sum(p.t / k for k in range(1, 2000)) * p.x * p.v * dx),
    "mixed space of one field": lambda p: replace(
        heat(p), u=fd.Function(fd.MixedFunctionSpace([p.V]))
    ),
    "other than dx, ds and dS": lambda p: heat(p, p.v * fd.ds_t),
    "boundary label 7.*1, 2": lambda p: heat(p, p.v * ds(7)),
    "boundary label 'left'": lambda p: heat(p, bcs=DirichletBC(p.V, 0, "left")),
    "boundary label 3": lambda p: heat(p, bcs=DirichletBC(p.V, 0, [1, 3])),
    "subdomain label 1.*none": lambda p: heat(p, p.v * dx(1)),
    r"Use ds\(1\)": lambda p: heat(p, fd.avg(p.v) * dS(1)),
    "Did you mean 'diffusion'": lambda p: heat(p, implicit=["difusion"]),
    "`implicit` must list names": lambda p: heat(p, implicit=[p.diffusion]),
    "`physics` must be a dictionary": lambda p: heat(p, physics=p.diffusion),
    "`physics` is empty": lambda p: heat(p, physics={}),
    "does not depend on the state": lambda p: heat(p, goal=Goal(final=p.x * dx)),
    "goal is empty": lambda p: heat(p, goal=Goal()),
    "must be a Goal": lambda p: heat(p, goal=p.u * dx),
    "must be a number": lambda p: heat(p, goal=Goal(final=p.v * dx)),
    "outside the mesh": lambda p: heat(p, goal=Goal(final=PointValue(p.u, 1.01))),
    "needs 1 coordinates": lambda p: heat(p, goal=Goal(final=PointValue(p.u, (0.5, 0.5)))),
    "must lie in `t_span`": lambda p: heat(p, goal=Goal(running=p.u * dx, window=(0.5, 2))),
    "does not depend on `u`": lambda p: heat(p, mass=p.t * p.v * dx),
    "start < end": lambda p: heat(p, t_span=(1, 0)),
    "`t_span` must hold finite": lambda p: heat(p, t_span=(0, inf)),
    "`jumps` must hold": lambda p: heat(p, jumps="12"),
    "dt must be a positive": lambda p: heat(p, dt=nan),
    "has the shape": lambda p: heat(p, initial=fd.as_vector([1, p.x])),
    "not a function": lambda p: heat(p, initial=lambda x: x),
    "not finite at t = 0": lambda p: heat(p, initial=1 / p.x),
    "must hold DirichletBC": lambda p: heat(p, bcs=[0.0]),
    "not on the space of `u`": lambda p: heat(p, bcs=DirichletBC(elsewhere().V, 0, 1)),
    "Nitsche": lambda p: heat(p, bcs=DirichletBC(p.V, p.u, 1)),
    "constrains nothing": lambda p: on_space(
        p, V := fd.FunctionSpace(p.mesh, "DG", 1), bcs=DirichletBC(V, 0, 1)
    ),
    "Write an OdeProblem": lambda p: on_space(p, fd.FunctionSpace(p.mesh, "R", 0)),
    "must be a Constant or a Function": lambda p: heat(p, parameters={"k": 1.0}),
    "1 different names": lambda p: heat(p, fields=["a", "b"]),
    "scalar Constant": lambda p: replace(heat(p), t=0.0),
    "must be a Function": lambda p: replace(heat(p), u=fd.TrialFunction(p.V)),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_in_the_problem(message):
    problem = MISTAKES[message](parts())
    with pytest.raises(InputError, match=message):
        gark_fem.solve(problem)


def test_a_subfunction_in_place_of_split_is_refused():
    p = parts()
    state, (v, _) = fd.Function(p.V * p.V), fd.TestFunctions(p.V * p.V)
    p.u = state
    problem = heat(
        p, physics={"diffusion": state.sub(1) * v * dx}, initial=0, goal=Goal(state[0] * dx)
    )
    with pytest.raises(InputError, match="Use split"):
        gark_fem.solve(problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dtt": 0.1}, "Did you mean 'dt'"),
        ({"dt": 0}, "positive"),
        ({"dt": -0.1}, "positive"),
        ({"dt": "0,1"}, "positive"),
        ({"dt": 0.1, "times": [0, 1]}, "not both"),
        ({"times": [0, nan, 1]}, "finite numbers"),
        ({"times": [0, 0.7, 0.3, 1]}, "must increase"),
        ({"method": "ars22"}, "Did you mean 'ars222'"),
        ({"method": 2}, "method"),
        ({"settings": ["n=3"]}, "dictionary"),
        ({"settings": {"n": 3}}, "takes no settings"),
        ({"limits": 100}, "Limits"),
        ({"like": "run"}, "earlier job"),
        ({"solver_parameters": {"ksp_type": "gmers"}}, "solver_parameters.*gmers"),
        ({"solver_parameters": {"snes_type": "newton"}}, "solver_parameters.*newton"),
        ({"solver_parameters": {"ksp_rtol": "tight"}}, "solver_parameters.*tight"),
        ({"solver_parameters": {"pc_type": "python", "pc_python_type": "no.Such"}}, "solver_par"),
        ({"solver_parameters": {"pc_factor_mat_solver_type": "absent"}}, "solver_parameters"),
        (
            {"solver_parameters": {"pc_type": "python", "pc_python_type": "firedrake.PCDPC"}},
            "solver_parameters",
        ),
    ],
)
def test_mistake_in_the_arguments(options, message):
    with pytest.raises(InputError, match=message):
        gark_fem.solve(heat(), **options)


@pytest.mark.parametrize("tol", [0, -1e-3, nan])
def test_tolerance_must_be_positive(tol):
    with pytest.raises(InputError, match="positive"):
        gark_fem.adapt(heat(), tol)


def test_finite_volumes_refuse_a_higher_degree():
    p = parts()
    V = fd.FunctionSpace(p.mesh, "DG", 0)
    p.u, p.v = fd.Function(V), fd.TestFunction(V)
    problem = heat(p, physics={"diffusion": -fd.jump(p.u) * fd.jump(p.v) * dS}, initial=1)
    with pytest.raises(InputError, match="--enrich h"):
        gark_fem.estimate(problem, enrich="p")


def test_doubtful_input_is_warned_of():
    options = {"ksp_typ": "cg", "ksp_type": "preonly", "pc_type": "jacobi"}
    problem = heat(parameters={"k": Constant(1.0)}, solver_parameters=options)
    warnings = " ".join(gark_fem.solve(problem).warnings)
    assert "parameter 'k'" in warnings
    assert "option 'ksp_typ'" in warnings
    assert "relative residual" in warnings


def test_sound_solver_options_are_not_warned_of():
    options = {"ksp_type": "cg", "pc_type": "sor", "ksp_rtol": 1e-9, "snes_max_it": 5}
    assert not gark_fem.solve(heat(solver_parameters=options)).warnings


def test_a_state_on_points_is_solved_but_gets_no_estimate():
    p = parts()
    points = fd.VertexOnlyMesh(p.mesh, [[0.1], [0.6]])
    V = fd.FunctionSpace(points, "DG", 0)
    problem = on_space(p, V, goal=None)
    problem = replace(problem, goal=Goal(final=p.u * dx))
    assert gark_fem.solve(problem, method="radau5").goal == pytest.approx(2 * 0.367879, rel=1e-5)
    with pytest.raises(InputError, match="VertexOnlyMesh"):
        gark_fem.estimate(problem)
