"""A guard against a user's function that remembers its earlier calls."""

from collections.abc import Callable

import numpy as np

from gark_fem.errors import InputError
from gark_fem.stepping import Array

KEPT = 32  # At most so many calls are kept, evenly spread over all of them.
GROWTH = 1.25  # They are repeated whenever the number of calls has grown by this factor.
AGREEMENT = 1e-5  # An iteration inside the function may leave this share of its largest value.


class Calls:
    """Some earlier calls of one function, which are repeated now and then, the latest first."""

    def __init__(self, label: str) -> None:
        self._label, self._count, self._stride, self._due = label, 0, 1, 2.0
        self._kept: list[tuple[Callable[[], Array], float, Array]] = []

    def add(self, call: Callable[[], Array], t: float, value: Array) -> None:
        """Note a call at the time t, and refuse the function if an earlier answer has changed."""
        self._count += 1
        if self._count % self._stride == 0 and np.isfinite(value).all():
            self._kept.append((call, t, value.copy()))
        if len(self._kept) > KEPT:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        if self._count >= self._due and self._kept:
            self._due = GROWTH * self._count
            self._repeat()

    def _repeat(self) -> None:
        allowed = AGREEMENT * abs(np.array([value for *_, value in self._kept])).max(axis=0)
        for call, t, value in reversed(self._kept):
            if (abs((again := call()) - value) > allowed).any():
                raise InputError(
                    f"{self._label} gave two answers for the same arguments at t = {t:g}: {value} "
                    f"and {again}. It seems to keep a state, or to draw random numbers. Steps are "
                    "tried, repeated and run backwards. So write a switch as an Event, make what "
                    "it remembers a part of y, and draw any random numbers beforehand."
                )
