"""Saving a job's results as it goes, if the user named a folder."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias, TypeVar

from gark_fem.discretization import Discretization
from gark_fem.errors import InputError
from gark_fem.jobs.loading import ProblemSource, locate, mesh_file
from gark_fem.output.files import on_root
from gark_fem.output.saved.changes import fingerprint
from gark_fem.output.saved.folder import count_cycles, locked, read_summary
from gark_fem.output.saved.provenance import describe, source_of
from gark_fem.output.saved.recorder import SavedRun
from gark_fem.progress import doing, log
from gark_fem.results import Adaptation, Estimate, Solution
from gark_fem.results.types import RESUMABLE
from gark_fem.text import Json

Folder: TypeAlias = str | os.PathLike[str] | None
Result = TypeVar("Result", bound=Solution)


class Recorder:
    """The receiver of a job's results, which saves them if the user named a folder."""

    def __init__(self, saved: SavedRun | None = None, earlier: Sequence[Estimate] = ()) -> None:
        self._saved = saved
        self.earlier = list(earlier)
        """The finished cycles of the run that is being resumed."""

    def add_cycle(self, cycle: Solution) -> None:
        if self._saved is not None:
            with doing("saving the cycle"):
                self._saved.add(cycle)

    def finish(self, result: Result, has_report: bool = True) -> Result:
        """Save the result, by default with its report, and return it."""
        if (saved := self._saved) is None:
            return result
        if isinstance(result, Adaptation) and not result.cycles:  # There is nothing to report on.
            saved.finish(result, "stopped")
            return result
        saved.finish(result)
        if not has_report:
            return result
        # Runs without a folder should not wait for matplotlib's import.
        from gark_fem.output.report.writing import write_report

        with doing("writing the report"):
            log.info("report: %s", write_report(saved.folder, result, saved.run, saved.comm))
        return result


@contextmanager
def saving(
    out: Folder,
    job: str,
    problem: ProblemSource,
    discretization: Discretization,
    arguments: Mapping[str, object],
    overwrite: bool,
    resume: bool = False,
    is_set_up: bool = True,
) -> Iterator[Recorder]:
    """Lock the folder `out`, and yield the job's recorder. If the job fails, record why.

    `problem` and `arguments` are what the job was called with. A run that was stopped before it
    `is_set_up` has no cycle to resume, and so needs no fingerprint.
    """
    check_folder(out, overwrite, resume)
    if out is None:
        yield Recorder()
        return
    comm, (run, source) = (
        discretization.comm,
        described_run(job, problem, discretization, arguments),
    )
    if job in RESUMABLE and is_set_up:
        run["fingerprint"] = fingerprint(discretization)
    saved = SavedRun(Path(out).absolute(), run, comm)
    with locked(saved.folder, comm):
        if resume and arguments.get("mesh") is None and on_root(comm, _lacks_hash, saved.folder):
            run["mesh_sha256"] = None
        earlier = saved.begin(source, overwrite, resume)
        try:
            yield Recorder(saved, earlier)
        except BaseException as error:
            saved.abandon(error)
            raise


def check_folder(out: Folder, overwrite: bool, resume: bool) -> None:
    if resume and (out is None or overwrite):
        raise InputError(
            "--resume goes on with the run in --out DIR. Give that, and no --overwrite."
        )
    if out is not None and not (isinstance(out, str | os.PathLike) and os.fspath(out)):
        raise InputError(f"--out must name a folder, not {out!r}.")


def described_run(
    job: str, problem: ProblemSource, first: Discretization, arguments: Mapping[str, object]
) -> tuple[Json, bytes | None]:
    """Return the "run" object of the summary, and the code that defines the problem."""
    comm, code = first.comm, locate(problem) if isinstance(problem, str | os.PathLike) else problem
    source, mesh = on_root(comm, source_of, code), mesh_file(first.model)
    return on_root(comm, describe, job, problem, source, mesh, arguments, comm.size), source


def _lacks_hash(folder: Path) -> bool:
    """Return whether a folder holds cycles whose mesh file is not known.

    Earlier versions kept no hash of a file from `make_mesh`. Their runs go on without one.
    """
    return count_cycles(folder) > 0 and read_summary(folder)["run"]["mesh_sha256"] is None
