"""The readings that a run takes on its way, and the answers to the goals' questions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gark_fem.arguments import is_same_time
from gark_fem.questions import leader_of
from gark_fem.stepping.forward.answers import ENDED, Answer, answer, derivative_of, on_level_alike
from gark_fem.stepping.forward.curves import Curve, Moment
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.parts import Entries, Objective
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Array, Vec


class Profiled(NamedTuple):
    """The entries of a profile, and the moment at which they were read."""

    moment: Moment
    points: Array
    values: Array
    missing: str
    """Why the run does not hold the profile, if it does not."""


class Readings:
    """What one run has read, by the names of the simple goals."""

    def __init__(self, goals: Mapping[str, Objective]) -> None:
        self.questions = {k: goal.question for k, goal in goals.items() if goal.reading is not None}
        self._windows = {k: goals[k].window for k in self.questions if goals[k].profile is None}
        self._samples: dict[str, dict[Moment, float]] = {name: {} for name in self._windows}
        self.places: dict[str, dict[Moment, Array]] = {k: {} for k in goals if goals[k].maximum}
        """Where each maximum in space lay whenever it was read."""
        self.curves: dict[str, Curve] = {}
        """The course over time of each reading that is one number."""
        self.answers: dict[str, Answer] = {}
        self.profiles: dict[str, Profiled] = {}

    @property
    def is_wanted(self) -> bool:
        return bool(self.questions or self.places)

    def take(self, system: System, grid: TimeGrid, moment: Moment, y: Vec) -> None:
        """Take the readings that are due at a moment. Collective."""
        if moment.starts and not _counts_at_start(system, moment.boundary):
            return
        t, is_last = moment.time(grid), moment.boundary == len(grid)
        for name, goal in system.goals.items():
            if name in self._samples:
                self._samples[name][moment] = goal.parts["reading"].value(t, y)
            if goal.profile is not None and name not in self.profiles:
                self._take_profile(name, goal.profile, grid, moment, y)
            if goal.maximum is not None and (is_last or name in self._samples):
                self.places[name][moment] = goal.maximum.place(t, y)

    def finish(self, grid: TimeGrid, order: int) -> None:
        """Join the readings to curves, and ask them the goals' questions.

        A peak keeps the method's order with polynomials of that degree. Times and values take one
        more, so that their errors are regular wherever in a step they fall. The time of a peak
        takes one more again, since its derivative by a parameter rests on the curvature.
        """
        for name, samples in self._samples.items():
            asked = self.questions[name]
            leader = self.questions[leader_of(name)] if asked.follows else asked
            degree = max(order, 2) + (asked.kind != "peak") + (leader.kind == "peak time")
            values = np.array([*samples.values()])
            self._keep(name, Curve(grid, list(samples), values, degree, self._windows[name]))

    def meet_levels_as(self, other: Readings) -> None:
        """Let these readings meet the same levels at the events as those of double steps do."""
        for name, curve in self.curves.items():
            if (question := self.questions[name]).kind in ("crossing", "guard"):
                self._keep(name, on_level_alike(other.curves[name], curve, question.level))

    def answer(self, name: str, curve: Curve) -> Answer:
        """Return what a curve answers to a simple goal's question."""
        if self.questions[name].follows:
            leading = self.curves[leader_of(name)]
            return self.derivative(name, replace(curve, values=leading.values), curve)[0]
        fired = [n for n, event in curve.grid.event_at.items() if event == name]
        return answer(self.questions[name], curve, np.array(fired, dtype=int))

    def derivative(self, name: str, leading: Curve, curve: Curve) -> tuple[Answer, Array]:
        """Return the answer of a goal that follows another, and its gradient by the other."""
        leader = leader_of(name)
        leading = replace(leading, window=self._windows[leader])
        follows = self.questions[name].follows
        return derivative_of(self.answer(leader, leading), leading, curve, follows or "")

    def values(self, name: str) -> Array:
        """Return the entries that a simple goal gets from its reading, or one zero without any."""
        found = self._found(name)
        return np.zeros(1) if found is None else found.values

    def is_curve(self, name: str) -> bool:
        """Return whether a goal is a curve over times or a profile over points."""
        return name in self.profiles or (name in self.questions and self.questions[name].is_curve)

    def known(self, name: str) -> NDArray[np.bool_]:
        """Return which entries of a goal the run holds."""
        is_late = self.answers[name].is_late if name in self.answers else False
        return np.full(len(self.values(name)), not self.why_missing([name])) & ~np.array(is_late)

    def last_entry(self, name: str) -> int:
        """Return the entry that stands for a goal, which is the last one that the run holds."""
        return int(np.flatnonzero(self.known(name)).max(initial=0))

    def shares(self, name: str) -> Array:
        """Return the weights with which a simple goal's entries give the one number for it."""
        weights = self.questions[name].weights if name in self.questions else ()
        return np.array(weights or np.eye(1, len(self.values(name)), self.last_entry(name))[0])

    def why_missing(self, names: Iterable[str]) -> str:
        """Return a sentence on why one of some simple goals has no value, if one has none."""
        for name in names:
            if (found := self._found(name)) and found.missing:
                return f"The goal {name!r} has no value: {found.missing}."
        return ""

    def _found(self, name: str) -> Answer | Profiled | None:
        return self.answers.get(name) or self.profiles.get(name)

    def _keep(self, name: str, curve: Curve) -> None:
        self.curves[name], self.answers[name] = curve, self.answer(name, curve)

    def _take_profile(
        self, name: str, profile: Entries, grid: TimeGrid, moment: Moment, y: Vec
    ) -> None:
        (wanted,), now = self.questions[name].times or grid.times[-1:], grid.times[moment.boundary]
        is_due = now > wanted or is_same_time(now, wanted, float(np.ptp(grid.times)))
        if is_due or moment.boundary == len(grid):
            values, missing = (
                profile.entries(moment.time(grid), y),
                ENDED.format(now) * (not is_due),
            )
            self.profiles[name] = Profiled(moment, profile.points, values, missing)


def _counts_at_start(system: System, boundary: int) -> bool:
    """Return whether the state is read as the run starts, or after a jump or an event.

    It is not if it has yet to follow the data.
    """
    if boundary == 0:
        return not system.structure.hidden_constraints
    return not (system.is_constrained or system.structure.general_mass)
