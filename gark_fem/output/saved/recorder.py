"""Saving a run as it goes."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py.MPI import Comm

from gark_fem.discretization import PartialRun
from gark_fem.errors import InputError, NumericalError, interrupt_behind
from gark_fem.output.files import on_root, write_json, write_whole, writing_to
from gark_fem.output.saved.archive import load_cycles, save_result
from gark_fem.output.saved.changes import changes
from gark_fem.output.saved.folder import (
    FAILURE,
    SOURCE,
    SUMMARY,
    clear,
    count_cycles,
    cycle_path,
    discard,
    is_taken,
    read_summary,
)
from gark_fem.progress import log
from gark_fem.results import Estimate, Solution
from gark_fem.results.types import FORMAT, PROMISES, RESUMABLE
from gark_fem.text import Json, counted, printable


class SavedRun:
    """A run in a folder that this process has locked. `run` says how it was started."""

    def __init__(self, folder: Path, run: Json, comm: Comm) -> None:
        self.folder, self.run, self.comm = folder, run, comm
        self._cycles: list[Any] = []
        self._finished = False

    def begin(self, source: bytes | None, overwrite: bool, resume: bool) -> list[Estimate]:
        """Prepare the folder, and return the saved cycles to go on from."""
        with writing_to(self.folder):
            if resume and on_root(self.comm, count_cycles, self.folder):
                on_root(self.comm, self.require_unchanged, source or b"")
                self._cycles = load_cycles(self.folder, self.comm)
                on_root(self.comm, discard, self.folder / FAILURE)
                log.info("resuming after %s", counted(len(self._cycles), "cycle"))
            else:
                on_root(self.comm, self.start_afresh, overwrite, resume)
            on_root(self.comm, self._summarize, "running")
            if source is not None:
                on_root(self.comm, write_whole, self.folder / SOURCE, source)
        return list(self._cycles)

    def add(self, result: Solution) -> None:
        with writing_to(self.folder):
            save_result(cycle_path(self.folder, len(self._cycles) + 1), result, self.comm)
            self._cycles.append(result)
            on_root(self.comm, self._summarize, "running")

    def finish(self, result: Solution, status: str = "finished") -> None:
        if self.run["job"] not in RESUMABLE:
            self.add(result)
        with writing_to(self.folder):
            on_root(self.comm, self._summarize, status, result.to_dict())
        self._finished = True

    def abandon(self, error: BaseException) -> None:
        """Note why the run ended. A second error here must not hide the first one."""
        if self._finished:
            return
        with suppress(OSError):
            if isinstance(error, NumericalError) and isinstance(error.partial, PartialRun):
                save_result(self.folder / FAILURE, error.partial, self.comm)
        # The other ranks may not have got here, so nothing below waits for them.
        if self.comm.rank == 0:
            stopped = interrupt_behind(error) is not None
            self.run["message"] = "" if stopped else str(error)
            with suppress(OSError):
                self._summarize("stopped" if stopped else "failed")

    def _summarize(self, status: str, result: Json | None = None) -> None:
        """Write the summary of the result or, without one, of the cycles so far."""
        if result is None:
            cycles = [cycle.to_dict() for cycle in self._cycles]
            result = cycles[-1] if cycles else {}
            if self.run["job"] in PROMISES:
                result = result | {"converged": False, "cycles": cycles}
        run = self.run | {"status": status}
        write_json(self.folder / SUMMARY, {"format": FORMAT, **result, "run": run})

    def start_afresh(self, overwrite: bool, resume: bool) -> None:
        if not overwrite and is_taken(self.folder):
            also = ", --resume to go on" if self.run["job"] in RESUMABLE and not resume else ""
            raise InputError(
                f"{printable(self.folder)} already holds a run, or files with the same names. "
                f"Give --overwrite to replace them{also}, or choose another folder."
            )
        clear(self.folder)

    def require_unchanged(self, source: bytes) -> None:
        old, saved = read_summary(self.folder)["run"], self.folder / SOURCE
        differences = changes(old, self.run, saved.read_bytes() if saved.is_file() else b"", source)
        if differences:
            listed = "".join(f"\n  - {change}" for change in differences)
            raise InputError(
                f"The run in {printable(self.folder)} cannot be resumed, because these have "
                f"changed:{listed}\nUndo that, or start again with --overwrite."
            )
