"""A saved sweep: a summary of all values, and a folder with the run of each."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py.MPI import Comm

from gark_fem.output.files import on_root, write_json, write_whole, writing_to
from gark_fem.output.saved.archive import load_sweep
from gark_fem.output.saved.folder import SOURCE, SUMMARY, locked
from gark_fem.output.saved.recorder import SavedRun
from gark_fem.results.sweeps import Sweep
from gark_fem.text import Json


class SavedSweep:
    """A sweep in a folder that this process has locked."""

    def __init__(self, folder: Path, run: Json, comm: Comm) -> None:
        self.folder, self.run, self.comm = folder, run, comm
        self.earlier: Sweep | None = None
        """What the folder held, if the sweep is being resumed."""

    def write(self, result: Sweep, status: str = "running") -> None:
        summary = result.to_dict() | {"run": self.run | {"status": status}}
        with writing_to(self.folder):
            on_root(self.comm, write_json, self.folder / SUMMARY, summary)


@contextmanager
def saving_sweep(
    saved: SavedSweep, source: bytes | None, overwrite: bool, resume: bool
) -> Iterator[None]:
    """Lock the folder, and either clear it or open what it holds."""
    folder, comm = saved.folder, saved.comm
    top = SavedRun(folder, saved.run, comm)
    with locked(folder, comm):
        with writing_to(folder):
            if resume and on_root(comm, (folder / SUMMARY).is_file):
                on_root(comm, top.require_unchanged, source or b"")
                saved.earlier = load_sweep(folder, comm)
            else:
                on_root(comm, top.start_afresh, overwrite, resume)
            if source is not None:
                on_root(comm, write_whole, folder / SOURCE, source)
        yield
