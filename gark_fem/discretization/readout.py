"""What a run shows of its readings besides the goals: curves, courses over time, and places."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from gark_fem.stepping import Array, Readings, Trajectory
from gark_fem.text import Json, number


@dataclass(frozen=True, eq=False)
class GoalCurve:
    """The entries of a goal that is read at several times or points.

    An entry that lies beyond the end of the run is NaN. Members can also be looked up by name.

    Attributes
    ----------
    times, points : array or None
        Where the entries lie. A profile has `points`, with a row for each, and no `times`.
    values : array
        The computed entries.
    corrected, error_bars : array or None
        After an estimate, each entry plus its extrapolated error, and how far off that may be.
    entry : int
        The entry that the result's goal and budget belong to. After an estimate it is the one with
        the largest error, and otherwise the last.

    Examples
    --------
    >>> import gark_fem
    >>> problem = gark_fem.OdeProblem(
    ...     physics={"decay": lambda t, y: -y},
    ...     initial=[1.0],
    ...     goal=gark_fem.OdeGoal(value=lambda t, y: y[0], at=[0.5, 1.0]),
    ...     t_span=(0.0, 1.0),
    ...     dt=0.1,
    ... )
    >>> gark_fem.converge(problem, tol=1e-6).curves["goal"].corrected.round(5).tolist()
    [0.60653, 0.36788]
    """

    values: Array
    entry: int
    times: Array | None = None
    points: Array | None = None
    corrected: Array | None = None
    error_bars: Array | None = None

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    @property
    def arrays(self) -> dict[str, Array]:
        """The arrays that it has, by name."""
        members = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in members.items() if isinstance(value, np.ndarray)}

    def to_dict(self) -> Json:
        listed = {
            name: values.tolist() if values.ndim > 1 else list(map(number, values))
            for name, values in self.arrays.items()
        }
        return listed | {"entry": self.entry}


@dataclass(frozen=True, eq=False)
class Course:
    """A reading at the ends of the steps. A time occurs twice where the reading may jump."""

    times: Array
    values: Array
    level: float | None = None
    """The level of its crossing, if it has one."""
    read_at: tuple[float, ...] = ()
    """The times of its peak, its crossing, its events or its values."""


@dataclass(frozen=True, eq=False)
class Readout:
    """The members of a `Solution` that come from its readings, and why any goal has no value."""

    peak_times: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, GoalCurve] = field(default_factory=dict)
    readings: Mapping[str, Course] = field(default_factory=dict)
    locations: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    missing: Mapping[str, str] = field(default_factory=dict)


def readout(run: Trajectory) -> Readout:
    """Return what a finished run shows."""
    read = run.readings
    found = {name: each for name, each in read.answers.items() if not each.missing}
    return Readout(
        peak_times={
            name: float(each.times[0])
            for name, each in found.items()
            if read.questions[name].kind in ("peak", "peak time")
        },
        curves={name: _curve(read, name) for name in run.goals if read.is_curve(name)},
        readings={
            name: _course(read, name) for name in read.curves if not read.questions[name].weights
        },
        locations=locations(read, {k: read.last_entry(k) for k in read.places if read.is_curve(k)}),
        missing={name: why for name in run.goals if (why := run.why_missing(name))},
    )


def locations(read: Readings, entries: Mapping[str, int]) -> dict[str, tuple[float, ...]]:
    """Return where each maximum lies at the given entry of its curve, or else when last read."""
    places = {name: _place(read, name, entries.get(name, -1)) for name in read.places}
    return {name: tuple(place.tolist()) for name, place in places.items() if place is not None}


def _curve(read: Readings, name: str) -> GoalCurve:
    values, entry = (
        np.where(read.known(name), read.values(name), np.nan),
        read.last_entry(name),
    )
    if name in read.profiles:
        return GoalCurve(values, entry, points=read.profiles[name].points)
    return GoalCurve(values, entry, times=np.array(read.questions[name].times))


def _course(read: Readings, name: str) -> Course:
    curve, question, found = (
        read.curves[name],
        read.questions[name],
        read.answers[name],
    )
    level = question.level if question.kind in ("crossing", "guard") else None
    times = curve.grid.times[[moment.boundary for moment in curve.moments]]
    return Course(times, curve.values, level, () if found.missing else tuple(found.times.tolist()))


def _place(read: Readings, name: str, entry: int) -> Array | None:
    """Return where a maximum lies at one of its times, or None if it is never read."""
    places = np.array([*read.places[name].values()])
    if name not in read.curves:
        return np.array(places[-1])
    curve, found = read.curves[name], read.answers[name]
    if found.missing or not len(found.steps):
        return None
    weights = curve.basis(found.steps[[entry]], found.times[[entry]])
    path = places[np.sort(weights.indices)]
    moves, turns = (np.linalg.norm(np.diff(path, k, axis=0), axis=1) for k in (1, 2))
    is_smooth = len(turns) > 0 and turns.max() < moves.min()  # Otherwise it may leap.
    return np.array((weights @ places)[0] if is_smooth else places[weights.toarray().argmax()])
