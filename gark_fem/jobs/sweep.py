"""A goal to a tolerance for each value of some settings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Unpack

import numpy as np
from firedrake import COMM_WORLD

from gark_fem.deadline import counting_from_now, start_of_job
from gark_fem.errors import InputError, NumericalError
from gark_fem.jobs.cycles import Destination, Estimation, Request, checked_request, run_cycles
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.loading import ProblemSource, reach_mesh
from gark_fem.jobs.prepare import Neighbour, Options, prepare
from gark_fem.jobs.running import running
from gark_fem.jobs.saving import Folder, check_folder, described_run
from gark_fem.jobs.strategy import Rule
from gark_fem.output.saved.changes import fingerprint
from gark_fem.output.saved.folder import value_path
from gark_fem.output.saved.provenance import plain
from gark_fem.output.saved.sweeps import SavedSweep
from gark_fem.progress import doing, log
from gark_fem.reliability.policy import Policy
from gark_fem.results import Adaptation
from gark_fem.results.sweeps import Sweep, described

TOO_FINE = 1e-2  # A run whose first bar is this share of its tolerance hands nothing on.
NOT_RUN = "This value has not been run. Go on with --resume."


@with_shared_arguments
@running()
@counting_from_now()
def sweep(
    problem: ProblemSource,
    over: Mapping[str, Iterable[object]],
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
    estimator: str = "secant",
    enrich: str | None = None,
    calibrate: bool | None = None,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Sweep:
    """Run `converge` for each value of a setting.

    Each run starts from the mesh, the steps, the degree and the method of the one before, and makes
    all of its own checks. If it does not converge from there, it starts afresh. ``max_seconds`` is
    for all runs together, and the other limits are for each.

    Parameters
    ----------
    over : dict of str to sequence
        The values of an argument of ``make_problem`` or ``make_mesh``, best in order. Several
        settings give all combinations.
    refine : str or sequence of str, default "cells,steps,degree,method,shape"
        What may change, as in `converge`.

    Returns
    -------
    Sweep
        A result for each value. A value that fails does not end the others.

    Raises
    ------
    InputError
        If an argument is wrong, or the problem is wrong for every value.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.sweep("catenary", over={"t_final": [1.0, 2.0]}, tol=1e-6)
    >>> round(result.results[1].corrected_goal, 4)
    3.3559
    """
    request = Request(tol, rtol, refine, strategy, slabs, max_cycles, max_dofs, max_seconds)
    runs = _Runs(
        problem,
        checked_request("converge", request),
        Estimation(estimator, enrich, calibrate),
        options,
    )
    listed = _listed(over, options.get("settings") or {})
    values = [dict(zip(listed, each, strict=True)) for each in product(*listed.values())]
    shown = [{name: plain(value) for name, value in each.items()} for each in values]
    results: list[Adaptation | None] = [None] * len(values)
    result = Sweep(shown, results, failures := [NOT_RUN] * len(values))
    check_folder(out, overwrite, resume)
    saved = None if out is None else runs.saved(Path(out).absolute(), listed, values)
    with saved.opened(overwrite, resume) if saved else nullcontext() as earlier:
        for k, old in enumerate(earlier.results if earlier else ()):
            if old and runs.is_met_by(old):
                results[k], failures[k] = old, ""
        errors = []
        for k, settings in enumerate(values):
            if results[k] is None and runs.has_time:
                if saved:
                    saved.write(result)
                log.info("run %d of %d: %s", k + 1, len(values), described(shown[k]))
                folder = value_path(saved.folder, k + 1) if saved else None
                try:
                    results[k] = runs.run(settings, _neighbour(results[:k]), folder)
                    failures[k] = ""
                except (InputError, NumericalError) as error:
                    errors.append(error)
                    failures[k] = str(error)
        if len(errors) == len(values) and all(isinstance(k, InputError) for k in errors):
            raise errors[0]
        if saved:
            saved.write(result, "finished")
            _report(saved, result)
    return result


class _Runs:
    """What the runs of a sweep have in common."""

    def __init__(
        self, problem: ProblemSource, request: Request, estimation: Estimation, options: Options
    ) -> None:
        self.problem, self.request, self.estimation = problem, request, estimation
        self.options = options

    @property
    def has_time(self) -> bool:
        """Whether the limit on seconds lets another run begin. Collective."""
        limit = self.request.max_seconds
        return bool(COMM_WORLD.bcast(limit is None or perf_counter() - start_of_job() < limit))

    def is_met_by(self, result: Adaptation) -> bool:
        return result.converged and (result.tol, result.rtol) == (
            self.request.tol,
            self.request.rtol,
        )

    def run(
        self, settings: Mapping[str, object], neighbour: Adaptation | None, out: Path | None
    ) -> Adaptation:
        """Return the result for some settings, from the neighbour's start if that works."""

        def converge(options: Options) -> Adaptation:
            destination = Destination(out, overwrite=True, resume=False, has_report=False)
            return run_cycles(
                "converge", self.problem, self.request, self.estimation, destination, options
            )

        options = self._with(settings)
        if neighbour is not None:
            if reach_mesh(self.problem, settings):
                neighbour = _without_meshes(neighbour)
            with suppress(InputError, NumericalError):
                result = converge(
                    options | {"like": Neighbour(**vars(neighbour)), "dt": None, "times": None}
                )
                if result.converged or not self.has_time:
                    return result
        return converge(options)

    def saved(
        self, folder: Path, over: Mapping[str, object], values: Sequence[Mapping[str, object]]
    ) -> SavedSweep:
        """Return the receiver of the results, described by the first value that can be set up."""
        arguments = {
            "over": over,
            **self.options,
            **self.estimation._asdict(),
            **vars(self.request),
        }
        errors = []
        for settings in values:
            try:
                first = prepare(self.problem, **self._with(settings))
            except (InputError, NumericalError) as error:
                errors.append(error)
                continue
            run, source = described_run("sweep", self.problem, first, arguments)
            return SavedSweep(folder, run | {"fingerprint": fingerprint(first)}, source, first.comm)
        raise errors[0]

    def _with(self, settings: Mapping[str, object]) -> Options:
        return self.options | {"settings": {**(self.options.get("settings") or {}), **settings}}


def _listed(over: object, fixed: Mapping[str, object]) -> dict[str, list[object]]:
    """Return the values of each swept setting as a list."""
    pairs = list(over.items()) if isinstance(over, Mapping) else []
    lists = {
        name: values.tolist() if isinstance(values, np.ndarray) else list(values)
        for name, values in pairs
        if isinstance(values, Iterable) and not isinstance(values, str)
    }
    if not pairs or len(lists) < len(pairs) or not all(lists.values()):
        raise InputError("`over` must give a list of values for each setting, as in {'D': [1, 2]}.")
    for name in lists.keys() & fixed.keys():
        raise InputError(f"The setting {name!r} is both swept and set. Leave one of the two out.")
    return lists


def _neighbour(earlier: Sequence[Adaptation | None]) -> Adaptation | None:
    """Return the last run that has converged, unless it was far finer than it had to be."""
    last = next((each for each in earlier[::-1] if each and each.converged), None)
    if last is None or len(last.cycles) > 1:
        return last
    policy = Policy(tol=last.tol, rtol=last.rtol)
    allowed = {k: policy.allowed(k, goal, 0.0) for k, goal in last.goals.items()}
    return last if any(last.errors[k].error_bar > TOO_FINE * allowed[k] for k in allowed) else None


def _without_meshes(result: Adaptation) -> Adaptation:
    """Return a result that hands on its steps, its degree and its method only."""
    changes = [change for change in result.changes if change.kind != "shape"]
    return replace(result, meshes=(), grid=replace(result.grid, cuts=()), changes=changes)


@doing("writing the report")
def _report(saved: SavedSweep, result: Sweep) -> None:
    # Runs without a folder should not wait for matplotlib's import.
    from gark_fem.output.report.sweeps import write_sweep_report

    log.info("report: %s", write_sweep_report(saved.folder, result, saved.run, saved.comm))
