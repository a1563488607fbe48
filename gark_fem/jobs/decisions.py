"""The jobs that search for parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack, cast

from gark_fem.decisions.box import Box, Vary, as_text, bounds_of
from gark_fem.decisions.fitting import Misfit
from gark_fem.decisions.measurements import measurements_of
from gark_fem.decisions.objective import Objective
from gark_fem.decisions.optimum import GoalObjective
from gark_fem.derivatives.scalars import refuse_thresholds, require_derivatives
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError, unknown
from gark_fem.fem.problem.readings import Profile
from gark_fem.goals import simple_goals
from gark_fem.jobs.cycles import Destination, Estimation, Request, Searching, run_cycles
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options
from gark_fem.jobs.running import running
from gark_fem.jobs.saving import Folder
from gark_fem.jobs.strategy import Rule
from gark_fem.reliability.policy import Policy
from gark_fem.results.optima import Fit, Optimum
from gark_fem.sensitivities import NamedGoals, NoTangentError


@with_shared_arguments
@running()
def fit(
    problem: ProblemSource,
    vary: Vary,
    tol: float | None = None,
    *,
    rtol: float | None = None,
    refine: str | Sequence[str] | None = None,
    strategy: str | Rule = "tolerance",
    slabs: int | str = 1,
    max_cycles: int = 20,
    max_dofs: float | None = None,
    max_seconds: float | None = None,
    resume: bool = False,
    enrich: str | None = None,
    calibrate: bool | None = None,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Fit:
    """Find the parameters that match the goals' `measured` values best, by least squares.

    Each gets the error bar of the discretization, and the standard error from the noise. The
    tolerances are for those bars. Without any, each is refined to a tenth of its standard error.

    Parameters
    ----------
    vary : str, sequence of str, or dict
        Names from the problem's `parameters`, whose values there are the first guess. Bounds are
        written as in ``"D=0:1,R=1:"`` or ``{"D": (0, 1), "R": (1, None)}``.
    refine : str or sequence of str, default "cells,steps,degree,method,shape"
        What may change, as in `converge`.

    Returns
    -------
    Fit
        Its ``parameters`` hold the values and both errors. The fit is a local one.

    Raises
    ------
    InputError
        If the problem, a measurement or an argument is wrong.
    NumericalError
        If the run with the first guess fails even with shorter steps.

    Examples
    --------
    >>> import gark_fem
    >>> course = gark_fem.OdeGoal(value=lambda t, y: y[0], at=[1, 2], measured=[0.5, 0.25])
    >>> problem = gark_fem.OdeProblem(
    ...     physics={"decay": lambda t, y, k: -k * y},
    ...     initial=[1.0],
    ...     parameters={"k": 1.0},
    ...     goal=course,
    ...     t_span=(0.0, 2.0),
    ...     dt=0.1,
    ... )
    >>> round(gark_fem.fit(problem, "k", tol=1e-5).parameters["k"].value, 4)
    0.6931
    """
    bounds = bounds_of(vary)

    def pose(first: Discretization, policy: Policy) -> tuple[Objective, Discretization]:
        data = measurements_of(first.model.written.named_goals)
        found = _checked(Misfit(Box.of(bounds, first.model), policy, data), first)
        return found, found.first(first)

    request = Request(tol, rtol, refine, strategy, slabs, max_cycles, max_dofs, max_seconds)
    estimation, destination = (
        Estimation("secant", enrich, calibrate),
        Destination(out, overwrite, resume),
    )
    searching = Searching(pose, {"vary": as_text(bounds)})
    return cast(
        Fit, run_cycles("fit", problem, request, estimation, destination, options, searching)
    )


@with_shared_arguments
@running()
def optimize(
    problem: ProblemSource,
    vary: Vary,
    tol: float | None = None,
    *,
    maximize: bool = False,
    goal: str | None = None,
    rtol: float | None = None,
    refine: str | Sequence[str] | None = None,
    strategy: str | Rule = "tolerance",
    slabs: int | str = 1,
    max_cycles: int = 20,
    max_dofs: float | None = None,
    max_seconds: float | None = None,
    resume: bool = False,
    enrich: str | None = None,
    calibrate: bool | None = None,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Optimum:
    """Find the parameters for which a goal is least, or largest, and that value of the goal.

    The search runs on the first mesh and steps, and then goes on from there in each finer cycle.
    The tolerances are for the parameters. Without any, each is found to 0.1% of its size.

    Parameters
    ----------
    vary : str, sequence of str, or dict
        Names from the problem's `parameters`, whose values there are the first guess. Bounds are
        written as in ``"k=0:5,h=1:"`` or ``{"k": (0, 5), "h": (1, None)}``.
    maximize : bool, default False
        Whether the goal is to be largest.
    goal : str, optional
        The name of the goal, if the problem has several.
    refine : str or sequence of str, default "cells,steps,degree,method,shape"
        What may change, as in `converge`.

    Returns
    -------
    Optimum
        Its ``parameters`` hold the optimum, and its ``corrected_goal`` the optimal value. The
        optimum is a local one.

    Raises
    ------
    InputError
        If the problem or an argument is wrong.
    NumericalError
        If the run with the first guess fails even with shorter steps.

    Examples
    --------
    >>> import gark_fem
    >>> problem = gark_fem.OdeProblem(
    ...     physics={"decay": lambda t, y, k: -k * y},
    ...     initial=[1.0],
    ...     parameters={"k": 1.0},
    ...     goal=gark_fem.OdeGoal(final=lambda t, y, k: y[0] + k / 2),
    ...     t_span=(0.0, 1.0),
    ...     dt=0.1,
    ... )
    >>> round(gark_fem.optimize(problem, "k=0:5", tol=1e-5).parameters["k"].value, 4)
    0.6931
    """
    bounds = bounds_of(vary)

    def pose(first: Discretization, policy: Policy) -> tuple[Objective, Discretization]:
        box, name = Box.of(bounds, first.model), _goal_name(first, goal)
        found = _checked(GoalObjective(box, policy, name, maximize, has_tangents=True), first)
        try:
            refuse_thresholds(found.plain(first, box.start))
            return found, found.first(first)
        except NoTangentError as error:
            first.model.warnings.append(
                f"{str(error).partition('. ')[0].rstrip('.')}. So the parameters have no budget, "
                "and their bars come from that of the goal, which is slow for a tight tolerance."
            )
        found = GoalObjective(box, policy, name, maximize, has_tangents=False)
        return found, found.first(first)

    request = Request(tol, rtol, refine, strategy, slabs, max_cycles, max_dofs, max_seconds)
    estimation, destination = (
        Estimation("secant", enrich, calibrate),
        Destination(out, overwrite, resume),
    )
    searching = Searching(
        pose, {"vary": as_text(bounds), "maximize": maximize or None, "goal": goal}
    )
    return cast(
        Optimum,
        run_cycles("optimize", problem, request, estimation, destination, options, searching),
    )


def _checked(objective: Objective, first: Discretization) -> Objective:
    require_derivatives(objective.plain(first, objective.box.start), objective.box.names)
    return objective


def _goal_name(first: Discretization, asked: str | None) -> str:
    """Return the name of the goal to optimize, after checking that it is one number."""
    goals: NamedGoals[Any] = first.model.written.named_goals
    if asked is None and len(goals) > 1:
        raise InputError(f"Name the goal to optimize with --goal: {', '.join(goals)}.")
    if (name := next(iter(goals)) if asked is None else asked) not in goals:
        raise unknown("goal", name, goals)
    parts: dict[str, Any] = simple_goals({name: goals[name]})
    for part in parts.values():
        if part.question.is_curve or isinstance(part.value, Profile):
            raise InputError(f"The goal {name!r} is a curve, and only one number can be optimized.")
    return name
