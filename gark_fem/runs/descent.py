"""A forward run by descent, with the history of its functional."""

from __future__ import annotations

from pyadjoint import stop_annotating

from gark_fem.results.descent import Descent, Window
from gark_fem.runs.setup import Setup
from gark_fem.stepping.forward.constraints import check_method
from gark_fem.stepping.forward.windows import Descending


def run_descent(setup: Setup, window: int | None) -> Descent:
    with stop_annotating():
        discretization, integrator = setup.model.discretize(setup.meshes), setup.integrator()
        check_method(discretization.solvers(0).system, integrator, setup.grid)
        run = Descending(discretization, integrator, setup.grid, window or len(setup.grid))
        run.run("descent")
        state = discretization.function(len(run.ends) - 1, run.ends[-1])
    return Descent(run.goals, state, setup.grid, [Window(*item) for item in run.histories.items()])
