"""A small program that keeps a job's status on standard error.

It is a process of its own, because a factorisation lets no thread of Python run until it ends. The
job sends each new status to its standard input, as a line of JSON. It imports nothing of gark-fem.
"""

import json
import os
import signal
import sys
import threading
from time import time
from typing import NamedTuple

CLEAR_LINE = "\r\x1b[K"
PAUSE_ON_TERMINALS = 0.5


class Status(NamedTuple):
    """What a job is doing, and when it will probably have done that."""

    doing: str
    ends: list[tuple[float, str]]
    """The predicted end of each activity that has one, with its name. The outermost comes first."""


def is_terminal() -> bool:
    return os.isatty(2) and os.environ.get("TERM") != "dumb"


def pause_in_logs(elapsed: float) -> float:
    """Return the seconds between two lines. They grow, so that a long job's log stays short."""
    return max(8.0, elapsed / 20)


def described(status: Status, elapsed: float, now: float) -> str:
    """Return a line with the status and the time that is left, if a prediction still stands."""
    left = (
        f"; about {_duration(end - now)} left in {k}" for end, k in status.ends if end > now + 1
    )
    return f"[{_duration(elapsed)}{next(left, '')}] {status.doing or 'working'}"


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 180 else f"{seconds / 60:.0f} min"


def main() -> None:
    """Show the latest status until the job closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    status, started, ended, terminal = Status("", []), time(), threading.Event(), is_terminal()

    def listen() -> None:
        nonlocal status
        try:
            for line in sys.stdin:
                status = Status(*json.loads(line))
        finally:
            ended.set()

    threading.Thread(target=listen, daemon=True).start()
    while not ended.wait(PAUSE_ON_TERMINALS if terminal else pause_in_logs(time() - started)):
        line = described(status, time() - started, time())
        if terminal:
            width = os.get_terminal_size(2).columns or 80
            os.write(2, f"{CLEAR_LINE}{line[: width - 1]}".encode())
        else:
            os.write(2, f"{line}\n".encode())
    if terminal:
        os.write(2, CLEAR_LINE.encode())


if __name__ == "__main__":
    main()
