"""What a job is doing. It is silent unless the `gark_fem` logger is at level INFO."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import time
from typing import TypeAlias

from gark_fem.deadline import check_deadline
from gark_fem.ticker import Status, described, pause_in_logs

log = logging.getLogger("gark_fem")

Display: TypeAlias = Callable[[Status], None]

SWEEPS = {
    "forward": "solving",
    "events": "locating the events",
    "reference": "solving the finer reference",
    "estimate": "estimating the error",
    "calibration": "checking the estimate with another run",
}
"""What a user is told of each kind of sweep over the steps. Any other goes by its own name."""

REFRESH = 0.2  # The count of the steps is passed on after so many seconds.


def rank() -> int:
    """Return this process's rank. Before MPI starts, it comes from the launcher's environment."""
    if "mpi4py.MPI" in sys.modules:
        return int(sys.modules["mpi4py.MPI"].COMM_WORLD.rank)
    names = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
    return int(next((os.environ[name] for name in names if name in os.environ), 0))


class LogLines:
    """The display that logs the status now and then, at a moment when it changes."""

    def __init__(self) -> None:
        self._started = self._logged = time()

    def __call__(self, status: Status) -> None:
        now = time()
        if status.doing and now - self._logged >= pause_in_logs(now - self._started):
            self._logged = now
            log.info("%s", described(status, now - self._started, now))


_displays: list[Display] = []
_activities: list[Status] = []
_told: set[str] = set()


@contextmanager
def showing(display: Display) -> Iterator[None]:
    """Send the status of a job to a display. If one is in use already, that one is kept."""
    _displays.append(display)
    try:
        yield
    finally:
        _displays.pop()
        if not _displays:
            _told.clear()


def tell_once(message: str) -> None:
    """Log a message, unless this job has done so already."""
    if message not in _told and rank() == 0:
        _told.add(message)
        log.info("%s", message)


def announce(goals: Mapping[str, float]) -> None:
    """Log the goals of a forward run, whose error is yet to be estimated."""
    values = (f"{name} {value:.8g}" for name, value in goals.items())
    log.info("%s, with no error estimate yet", ", ".join(values))


@contextmanager
def doing(what: str, seconds: float | None = None) -> Iterator[None]:
    """Name an activity within the present ones. It will probably take the given `seconds`."""
    depth = len(_activities)
    _activities.append(_status(what, seconds, what))
    try:
        _show()
        yield
    finally:
        del _activities[depth:]
        _show()


def track(steps: range, label: str) -> Iterator[int]:
    """Yield step numbers, while showing how many are done and keeping to the deadline."""
    what, depth, first, shown = SWEEPS.get(label, label), len(_activities), 0.0, time()
    with doing(what):
        for done, n in enumerate(steps):
            check_deadline()
            now = time()
            if done == 1:  # The first step also assembles and factorises, so it shows no pace.
                first = now
            elif done and now - shown > REFRESH:
                left, shown = (now - first) / (done - 1) * (len(steps) - done), now
                count = f"{what}, step {done + 1} of {len(steps)}"
                _activities[depth : depth + 1] = [_status(count, left, "this run")]
                _show()
            yield n


def _status(what: str, seconds: float | None, scope: str) -> Status:
    return Status(what, [] if seconds is None else [(time() + seconds, scope)])


def _show() -> None:
    if _displays and log.isEnabledFor(logging.INFO) and rank() == 0:
        names = ": ".join(each.doing for each in _activities)
        _displays[0](Status(names, [end for each in _activities for end in each.ends]))
