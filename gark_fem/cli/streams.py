"""What goes to the terminal while a job runs, and the signals that come from it."""

from __future__ import annotations

import ctypes
import json
import logging
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from threading import Timer
from typing import NoReturn

from gark_fem import ticker
from gark_fem.errors import interrupt_behind
from gark_fem.progress import log, rank, showing


class Terminated(KeyboardInterrupt):
    """SIGTERM, as a batch system sends at its time limit."""


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Make SIGTERM raise `Terminated`, so that it ends a job as Ctrl-C does."""

    def interrupt(*_: object) -> NoReturn:
        raise Terminated

    def repeat(lost: sys.UnraisableHookArgs) -> None:
        """Send the signal again if its exception was raised in a destructor, and so dropped."""
        cause = interrupt_behind(lost.exc_value)
        if cause is None:
            old_hook(lost)
        else:
            number = signal.SIGTERM if isinstance(cause, Terminated) else signal.SIGINT
            Timer(0.05, os.kill, (os.getpid(), number)).start()

    old_handler, old_hook = signal.signal(signal.SIGTERM, interrupt), sys.unraisablehook
    sys.unraisablehook = repeat
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, old_handler)
        sys.unraisablehook = old_hook


@contextmanager
def progress(shown: bool) -> Iterator[None]:
    """Send rank 0's log to standard error. Unless progress is `shown`, only warnings appear."""
    handler, level, propagate = logging.StreamHandler(), log.level, log.propagate
    handler.addFilter(lambda record: rank() == 0)
    if shown and ticker.is_terminal():
        handler.setFormatter(logging.Formatter(f"{ticker.CLEAR_LINE}%(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO if shown else logging.WARNING)
    log.propagate = False
    try:
        with _ticking() if shown and rank() == 0 else nullcontext():
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


@contextmanager
def _ticking() -> Iterator[None]:
    """Start the ticker, and make it the display. The job goes on if the ticker is killed."""
    command = [sys.executable, "-I", "-S", ticker.__file__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as process:

        def send(status: ticker.Status) -> None:
            assert process.stdin is not None
            with suppress(BrokenPipeError):
                process.stdin.write(f"{json.dumps(status)}\n".encode())

        with showing(send):
            try:
                yield
            finally:
                process.communicate()


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Send all that a problem file or PETSc prints to standard error.

    That keeps standard output for the result alone.
    """
    stream = sys.stdout
    stream.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    try:
        yield
    finally:
        stream.flush()
        ctypes.CDLL(None).fflush(None)
        sys.stdout = stream
        os.dup2(saved, 1)
        os.close(saved)
