"""Checks of the arguments that `Problem` and `OdeProblem` have in common."""

from collections.abc import Collection, Iterable, Mapping
from math import ulp
from typing import Any, TypeVar

from gark_fem.errors import InputError, finite_numbers, unknown

Item = TypeVar("Item")
Interval = tuple[float, float]


def named(value: Mapping[str, Item], label: str) -> dict[str, Item]:
    """Return a copy of a dictionary, after checking that its keys are names."""
    if not isinstance(value, Mapping) or not all(isinstance(k, str) and k for k in value):
        raise InputError(f"`{label}` must be a dictionary whose keys are names, not {value!r:.60}.")
    return dict(value)


def is_same_time(one: float, other: float, duration: float) -> bool:
    """Return whether two times of a run differ only by rounding, as that of many sums.

    A run that starts late, as one on a clock's seconds does, keeps all the digits that it has.
    """
    size = max(abs(one), abs(other))
    return abs(one - other) <= max(8 * ulp(size), min(1e-12 * size, 1e-9 * duration))


def is_in_span(t: float, span: Interval) -> bool:
    """Return whether a time lies in a span, but for rounding."""
    return is_same_time(t, min(max(t, span[0]), span[1]), span[1] - span[0])


def interval(value: object, label: str) -> Interval:
    """Return (start, end) as floats, after checking that start < end."""
    times = finite_numbers(value, label)
    if len(times) != 2 or times[0] >= times[1]:
        raise InputError(f"`{label}` must be (start, end) with start < end, not {value!r}.")
    return times[0], times[1]


def window(value: object, spans_time: bool, t_span: Interval, label: str) -> Interval | None:
    """Return the window of the goal with this label, if it has one."""
    ends = None if value is None else interval(value, "window")
    if ends and not (spans_time and all(is_in_span(t, t_span) for t in ends)):
        raise InputError(
            f"{label} has a window, which needs `running` or `peak`, and must lie in `t_span`."
        )
    return ends


def physics_names(value: Collection[str], label: str, physics: Collection[str]) -> tuple[str, ...]:
    """Return the given names, which must be names of physics. A lone string is one name."""
    names = _listed(value or ())
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'`{label}` must list names of physics, such as ["diffusion"].')
    for name in names:
        if name not in physics:
            raise unknown(f"physics in `{label}`:", name, physics)
    return tuple(names)


def field_names(value: object, count: int) -> tuple[str, ...]:
    """Return a name for each field. A lone string is one name."""
    names = _listed(value)
    if not all(isinstance(name, str) for name in names) or not len(names) == len({*names}) == count:
        raise InputError(f"`fields` must hold {count} different names, one for each field.")
    return tuple(names)


def _listed(value: object) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
