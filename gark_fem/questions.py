"""What a goal asks of a reading, and the crossings at which events happen.

A reading is a number that the state has at one time. All of this is the same with a mesh and
without one.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Generic, Literal, Self, SupportsFloat, TypeVar

from numpy.typing import ArrayLike

Reading = TypeVar("Reading")
"""A form, a `PointValue` or a `Maximum`. For an `OdeProblem` it is a function of (t, y)."""

DIRECTIONS = {"up": 1, "down": -1, None: 0}
UNTIL = "until"
LEADER = "moment"
"""The name of the part of a combined goal whose time another part follows."""


@dataclass(frozen=True, eq=False)
class Crossing(Generic[Reading]):
    """The moment at which a reading reaches a level. One that starts on the level has to leave it.

    Parameters
    ----------
    reading : form, PointValue, Maximum or function
        What is watched. For an `OdeProblem` it is a function of (t, y) and any parameters.
    level : float or Constant
        The value that it reaches. A Constant may be one of the problem's `parameters`.
    direction : {"up", "down"}, optional
        The way in which it must pass the level. By default both count.

    Examples
    --------
    >>> from gark_fem import Crossing, OdeGoal
    >>> half_life = OdeGoal(time_of=Crossing(lambda t, y: y[0], 0.5, "down"))
    """

    reading: Reading
    level: SupportsFloat
    direction: str | None = None


@dataclass(frozen=True, eq=False)
class Event(Generic[Reading]):
    """A change that happens at every crossing of a level.

    Parameters
    ----------
    when : Crossing
        The moments at which it happens.
    set : dict, optional
        The new value of each Constant that it switches. A value is a number, or an expression in
        Constants that no event switches. An `OdeProblem` gives numbers, by its parameters' names.
    reset : expression, list or function, optional
        The new state, in terms of the old state and the old Constants. It is written like
        `initial`, or for an `OdeProblem` like a physics.

    Examples
    --------
    >>> from gark_fem import Crossing, Event
    >>> heater_off = Event(when=Crossing(lambda t, y: y[0], 1.1, "up"), set={"power": 0.0})
    """

    when: Crossing[Reading]
    set: Mapping[Hashable, object] = field(default_factory=dict)
    reset: object = None


@dataclass(frozen=True)
class Question:
    """What is asked of a reading over the run. A guard is the reading of an event."""

    kind: Literal["peak", "peak time", "value", "crossing", "guard"] = "peak"
    times: tuple[float, ...] = ()
    """The times of a value. Without any, it is read at the end."""
    is_curve: bool = False
    level: float = 0.0
    direction: int = 0
    """The sign with which the reading must pass the level, or zero for either."""
    weights: tuple[float, ...] = ()
    """With these, a curve counts as the weighted sum of its entries."""
    follows: Literal["time", "peak"] | None = None
    """If the reading is the derivative of the leader's by a parameter, whose derivative is wanted:
    that of the leader's time, or that of the height of its peak."""

    @property
    def asks_for_time(self) -> bool:
        return self.kind in ("peak time", "crossing")


@dataclass(frozen=True, eq=False)
class SimpleGoal(Generic[Reading]):
    """The arguments that `Goal` and `OdeGoal` share."""

    final: Reading | None = None
    running: Reading | None = None
    window: tuple[float, float] | None = None
    peak: Reading | None = None
    value: Reading | None = None
    at: float | Sequence[float] | None = None
    time_of: Crossing[Reading] | SimpleGoal[Reading] | None = None
    _: KW_ONLY
    measured: ArrayLike | None = None
    sigma: ArrayLike | None = None
    asks: Question | None = field(default=None, repr=False)
    """The question of a goal that the package has made from the user's."""

    @property
    def parts(self) -> dict[str, Reading]:
        """The parts "final", "running" and "reading", which the `question` is asked of."""
        reading = self.value if self.peak is None else self.peak
        if isinstance(self.time_of, Crossing | SimpleGoal):
            asked = self.time_of
            reading = asked.reading if isinstance(asked, Crossing) else asked.peak
        named = {"final": self.final, "running": self.running, "reading": reading}
        return {kind: part for kind, part in named.items() if part is not None}

    def with_parts(self, change: Callable[[Reading], Reading]) -> Self:
        """Return the goal with `change` applied to each of its parts."""
        final, running, peak, value = (
            None if part is None else change(part)
            for part in (self.final, self.running, self.peak, self.value)
        )
        asked = self.time_of
        if isinstance(asked, Crossing):
            asked = replace(asked, reading=change(asked.reading))
        elif isinstance(asked, SimpleGoal):
            asked = asked.with_parts(change)
        return replace(self, final=final, running=running, peak=peak, value=value, time_of=asked)

    @property
    def question(self) -> Question:
        """What a checked goal asks of its reading."""
        if self.asks is not None:
            return self.asks
        if isinstance(self.time_of, Crossing):
            level, direction = float(self.time_of.level), DIRECTIONS[self.time_of.direction]
            return Question("crossing", level=level, direction=direction)
        if self.value is None:
            return Question("peak" if self.time_of is None else "peak time")
        if isinstance(self.at, Sequence):
            return Question("value", tuple(self.at), is_curve=True)
        return Question("value", () if self.at is None else (self.at,))


def named_events(
    events: Sequence[Event[Reading]], until: Crossing[Reading] | None
) -> dict[str, Event[Reading]]:
    """Return a problem's events by the names of their guards. The end of the run comes last."""
    listed = events if isinstance(events, Sequence) else [events]
    named = {f"events[{k}]": event for k, event in enumerate(listed) if isinstance(event, Event)}
    return named | ({} if until is None else {UNTIL: Event(until)})


def question_of(name: str, goal: SimpleGoal[Reading], guards: Collection[str]) -> Question:
    """Return what one of a problem's simple goals asks, which may be the guard of an event."""
    return replace(goal.question, kind="guard") if name in guards else goal.question


def leader_of(name: str) -> str:
    """Return the name of the simple goal whose time another one follows."""
    return f"{name.rpartition('.')[0]}.{LEADER}"


def number_of(name: str) -> int:
    """Return the place in `events` of the event whose guard has a name."""
    return int(name.removeprefix("events[").removesuffix("]"))
