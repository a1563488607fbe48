"""Checks of the times, crossings and events that `Problem` and `OdeProblem` have in common."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

from gark_fem.arguments import Interval, is_in_span, window
from gark_fem.errors import InputError, finite_numbers
from gark_fem.questions import DIRECTIONS, Crossing, Event, Reading, SimpleGoal, named_events
from gark_fem.series import column

SHAPES = ("shape", "ufl_shape")
Checked = TypeVar("Checked", bound=SimpleGoal[Any])


def with_checked_times(goal: Checked, label: str, t_span: Interval, is_part: bool) -> Checked:
    """Return a goal with numbers for its times, after checking that its arguments go together.

    `is_part` says that it is a part of a combined goal. The window of a peak whose time is asked
    for becomes the goal's own.
    """
    given = [
        name
        for name in ("final", "running", "peak", "value", "time_of")
        if getattr(goal, name) is not None
    ]
    if not given:
        raise InputError(
            f"{label} is empty. Give `final`, `running`, `peak`, `value` or `time_of`."
        )
    if len(given) > 1 and given[-1] in ("value", "time_of"):
        raise InputError(
            f"{label} has both `{given[0]}` and `{given[-1]}`. Make two goals of them, and add "
            "them with a CombinedGoal if their sum is wanted."
        )
    if goal.at is not None and goal.value is None:
        raise InputError(f"{label} has `at`, which needs `value` for what is read at that time.")
    asked, ends = goal.time_of, goal.window
    if isinstance(asked, SimpleGoal) and asked.peak is not None and len(asked.parts) == 1:
        asked, ends = type(asked)(peak=asked.peak), asked.window if ends is None else ends
    elif asked is not None:
        check_crossing(asked, f"`time_of` of {label[0].lower()}{label[1:]}", ", or a peak's goal")
    at = None if goal.at is None else _times(goal.at, label, t_span)
    if is_part and isinstance(at, tuple) and goal.asks is None:
        raise InputError(f"{label} is a curve, and a CombinedGoal takes single numbers only.")
    spans_time = bool({"running", "peak", "time_of"} & set(given))
    return replace(goal, window=window(ends, spans_time, t_span, label), at=at, time_of=asked)


def _times(given: object, label: str, t_span: Interval) -> float | tuple[float, ...]:
    """Return the time of a value, or the times of a curve. They may come in any order."""
    is_one = isinstance(given, Real) or () in (getattr(given, k, None) for k in SHAPES)
    owner = f"{label[0].lower()}{label[1:]}"
    if not is_one and isinstance(given, Collection) and not isinstance(given, str):
        given = column(list(given), "time", owner)
    times = finite_numbers([given] if is_one else given, "at")
    if not times:
        raise InputError(f"{label} has no times in `at`.")
    for row, t in enumerate(times):
        if not is_in_span(t, t_span):
            where = f" in row {row}" * (not is_one)
            raise InputError(f"{label} is read at t = {t:g}{where}, which lies outside `t_span`.")
    inside = tuple(min(max(t, t_span[0]), t_span[1]) for t in times)
    return inside[0] if is_one else inside


def check_crossing(given: object, label: str, alternative: str = "") -> None:
    """Raise an `InputError` unless something is a crossing with a level and a known direction."""
    if not isinstance(given, Crossing):
        raise InputError(
            f"{label} must be a Crossing(reading, level){alternative}, not a "
            f"{type(given).__name__}."
        )
    if not isinstance(given.direction, str | None) or given.direction not in DIRECTIONS:
        raise InputError(f'{label} has the direction {given.direction!r}. Give "up" or "down".')
    if given.reading is None:
        raise InputError(f"{label} has no reading.")


def checked_events(
    events: object, until: Crossing[Reading] | None, goals: Collection[str]
) -> list[Event[Reading]]:
    """Return a list of the events, after checking them and the crossing that ends the run."""
    listed = list(events) if isinstance(events, Sequence) else [events] * (events is not None)
    found: list[Event[Reading]] = [each for each in listed if isinstance(each, Event)]
    if len(found) < len(listed):
        raise InputError("`events` must be a list of Event(when=Crossing(...), ...).")
    for name, event in named_events(found, until).items():
        check_crossing(event.when, f"`{name}`" + ".when" * (event in found))
        if not isinstance(event.set, Mapping):
            raise InputError(f"`set` of `{name}` must be a dictionary of new values.")
        if name in goals:
            raise InputError(f"A goal has the name {name!r}, which is taken. Give it another.")
    return found
