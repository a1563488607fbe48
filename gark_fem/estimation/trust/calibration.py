"""Extra forward runs that test an estimate: on a third level, and with exact solves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from math import inf, nan
from typing import Any, TypeAlias

from petsctools import flatten_parameters

from gark_fem.errors import NumericalError
from gark_fem.fem.spaces.discretization import Enriched
from gark_fem.stepping.forward.stiffness import StiffnessWatch
from gark_fem.stepping.forward.trajectory import Slabs, Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.solving.solvers import Solvers

Goals: TypeAlias = Mapping[str, float]

MOST_HALVINGS = 5  # of the steps, to keep an explicit physics stable on the third level
MESH_STIFFENING = 20  # how much two enrichments may shorten the longest stable step
STOPPING_RULES = ("rtol", "atol", "stol", "max_it", "convergence_test", "norm_type")


@dataclass(frozen=True)
class Changes:
    """How the goal changes with one refinement, and with a second one. NaN: the run failed."""

    first: float
    second: float


def time_changes(run: Trajectory) -> dict[str, Changes]:
    """From runs with half and quarter steps."""
    halved = run.grid.halved()
    once, twice = (_goals(run, run.slabs, grid) for grid in (halved, halved.halved()))
    return _changes(run.goals, once, twice)


def space_changes(run: Trajectory, enriched: Enriched, excess: float) -> dict[str, Changes]:
    """From runs in the once and twice enriched spaces, all on one grid on which they are stable.

    `excess` is the ratio of the run's steps to the longest stable ones.
    """
    finest, grid = enriched.enriched(enriched.kind), run.grid
    watched = excess * MESH_STIFFENING > 1
    for _ in range(MOST_HALVINGS + 1 if watched else 1):
        twice = _goals(run, finest, grid, watched)
        if twice is not None:
            own = run.goals if grid is run.grid else _goals(run, run.slabs, grid)
            return _changes(own or run.goals, _goals(run, enriched, grid), twice)
        grid = grid.halved()
    return _changes(run.goals, None, None)


def function_errors(run: Trajectory, kept: Slabs, remade: Slabs, factor: float) -> Goals | None:
    """The error of the problem's interpolated Functions: see `fem.spaces.carried.data_levels`."""
    before, after = (_goals(run, slabs, run.grid) for slabs in (kept, remade))
    if before is None or after is None:
        return None
    return {name: factor * (after[name] - before[name]) for name in run.goals}


def solver_errors(run: Trajectory) -> Goals:
    """How far each goal moves if the user's rules for stopping a solver give way to our own."""
    given = flatten_parameters(run.solvers(0).system.solver_parameters)
    strict = _strict(given)
    if strict == given:
        return dict.fromkeys(run.goals, 0.0)
    exact = _goals(run, _Resolved(run.slabs, strict), run.grid)
    return {name: inf if exact is None else exact[name] - own for name, own in run.goals.items()}


def _changes(own: Goals, once: Goals | None, twice: Goals | None) -> dict[str, Changes]:
    if once is None or twice is None:
        return dict.fromkeys(own, Changes(nan, nan))
    return {name: Changes(once[name] - own[name], twice[name] - once[name]) for name in own}


def _goals(run: Trajectory, slabs: Slabs, grid: TimeGrid, watched: bool = False) -> Goals | None:
    """The goals of a run like the given one, unless it fails or is unstable."""
    other = Trajectory(slabs, run.integrator, grid)
    watch = StiffnessWatch(other)
    try:
        for n, step in other.march("calibration"):
            if watched:
                watch.see(n, step)
                if n in (0, len(grid) - 1) and watch.result().excess > 1:
                    return None
    except NumericalError:
        return None
    return other.goals


def _strict(given: Mapping[str, Any]) -> dict[str, Any]:
    stops = {f"{solver}_{rule}" for solver in ("ksp", "snes") for rule in STOPPING_RULES}
    strict = {key: value for key, value in given.items() if key not in stops}
    if strict.get("snes_type") == "ksponly":
        del strict["snes_type"]
    if strict.get("ksp_type") == "preonly" and strict.get("pc_type", "lu") not in (
        "lu",
        "cholesky",
    ):
        strict["ksp_type"] = "fgmres"
    return strict


class _Resolved:
    """The same slabs with other solver parameters."""

    def __init__(self, slabs: Slabs, parameters: Mapping[str, Any]) -> None:
        @lru_cache(maxsize=1)
        def solvers(slab: int) -> Solvers:
            return Solvers(replace(slabs.solvers(slab).system, solver_parameters=parameters))

        self._solvers, self._slabs = solvers, slabs

    def solvers(self, slab: int) -> Solvers:
        return self._solvers(slab)

    def transfer(self, slab: int) -> Any:
        return self._slabs.transfer(slab)
