"""The parameters that a search may vary, and their bounds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import TypeAlias

import numpy as np

from gark_fem.discretization import Model
from gark_fem.errors import InputError
from gark_fem.stepping import Array
from gark_fem.text import number

Vary: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[float | None] | None]

NEAR_ZERO = 1e-2  # Below this share of its first value, a parameter's size is no scale for it.
WEAK = 1e-4  # A scale is at least this share of the natural change.
FINEST = 1e-8  # A difference over a smaller share of a parameter would be lost in its rounding.


@dataclass(frozen=True)
class Box:
    """The names of the parameters, their bounds, and the user's values within those."""

    names: Sequence[str]
    low: Array
    high: Array
    start: Array

    @classmethod
    def of(cls, bounds: Mapping[str, tuple[float, float]], model: Model) -> Box:
        low, high = np.array(list(bounds.values())).T
        start = np.array([model.scalar(name) for name in bounds])
        for name in bounds.keys() & model.written.named_goals.keys():
            raise InputError(f"A goal has the name of the parameter {name!r}. Give it another.")
        return cls(list(bounds), low, high, start.clip(low, high))

    @property
    def bounds(self) -> dict[str, Sequence[float | None]]:
        ends = zip(map(number, self.low), map(number, self.high), strict=True)
        return dict(zip(self.names, ends, strict=True))

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.named(point).items())

    def clipped(self, point: Array) -> Array:
        return np.array(point.clip(self.low, self.high))

    def scales(self, point: Array, natural: float | None = None) -> Array:
        """Return the change of each parameter that counts as large.

        That is its size, unless its bounds are closer, or it is out of all proportion to the
        `natural` change that is known to have a large effect.
        """
        widths = self.high - self.low
        first = np.where(widths < inf, widths, 1.0)
        least = np.where(self.start == 0, first, NEAR_ZERO * abs(self.start))
        sizes = np.maximum(abs(point), least)
        if natural is not None:
            sizes = sizes.clip(WEAK * natural, natural)
        return np.array(np.maximum(np.minimum(sizes, widths), FINEST * abs(point)))

    def inward(self, point: Array, move: Array) -> Array:
        """Return a move or its opposite, cut to the bounds: whichever of them loses less."""
        ahead, behind = (self.clipped(point + sign * move) - point for sign in (1, -1))
        kept = [np.sum(each[move != 0] ** 2 / move[move != 0] ** 2) for each in (ahead, behind)]
        return ahead if kept[0] >= kept[1] * (1 - 1e-6) else behind


def bounds_of(vary: Vary) -> dict[str, tuple[float, float]]:
    """Return the bounds by name, from text such as "D,k=0:5", a list of such, or a dictionary."""
    pairs: list[tuple[str, object]] = []
    if isinstance(vary, Mapping):
        pairs += vary.items()
    elif isinstance(vary, Iterable):
        for word in (vary if isinstance(vary, str) else ",".join(map(str, vary))).split(","):
            name, equals, ends = (part.strip() for part in word.partition("="))
            pairs.append(
                (name, [end.strip() or None for end in ends.split(":")] if equals else None)
            )
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError("`vary` must name some parameters, each once, as in D,k=0:5.")
    return {name: _ends(name, ends or (None, None)) for name, ends in pairs}


def as_text(bounds: Mapping[str, tuple[float, float]]) -> str:
    """Return the text that `bounds_of` reads as these bounds."""
    words = (
        f"{name}={':'.join(repr(end) * (abs(end) < inf) for end in ends)}".removesuffix("=:")
        for name, ends in bounds.items()
    )
    return ",".join(words)


def _ends(name: str, given: object) -> tuple[float, float]:
    try:
        ends = np.array(given, dtype=float).reshape(2)
    except (TypeError, ValueError):
        ends = np.zeros(2)
    low, high = np.where(np.isnan(ends), [-inf, inf], ends).tolist()
    if not low < high:
        raise InputError(
            f"The bounds of {name!r} must be two rising numbers with decimal points, as in "
            f"{name}=0.5:5. Either may be left out."
        )
    return low, high
