"""Writing files whole or not at all, with the same outcome on every rank."""

import errno
import json
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from mpi4py.MPI import Comm

from gark_fem.errors import InputError
from gark_fem.text import printable

UNFINISHED = ".unfinished"

Value = TypeVar("Value")


def on_root(comm: Comm, action: Callable[..., Value], *arguments: object) -> Value:
    """Call `action` on rank 0. Return its value, or raise its error, on every rank."""
    value, failure = None, None
    if comm.rank == 0:
        try:
            value = action(*arguments)
        except Exception as error:
            failure = error
    value, shared_failure = comm.bcast((value, failure))
    if shared_failure is not None:
        raise failure or shared_failure
    return value


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn an error of the file system into one that says what to do."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Make room; every finished cycle is kept." if full else "Choose another folder."
        cause = error.strerror or error
        raise InputError(f"Cannot write to {printable(folder)}: {cause}. {fix}") from error


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back until the end, since HDF5 cannot close a file in mid-work."""
    is_main = threading.current_thread() is threading.main_thread()  # No other one gets signals.
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main and callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file so that, even after a crash, it has either its old content or its new one."""
    draft = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED}")
    path.parent.mkdir(exist_ok=True)
    try:
        draft.write_bytes(
            content if isinstance(content, bytes) else content.encode(errors="replace")
        )
        publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def publish(draft: Path, path: Path) -> None:
    """Rename a file or a flat folder, once its content is on the disk."""
    for item in [*draft.iterdir(), draft] if draft.is_dir() else [draft]:
        descriptor = os.open(item, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # Some file systems cannot sync a folder.
                raise
        finally:
            os.close(descriptor)
    draft.replace(path)


def require_room(folder: Path, size: int) -> None:
    """Raise an `OSError` unless the folder has room for `size` more bytes.

    The bytes are claimed and given back. A write that fails inside HDF5 or on one rank can crash or
    hang, so this one fails first.
    """
    path = folder / f".room.{os.getpid()}{UNFINISHED}"
    try:
        with path.open("wb") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise
    finally:
        path.unlink(missing_ok=True)


def write_json(path: Path, data: object) -> None:
    write_whole(path, json.dumps(data, indent=1, default=lambda array: array.tolist()) + "\n")
