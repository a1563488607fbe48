"""The moments of a run that matter: its events, its peaks and crossings, and an early end."""

from typing import NamedTuple

from gark_fem.questions import UNTIL
from gark_fem.results import Solution


class Moment(NamedTuple):
    reading: str
    kind: str
    time: float
    place: tuple[float, ...] = ()
    """The location of a maximum."""


def moments(result: Solution) -> list[Moment]:
    """Return the moments in the order of time. Of curves, only maxima have one: the shown entry."""
    grid = result.grid
    last = {name: time for time, name in grid.events}
    places = {(time, name): result.locations.get(name, ()) for name, time in last.items()}
    found = [
        Moment(name, "end" if name == UNTIL else "event", time, places.get((time, name), ()))
        for time, name in grid.events
    ]
    passed_over = {*(name for _, name in grid.events), *result.curves}
    for name, course in result.readings.items():
        if name not in passed_over and course.read_at:
            kind = "value" if course.level is None else "crossing"
            kind = "peak" if name in result.peak_times else kind
            found.append(Moment(name, kind, course.read_at[0], result.locations.get(name, ())))
    named = {moment.reading for moment in found}
    for name, place in result.locations.items():
        if name not in named:
            found.append(Moment(name, "value", result.spots[name].time, place))
    return sorted(found, key=lambda moment: moment.time)
