"""From the distance to the reference to the distance to the exact goal.

Changes that shrink by ρ at each refinement leave g(ρ) = ρ/(1 − ρ) times the last one to come.
The ratio ρ comes from a third level, from an earlier cycle, or else from theory.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import isnan

from gark_fem.estimation.trust.calibration import Changes

SLOWEST = 0.75  # a larger ratio of successive changes is not taken for convergence
DRIFT = 0.1  # by how much a ratio may still grow on the levels that were not run
CANCELLED = 0.1  # how much of what cancels between cells or steps may come back in the tail


@dataclass(frozen=True)
class Rates:
    """The factors by which theory says that the reference reduces each kind of error."""

    time: float
    space: float
    initial: float

    @classmethod
    def expected(cls, time_order: int, degree: int, enrich: str) -> Rates:
        """A goal converges like h^2k, and the mean error of interpolation like h^(k+1), or
        h^(k+2) for even k. A higher degree removes the leading term altogether."""
        if enrich != "h":
            return cls(2.0**-time_order, 0.0, 0.0)
        return cls(2.0**-time_order, 4.0 ** -max(degree, 0.5), 4.0 ** -(degree // 2 + 1))


@dataclass(frozen=True)
class Part:
    """The distance to the reference in time, or in space."""

    net: float
    gross: float
    """The sum of the magnitudes of its indicators."""
    expected: float
    """The ratio according to theory."""

    @property
    def cancelled(self) -> float:
        return max(self.gross - abs(self.net), 0.0)


@dataclass(frozen=True)
class Tail:
    """The error that is left in the reference."""

    value: float
    bar: float
    ratio: float | None = None
    """The ratio that was observed, if one was."""


def to_come(ratio: float) -> float:
    """g(ρ)."""
    return ratio / (1 - ratio)


def assumed_tail(part: Part, ratio: float | None = None) -> Tail:
    """The tail for the expected ratio, or for a slower one that was seen earlier.

    The bar admits a ratio of 1/2: first order.
    """
    factor = to_come(max(ratio or 0.0, part.expected))
    bar = abs(part.net) * max(1.0, factor) + CANCELLED * part.cancelled
    return Tail(part.net * factor, bar, ratio)


def measured_tail(part: Part, changes: Changes) -> Tail:
    """The second change d₂, and g(ρ) d₂ for ρ = d₂/d₁.

    The bar is all that a ratio of ρ + 0.1 would leave after the third level. There, ρ and d₂ are
    no smaller than theory expects, because they may be small by luck. Changes that alternate or
    hardly shrink show no ratio, and the bar is a multiple of d₂. It also allows for a d₁ that is
    unlike the part, as when the enriched space has another time error than the user's.
    """
    first, second = changes.first, changes.second
    if isnan(second):
        return assumed_tail(part)
    size = max(abs(second), part.expected * abs(first))
    unlike = abs(part.net - first) * to_come(part.expected)
    ratio = second / first if first else float("inf")
    if 0 < ratio <= SLOWEST:
        bar = size * to_come(max(ratio, part.expected) + DRIFT)
        return Tail(second * (1 + to_come(ratio)), bar + unlike, ratio)
    bar = size * (1.5 if abs(ratio) <= SLOWEST else to_come(SLOWEST))
    return Tail(second * (1 + to_come(part.expected)), bar + unlike)


def inferred_tail(part: Part, before: float, moved: float, noise: float) -> Tail | None:
    """The tail that makes two cycles agree on the exact goal, if they tell one.

    The space part fell from `before` to `part.net`, while the reference goal, corrected for its
    time error, `moved`, give or take `noise`. With one ratio in both cycles,
    g(ρ) = moved / (before − net).
    """
    if not abs(part.net) < SLOWEST * abs(before):
        return None
    drop = before - part.net
    factor = moved / drop
    if factor > to_come(SLOWEST):
        return None
    factor = max(factor, to_come(part.expected))
    spread = max(0.25, 0.4 * factor) + noise / abs(drop)
    bar = abs(part.net) * spread + CANCELLED * min(1.0, max(0.25, factor)) * part.cancelled
    return Tail(part.net * factor, bar, factor / (1 + factor))
