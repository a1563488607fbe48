"""Saving one result, and opening a whole run."""

import json
import zipfile
from pathlib import Path
from typing import Any, cast

from mpi4py.MPI import Comm
from petsc4py import PETSc
from pyadjoint import no_annotations

from gark_fem.discretization import PartialRun
from gark_fem.errors import InputError
from gark_fem.output.files import on_root, publish, uninterrupted, write_json
from gark_fem.output.saved.encoding import decode, encode
from gark_fem.output.saved.folder import (
    FAILURE,
    count_cycles,
    cycle_path,
    discard,
    draft_path,
    read_summary,
    value_path,
)
from gark_fem.output.saved.store import Reader, Writer
from gark_fem.results import Adaptation, Solution
from gark_fem.results.conversion import reviewed
from gark_fem.results.optima import ADAPTATIONS
from gark_fem.results.studies import GRIDS, Study
from gark_fem.results.sweeps import Sweep
from gark_fem.results.types import FORMAT, PROMISES, RESUMABLE
from gark_fem.text import Json, printable

RESULT = "result.json"

_DAMAGE = (OSError, ValueError, LookupError, TypeError, SyntaxError, RuntimeError, EOFError)


@no_annotations
@uninterrupted()
def save_result(path: Path, result: Solution | PartialRun, comm: Comm) -> None:
    """Save a result as the folder `path`, which appears whole or not at all."""
    draft, store = draft_path(path), Writer()
    data = {"format": FORMAT, **encode(result, store)}
    on_root(comm, draft.mkdir)
    try:
        data["mesh_files"] = store.write(draft, comm)
        on_root(comm, write_json, draft / RESULT, data)
        on_root(comm, publish, draft, path)
    except OSError:
        if comm.rank == 0:
            discard(draft)
        raise


@no_annotations
@uninterrupted()
def load_result(path: Path, comm: Comm) -> Any:
    try:
        data = on_root(comm, lambda: json.loads((path / RESULT).read_bytes()))
        with Reader(path, data["mesh_files"], comm) as store:
            return decode(data, store)
    except (*_DAMAGE, zipfile.BadZipFile, PETSc.Error) as error:
        cause = f"{type(error).__name__}: {printable(error)}"
        raise InputError(
            f"{printable(path)} is damaged ({cause}). Move it away to open the cycles before it."
        ) from error


def load_cycles(folder: Path, comm: Comm) -> list[Any]:
    numbers = range(1, on_root(comm, count_cycles, folder) + 1)
    return [load_result(cycle_path(folder, number), comm) for number in numbers]


def load_partial(folder: Path, comm: Comm) -> PartialRun:
    on_root(comm, read_summary, folder)
    if not on_root(comm, (folder / FAILURE).is_dir):
        raise InputError(f"{printable(folder)} holds no state of a run that failed.")
    return load_result(folder / FAILURE, comm)


def load_sweep(folder: Path, comm: Comm) -> Sweep:
    """Return the runs of a sweep that had ended when its summary was last written."""
    entries = on_root(comm, read_summary, folder)["sweep"]
    failures = [each["failure"] or ("" if each["cycles"] else each["outlook"]) for each in entries]
    results = [
        None if failure else cast(Adaptation, load_run(value_path(folder, number), comm)[0])
        for number, failure in enumerate(failures, 1)
    ]
    return Sweep([each["settings"] for each in entries], results, failures)


def load_run(folder: Path, comm: Comm) -> tuple[Solution | Sweep, Json]:
    """Return the result as far as the run got, and the summary's record of how it was run."""
    summary = on_root(comm, read_summary, folder)
    if (run := summary["run"])["job"] == "sweep":
        return load_sweep(folder, comm), run
    cycles = load_cycles(folder, comm)
    if len(cycles) < (len(GRIDS) if run["job"] == "study" else 1):
        raise InputError(f"{printable(folder)} holds no result. {_why_unfinished(run)}")
    if run["job"] == "study":
        return Study.of(cycles), run
    if run["job"] not in PROMISES:
        return cycles[0], run
    # A kill may fall between a cycle's folder and the summary that counts it.
    if run["status"] == "finished" and len(summary["cycles"]) == len(cycles):
        outcome = {key: summary[key] for key in ("converged", "tol", "rtol", "outlook")}
        outcome["warnings"] = summary["warnings"]
    else:
        outcome = {key: run["arguments"].get(key) for key in ("tol", "rtol")}
        outcome |= {"converged": False, "outlook": _why_unfinished(run)}
    outcome |= {"cycles": reviewed(cycles), "promise": PROMISES[run["job"]]}
    return ADAPTATIONS.get(run["job"], Adaptation)(**vars(cycles[-1]) | outcome), run


def _why_unfinished(run: Json) -> str:
    if run.get("status") == "failed":
        return f"The run failed: {run['message']}"
    fix = " Go on with --resume." if run.get("job") in RESUMABLE else ""
    return f"The run was stopped, or is still going.{fix}"
