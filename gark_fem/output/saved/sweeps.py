"""A saved sweep: a summary of all values, and a folder with the run of each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mpi4py.MPI import Comm

from gark_fem.output.files import on_root, write_json, write_whole, writing_to
from gark_fem.output.saved.archive import load_sweep
from gark_fem.output.saved.folder import SOURCE, SUMMARY, locked
from gark_fem.output.saved.recorder import SavedRun
from gark_fem.results.sweeps import Sweep
from gark_fem.text import Json


@dataclass(frozen=True)
class SavedSweep:
    """The folder of a sweep, with the description of its job and the problem's code."""

    folder: Path
    run: Json
    source: bytes | None
    comm: Comm

    @contextmanager
    def opened(self, overwrite: bool, resume: bool) -> Iterator[Sweep | None]:
        """Lock the folder, and either clear it or yield the sweep that is to be resumed."""
        folder, comm, earlier = self.folder, self.comm, None
        top = SavedRun(folder, self.run, comm)
        with locked(folder, comm):
            with writing_to(folder):
                if resume and on_root(comm, (folder / SUMMARY).is_file):
                    on_root(comm, top.require_unchanged, self.source or b"")
                    earlier = load_sweep(folder, comm)
                else:
                    on_root(comm, top.start_afresh, overwrite, resume)
                if self.source is not None:
                    on_root(comm, write_whole, folder / SOURCE, self.source)
            yield earlier

    def write(self, result: Sweep, status: str = "running") -> None:
        summary = result.to_dict() | {"run": self.run | {"status": status}}
        with writing_to(self.folder):
            on_root(self.comm, write_json, self.folder / SUMMARY, summary)
