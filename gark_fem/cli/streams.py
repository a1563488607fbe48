"""What goes to the terminal while a job runs, and the signals that come from it."""

from __future__ import annotations

import ctypes
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer
from typing import NoReturn

from gark_fem.cli.ranks import rank
from gark_fem.errors import interrupt_behind
from gark_fem.progress import log


class Terminated(KeyboardInterrupt):
    """SIGTERM, as a batch system sends at its time limit."""


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    def interrupt(*_: object) -> NoReturn:
        raise Terminated

    def repeat(lost: sys.UnraisableHookArgs) -> None:
        """Python drops an exception that is raised inside a destructor, so send it again."""
        cause = interrupt_behind(lost.exc_value)
        if cause is None:
            hook(lost)
        else:
            number = signal.SIGTERM if isinstance(cause, Terminated) else signal.SIGINT
            Timer(0.05, os.kill, (os.getpid(), number)).start()

    before, hook = signal.signal(signal.SIGTERM, interrupt), sys.unraisablehook
    sys.unraisablehook = repeat
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
        sys.unraisablehook = hook


@contextmanager
def progress(shown: bool) -> Iterator[None]:
    handler, level, propagate = logging.StreamHandler(), log.level, log.propagate
    handler.addFilter(lambda record: rank() == 0)
    log.addHandler(handler)
    log.setLevel(logging.INFO if shown else logging.WARNING)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Standard output is for the result alone, whatever a problem file or PETSc prints."""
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
