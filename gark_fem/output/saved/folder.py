"""What a run's folder holds, and who may write to it."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path
from typing import IO

from mpi4py.MPI import Comm

from gark_fem.errors import InputError
from gark_fem.output.files import UNFINISHED, on_root, writing_to
from gark_fem.progress import log
from gark_fem.results.types import FORMAT
from gark_fem.text import Json, printable

SUMMARY, SOURCE, FAILURE, PAGE = "summary.json", "problem-source.txt", "partial-run", "report.html"

_SERIES = ("solution", "indicators", "submesh-[0-9]", "submesh-[0-9][0-9]")
# A folder may hold the user's files too. Only these are ever replaced or removed.
_DERIVED = (
    PAGE,
    *(f"figures/{name}*.pdf" for name in ("budget", "steps", "maps", "curves", "convergence")),
    *(f"figures/{name}.pdf" for name in ("readings", "entries", "entries-[0-9]*")),
    *(f"tables/{name}" for name in ("budget.csv", "budget.tex", "steps.csv", "cycles.csv")),
    *(f"figures/{name}.pdf" for name in ("fit", "fit-[0-9]*", "sweep")),
    *(f"tables/{name}.csv" for name in ("readings", "curves", "moments", "parameters", "fit")),
    *(f"tables/{name}" for name in ("study.csv", "study.tex", "sweep.csv")),
    *(f"paraview/{name}{end}" for name in _SERIES for end in ("", ".pvd")),
)
_SAVED = (FAILURE, "cycle-[0-9][0-9][0-9]*", "value-[0-9][0-9][0-9]*", SOURCE)


def cycle_path(folder: Path, number: int) -> Path:
    return folder / f"cycle-{number:03d}"


def value_path(folder: Path, number: int) -> Path:
    """Return the folder of one of a sweep's runs."""
    return folder / f"value-{number:03d}"


def count_cycles(folder: Path) -> int:
    return sum(1 for _ in takewhile(Path.is_dir, (cycle_path(folder, n) for n in count(1))))


def draft_path(path: Path) -> Path:
    """Return the hidden path under which something is written before it is published."""
    return path.with_name(f".{path.name}{UNFINISHED}")


def read_summary(folder: Path) -> Json:
    name = printable(folder)
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{name} holds no saved run. Give a folder that --out wrote.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{SUMMARY} in {name} cannot be read: {error}") from error
    version = summary.get("format") if isinstance(summary, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{name} was saved in format {version}, and this gark-fem reads formats up to "
            f"{FORMAT}. Upgrade gark-fem."
        )
    if not (isinstance(version, int) and isinstance(summary.get("run"), dict)):
        raise InputError(f"{SUMMARY} in {name} was not written by --out.")
    return summary


def is_taken(folder: Path) -> bool:
    """Return whether a new run would replace anything but a run that saved no result."""
    found = {path.name for path in _matching(folder, (*_DERIVED, *_SAVED, SUMMARY))}
    if not found or found - {SUMMARY, SOURCE}:
        return bool(found)
    try:
        read_summary(folder)
    except InputError:
        return True
    return False


def clear(folder: Path) -> None:
    """Remove a saved run. The last cycle goes first, so that what a kill leaves is still a run."""
    clear_report(folder)
    for path in _matching(folder, _SAVED):
        discard(path)


def clear_report(folder: Path) -> None:
    for path in _matching(folder, _DERIVED):
        discard(path)


def discard(path: Path) -> None:
    """Remove a file or a folder. A folder is renamed first, so that no part of it stays in use."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path if path.suffix == UNFINISHED else path.replace(draft_path(path)))
    else:
        path.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, comm: Comm) -> Iterator[None]:
    """Make the folder and lock it. The kernel frees the lock however the process ends."""
    held: list[IO[bytes]] = []
    try:
        with writing_to(folder):
            on_root(comm, lambda: held.append(_lock(folder)))
        yield
    finally:
        for file in held:
            file.close()


def _lock(folder: Path) -> IO[bytes]:
    """Return the open file that holds the lock, after removing the drafts of an earlier run."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{printable(folder)} is a file. Give a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / ".gark-fem.lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(
            f"{printable(folder)} is in use by another run. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        log.warning("%s cannot be locked (%s): keep other runs out of it.", folder, error.strerror)
    for place in ("", "figures/", "tables/", "paraview/"):
        for path in folder.glob(f"{place}.*{UNFINISHED}"):
            discard(path)
    return file


def _matching(folder: Path, patterns: tuple[str, ...]) -> list[Path]:
    """Return the paths that match each pattern in turn, with the highest-numbered first."""

    def late_first(path: Path) -> tuple[int, str]:
        return len(path.name), os.fspath(path)

    return [
        path
        for pattern in patterns
        for path in sorted(folder.glob(pattern), key=late_first, reverse=True)
    ]
