"""What the tests and the gallery measure on the problem files in tests/problems."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from firedrake import Constant, Function

import gark_fem
from gark_fem.fem.problem.checks import initial_expression
from gark_fem.jobs.user_code import run_file

FOLDER = Path(__file__).parents[1] / "problems"
NAMES = sorted(path.stem for path in FOLDER.glob("*.py"))


def load(name):
    return run_file(FOLDER / f"{name}.py")


def true_errors(module, result):
    exact = module.EXACT if isinstance(module.EXACT, dict) else {"goal": module.EXACT}
    return {goal: exact[goal] - value for goal, value in result.goals.items()}


def effectivities(module, estimate):
    """Extrapolated error over true error, for each goal."""
    errors = true_errors(module, estimate)
    return [estimate.errors[goal].extrapolated / error for goal, error in errors.items()]


def identity_gap(estimate):
    """How far the parts are from adding up to reference − goal, relative to it, at worst."""
    return max(
        abs(estimate.errors[goal].total / (estimate.reference_goals[goal] - value) - 1)
        for goal, value in estimate.goals.items()
    )


def taylor_orders(module, **settings):
    """The order of each goal's Taylor remainder, with all parameters and the initial data moved.

    A goal that is linear along the direction leaves only rounding, and counts as order 2.
    """
    problem = module.make_problem(module.make_mesh(**settings))
    random = np.random.default_rng(0)
    bump, step = Function(problem.u.function_space()), Constant(0.0)
    for dat in bump.dat:
        dat.data[...] = random.uniform(0, 1, dat.data.shape)
    problem = replace(problem, initial=initial_expression(problem) + step * bump)
    base = {name: p.dat.data_ro.copy() for name, p in problem.parameters.items()}
    ways = {name: values * random.uniform(0.5, 1, values.shape) for name, values in base.items()}

    found = gark_fem.gradient(problem)
    slopes = {
        goal: _pair(found.by_initial[goal], np.concatenate([d.data_ro.ravel() for d in bump.dat]))
        + sum(_pair(found.by_parameters[goal][name], way) for name, way in ways.items())
        for goal in found.goals
    }

    def remainders(size):
        step.assign(size)
        for name, parameter in problem.parameters.items():
            parameter.dat.data[...] = base[name] + size * ways[name]
        moved = gark_fem.solve(problem).goals
        return np.array([abs(moved[k] - found.goals[k] - size * slopes[k]) for k in slopes])

    wide, narrow = remainders(2e-3), remainders(1e-3)
    return [2.0 if a < 1e-12 else float(np.log2(a / b)) for a, b in zip(wide, narrow, strict=True)]


def _pair(derivative, direction):
    dual = derivative.dual
    if hasattr(dual, "dat"):
        dual = np.concatenate([dat.data_ro.ravel() for dat in dual.dat])
    return float(np.vdot(dual, direction))
