"""The arguments that all jobs share, and the discretization that they describe."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypedDict, Unpack

from pyadjoint import stop_annotating

from gark_fem.arguments import is_in_span
from gark_fem.derivatives.scalars import require_tangents
from gark_fem.discretization import Discretization, ForwardRun, Model, with_controlled_steps
from gark_fem.errors import InputError, finite_numbers, positive, unknown
from gark_fem.fem.meshes.snapping import Snap
from gark_fem.jobs.loading import MeshSource, ProblemSource, load_model
from gark_fem.limits import Limits
from gark_fem.methods import Method, Tableau, get_method
from gark_fem.methods.registry import STEADY
from gark_fem.progress import doing
from gark_fem.results import Adaptation, Solution
from gark_fem.stepping import SolverParameters, TimeGrid


class Neighbour(Adaptation):
    """A result that hands on its discretization and not its state, which may lie on another branch.

    Without meshes, it hands on its steps, its degree and its method.
    """


class Options(TypedDict, total=False):
    """The keyword arguments of every job. `docstrings.OPTIONS` describes them."""

    settings: Mapping[str, object] | None
    mesh: MeshSource | None
    snap: Snap | None
    dt: float | None
    times: Sequence[float] | None
    local_tol: float | None
    method: str | Method | Tableau | None
    solver_parameters: SolverParameters | None
    limits: Limits | None
    like: Solution | None


_KINDS: dict[str, tuple[type, str]] = {
    "settings": (Mapping, "a dictionary, such as {'n': 40}"),
    "solver_parameters": (Mapping, "a dictionary of PETSc options"),
    "limits": (Limits, "a Limits, such as Limits(steps=1e8)"),
    "like": (Solution, "the result of an earlier job, such as adapt"),
}


def prepare(problem: ProblemSource, **options: Unpack[Options]) -> Discretization:
    """Check a job's arguments, load its problem, and return the first discretization."""
    return verified(unverified(problem, options), options)


@doing("reading the problem")
def unverified(
    problem: ProblemSource, options: Options, enrich: str | None = None
) -> Discretization:
    """Return the first discretization before anything is assembled.

    `enrich` names the enrichment that will follow, so that it counts against the limits.
    """
    _check_names_and_kinds(options)
    limits = options.get("limits") or Limits()
    named = options.get("method")
    method = None if named is None else get_method(named)
    dt, times, like = options.get("dt"), options.get("times"), options.get("like")
    if dt is not None and times is not None:
        raise InputError("Give dt or times, not both.")
    dt = None if dt is None else positive("dt", dt)
    times = None if times is None else finite_numbers(times, "times")
    settings, solver = options.get("settings") or {}, options.get("solver_parameters") or {}
    with stop_annotating():
        model = load_model(
            problem, settings, options.get("mesh"), options.get("snap"), solver, limits
        )
        if model.method is STEADY:
            _refuse_steps(options)
        if like is not None:
            _check_alike(like, model)
        changes = [k for k in like.changes if k.kind != "method" or not method] if like else []
        kinds = {change.kind for change in changes}
        chosen = like.method if like and "method" in kinds else None
        method = method or get_method(chosen or model.method or "imex-gark2")
        grid = _grid(model, dt, times, like, limits)
        discretization = Discretization(
            model,
            model.flat(like.meshes) if like and like.meshes else model.meshes,
            _raised_like(like, model) if like and "degree" in kinds else model.degrees,
            method,
            grid,
            limits,
            tuple(changes),
            guess=like.state if like and not isinstance(like, Neighbour) else None,
        )
        discretization.check_limits(enrich)
    model.warnings += _stray_jumps(model)
    return discretization


@doing("assembling and checking the problem")
def verified(discretization: Discretization, options: Options) -> Discretization:
    """Make the checks that need assembly, and let any local error control choose the steps."""
    with stop_annotating():
        require_tangents(discretization)
        discretization.model.verify()
    if isinstance(options.get("like"), Neighbour) and discretization.model.method is STEADY:
        discretization = _with_coarse_guess(discretization)
    has_times = options.get("times") is not None
    has_times |= options.get("like") is not None and options.get("dt") is None
    return with_controlled_steps(discretization, options.get("local_tol"), keep_times=has_times)


def _with_coarse_guess(given: Discretization) -> Discretization:
    """Find a steady state on the user's mesh first, where a poor first guess costs little."""
    first = replace(given, meshes=given.model.meshes, degrees=given.model.degrees, changes=())
    return replace(given, guess=ForwardRun(first, keep_stages=False).record().state)


def _check_names_and_kinds(options: Mapping[str, object]) -> None:
    for name, value in options.items():
        if name not in Options.__annotations__:
            raise unknown("argument", name, [*Options.__annotations__, "out", "overwrite"])
        kind, wanted = _KINDS.get(name, (object, ""))
        if value is not None and not isinstance(value, kind):
            raise InputError(f"`{name}` must be {wanted}, not {type(value).__name__}.")
        if isinstance(value, Mapping) and not all(isinstance(key, str) for key in value):
            raise InputError(f"The keys of `{name}` must be names.")


def _refuse_steps(options: Mapping[str, object]) -> None:
    for name in ("dt", "times", "local_tol", "method"):
        if options.get(name) is not None:
            raise InputError(f"A steady problem takes no steps in time, so leave out `{name}`.")


def _stray_jumps(model: Model) -> list[str]:
    """Return a warning for each jump that lies outside the time span."""
    stray = [t for t in model.problem.jumps if not is_in_span(t, model.problem.t_span)]
    return [f"The jump at t = {t:g} lies outside `t_span`, and has no effect." for t in stray]


def _check_alike(like: Solution, model: Model) -> None:
    """Raise an `InputError` unless the earlier run has the model's time span and kind."""
    span = like.grid.times[0], (like.grid.whole or like.grid).times[-1]
    kinds = (
        (bool(like.degrees), like.method == STEADY.name),
        (bool(model.meshes), model.method is STEADY),
    )
    if span != tuple(model.problem.t_span) or kinds[0] != kinds[1]:
        raise InputError("`like` is a run of another problem: its time span or its kind differs.")


def _raised_like(like: Solution, model: Model) -> tuple[int, ...]:
    """Return the problem's degrees, raised alike until the highest is that of the earlier run."""
    rise = max(max(like.degrees.values()) - max(model.degrees), 0)
    if rise and (obstacle := model.obstacle_to_higher_degree):
        raise InputError(f"`like` has a higher degree, which this problem cannot take: {obstacle}.")
    return tuple(degree + rise for degree in model.degrees)


def _grid(
    model: Model,
    dt: float | None,
    times: Iterable[float] | None,
    like: Solution | None,
    limits: Limits,
) -> TimeGrid:
    """Return the first time grid: from `times`, else from `dt`, else from `like` or the problem."""
    problem, (start, end) = model.problem, model.problem.t_span
    marks = [t for goal in problem.goals.values() for t in goal.window or ()]
    marks += [goal.at for goal in problem.goals.values() if isinstance(goal.at, float)]
    roles = problem.jumps, marks, () if like is None else like.grid.cuts
    if like is not None and dt is None and times is None:
        times = like.grid.without_events().times
    if times is not None:
        return TimeGrid.uniform(problem.t_span, end - start, *roles).through(times)
    limits.check_steps((end - start) / (dt or problem.dt))
    return TimeGrid.uniform(problem.t_span, dt or problem.dt, *roles)
