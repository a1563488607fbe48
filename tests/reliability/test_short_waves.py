"""Equations on (0, 1), whose short waves the first cells cannot hold."""

import numpy as np
import pytest
from firedrake import (
    CellDiameter,
    Constant,
    FacetNormal,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TestFunctions,
    UnitIntervalMesh,
    avg,
    cos,
    dS,
    ds,
    dx,
    exp,
    split,
)
from scipy.linalg import expm

import gark_fem
from gark_fem import Goal, PointValue, Problem


def fields(mesh):
    V = FunctionSpace(mesh, "CG", 1)
    state = Function(V * V)
    return state, split(state), TestFunctions(V * V), SpatialCoordinate(mesh)[0]


def posed(state, form, initial, final, end, **more):
    more |= {"initial": initial, "goal": Goal(final=final), "t_span": (0, end), "dt": end / 10}
    return Problem(state, Constant(0.0), physics={"all": form}, implicit=["all"], **more)


def amplitudes(rates, end, modes):
    """Return the first field of each cosine at the end, if it starts at one."""
    return np.array([expm(end * np.array(rates(j * np.pi)))[0, 0] for j in modes])


def in_two_fields(mesh, k):
    state, (u, w), (p, q), x = fields(mesh)
    growth = 7 * u * p - 30 * (w * p - w.dx(0) * p.dx(0) / k**2)
    form = (growth + (u - w) * q - u.dx(0) * q.dx(0) / k**2) * dx
    return posed(state, form, [1 + cos(k * x) / 1000, 0], (1 + u**2) * dx, 1, mass=u * p * dx)


def with_interior_penalty(mesh, k):
    V, (x,), n = FunctionSpace(mesh, "CG", 2), SpatialCoordinate(mesh), FacetNormal(mesh)
    u, v, penalty = Function(V), TestFunction(V), 120 / CellDiameter(mesh)
    (du, dv), (uxx, vxx) = (f.dx(0) * n[0] for f in (u, v)), (f.dx(0).dx(0) for f in (u, v))
    bending = uxx * vxx * dx + (penalty * du * dv - uxx * dv - vxx * du) * ds
    bending += 2 * (avg(penalty) * avg(du) * avg(dv) - avg(uxx) * avg(dv) - avg(vxx) * avg(du)) * dS
    form = (60 * u.dx(0) * v.dx(0) / k**2 - 23 * u * v) * dx - 30 / k**4 * bending
    return posed(u, form, 1 + cos(k * x) / 1000, (1 + u**2) * dx, 1)


@pytest.mark.parametrize(
    ("written", "mode", "cells"),
    [(in_two_fields, 10, 4), (in_two_fields, 37, 12), (with_interior_penalty, 10, 4)],
)
def test_a_short_wave_grows_although_all_levels_damp_it(written, mode, cells):
    """This is the equation of Swift and Hohenberg, u′ = 7u − 30 (1 + ∂²/k²)² u."""
    k = Constant(mode * np.pi)
    result = gark_fem.converge(lambda m: written(m, k), mesh=UnitIntervalMesh(cells), rtol=0.05)
    assert result.converged
    assert abs(result.corrected_goal - (1 + np.exp(14) / 2e6)) < result.error.error_bar


@pytest.mark.parametrize(
    ("crowding", "end", "exact"), [(1, 80, 1 - 1 / 1.3), (0, 16, 2.7e-5 * np.exp(0.69 * 16))]
)
def test_a_colony_that_grows_on_a_wall_and_dies_on_coarse_cells(crowding, end, exact):
    """With crowding, the colony comes to rest. Without, it is 2 · seed · exp((1.3² − 1) t)."""
    mesh, depth = UnitIntervalMesh(6), 0.0041
    u, v = Function(V := FunctionSpace(mesh, "CG", 1)), TestFunction(V)
    physics = {
        "bulk": -(depth**2 * u.dx(0) * v.dx(0) + u * v) * dx,
        "wall": 1.3 * depth * u * (1 - crowding * u) * v * ds(1),
    }
    arguments = {"initial": 1.35e-5, "t_span": (0, end), "dt": end / 20}
    goal = Goal(final=(1 + u) * ds(1))
    problem = Problem(
        u, Constant(0.0), physics=physics, implicit=[*physics], goal=goal, **arguments
    )
    result = gark_fem.converge(problem, rtol=0.05)
    assert result.converged
    assert abs(result.corrected_goal - 1 - exact) < result.error.error_bar


def test_a_cell_whose_pattern_only_the_third_level_sees_is_refined():
    """This is a Turing instability. The run and its reference show no error in that cell."""
    diffusivities, end, slope = np.array([0.3, 9]) / 27.7**2, 29.545, 0.111

    def make_problem(mesh):
        state, (u, w), (p, q), x = fields(mesh)
        a, b = map(Constant, diffusivities)
        reaction = (u - w) * p + (3 * u - 2 * w + 1) * q
        form = (reaction - a * u.dx(0) * p.dx(0) - b * w.dx(0) * q.dx(0)) * dx
        return posed(state, form, [slope * x - 1, -1], u**2 * dx, end)

    modes = np.arange(1, 60, 2)
    grown = amplitudes(lambda k: [[1, -1], [3, -2]] - k**2 * np.diag(diffusivities), end, modes)
    exact = 1 + np.sum((grown * 4 * slope / (modes * np.pi) ** 2) ** 2) / 2
    result = gark_fem.converge(make_problem, mesh=UnitIntervalMesh(5), rtol=0.1, max_dofs=2000)
    assert result.converged
    assert abs(result.corrected_goal - exact) < result.error.error_bar


@pytest.mark.parametrize(
    ("width", "start", "drag", "end", "cells"),
    [(0.037, 0.694, 2.04, 0.933, 5), (0.00682, 0.554, 1.76, 0.564, 4)],
)
def test_steps_that_were_tested_on_cells_without_the_pulse_are_not_trusted(
    width, start, drag, end, cells
):
    """A pulse on a damped string is read after its reflection. The steps would smear it."""
    place = round(2 - start - end, 4)

    def make_problem(mesh):
        state, (u, w), (p, q), x = fields(mesh)
        form = (w * p - u.dx(0) * q.dx(0) - Constant(drag) * w * q) * dx
        pulse = exp(-(((x - Constant(start)) / Constant(width)) ** 2))
        return posed(state, form, [1 + pulse, 0], PointValue(u, place), end)

    modes = np.arange(400)
    k, left = np.pi * modes, amplitudes(lambda k: [[0, 1], [-(k**2), -drag]], end, modes)
    shares = np.where(modes, 2, 1) * width * np.pi**0.5 * np.exp(-((k * width) ** 2) / 4)
    exact = 1 + np.sum(left * shares * np.cos(k * start) * np.cos(k * place))
    result = gark_fem.estimate(make_problem, mesh=UnitIntervalMesh(cells))
    assert not result.error.trusted
    assert abs(result.corrected_goal - exact) < result.error.error_bar
