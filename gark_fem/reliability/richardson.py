"""Richardson extrapolation: the error that is left in a reference, and how uncertain that is.

If each refinement multiplies the change of the goal by ρ, then g(ρ) = ρ/(1 − ρ) times the last
change remains. The ratio ρ comes from a third level, from an earlier cycle, or else from theory.
"""

from dataclasses import dataclass
from math import inf, isnan, log2
from typing import NamedTuple

from gark_fem.tuning import Tuning

SLIT = 2.0  # At the tip of a slit, which is the worst corner, a goal converges like 1/k².


class StateChanges(NamedTuple):
    """Sums over the nodes of the final state, weighted with the magnitude of a goal's gradient."""

    before: float
    last: float
    """The magnitudes of the changes with the last refinement in space, and with the one before."""
    range: float
    """The range of each field, and so about what a state that is wholly wrong would give."""


class Changes(NamedTuple):
    """How the goal changes with one refinement and with a second. NaN means that a run failed."""

    first: float
    second: float
    further: tuple[float, ...] = ()
    """The changes with more refinements, which are run if the goal converges erratically."""
    state: StateChanges | None = None

    @property
    def all(self) -> tuple[float, ...]:
        return self.first, self.second, *self.further

    def envelope(self, ratio: float) -> float:
        """Return the largest change after the first, once each is scaled to the last level.

        Each later level multiplies a change by `ratio`.
        """
        return max(abs(each) * ratio**age for age, each in enumerate(self.all[:0:-1]))


@dataclass(frozen=True)
class Distance:
    """The distance from the computed goal to the reference, in time or in space."""

    net: float
    gross: float
    """The sum of the magnitudes of its indicators."""
    expected_ratio: float
    """The ratio ρ that theory expects."""
    pointwise: bool = False
    """Whether the goal reads the state at isolated points. The error of interpolation there depends
    on where they lie in their cells, so it may cancel the rest on one level and not on the next."""
    degree: int | None = None
    """The degree of the run, if the reference has one degree more."""

    @property
    def cancelled(self) -> float:
        """The amount that cancels between the indicators."""
        return max(self.gross - abs(self.net), 0.0)


@dataclass(frozen=True)
class Remainder:
    """The error that is left in the reference."""

    value: float
    bar: float
    ratio: float | None = None
    """The ratio that was observed, in this cycle or an earlier one."""
    assumed: bool = False
    """Whether it rests on this cycle's two levels alone."""


def geometric_sum(ratio: float) -> float:
    """Return g(ρ) = ρ + ρ² + ρ³ + ..."""
    return ratio / (1 - ratio)


def goal_ratio(degree: int) -> float:
    """Return ρ for halved cells of degree k on a smooth problem, whose goal converges like h^2k."""
    return 4.0 ** -max(degree, 0.5)


def interpolation_ratio(degree: int) -> float:
    """Return ρ for the value at a point, which converges like h^(k + 1)."""
    return 2.0 ** -(degree + 1)


def singular_tail(degree: int, power: float = SLIT) -> float:
    """Return the error that is left after raising a degree k by one, over the change it made.

    The goal is taken to converge like k^−power.
    """
    return float(1 / ((1 + 1 / degree) ** power - 1)) if degree else 0.0


def _power(degree: int, ratio: float) -> float:
    """Return roughly the power of k that has a ratio ρ between its changes, or that of a slit."""
    fitted = log2(ratio) / log2((degree + 0.5) / (degree + 1.5)) - 1
    return min(max(fitted, SLIT / 4), SLIT)


def singular_ratio(degree: int) -> float:
    """Return ρ for raising a degree k twice, if the goal converges like 1/k², as at a kink."""
    first, second, third = (k**-SLIT for k in range(max(degree, 1), max(degree, 1) + 3))
    return (second - third) / (first - second)


def assumed_remainder(distance: Distance, ratio: float | None, tuning: Tuning) -> Remainder:
    """Return the remainder for the expected ratio, or for a slower one that was seen earlier.

    The bar is wide enough for a ratio of 1/2, which is first order.
    """
    factor = geometric_sum(max(ratio or 0.0, distance.expected_ratio))
    degree = distance.degree or 0
    slowest = max(1.0, factor, singular_tail(degree, _power(degree, ratio) if ratio else SLIT))
    bar = abs(distance.net) * slowest + tuning.cancellation * distance.cancelled
    return Remainder(distance.net * factor, bar, ratio, assumed=True)


def remembered_remainder(distance: Distance, ratio: float | None, tuning: Tuning) -> Remainder:
    """Return the remainder for a ratio that an earlier cycle has measured.

    If that was the ratio of theory, the method had reached its order, and the bar is narrower.
    """
    assumed = assumed_remainder(distance, ratio, tuning)
    if ratio is None or abs(log2(ratio / distance.expected_ratio)) > tuning.order_scatter:
        return assumed
    bar = tuning.known_order_bar * abs(distance.net) + tuning.cancellation * distance.cancelled
    return Remainder(assumed.value, bar, ratio)


def measured_remainder(distance: Distance, changes: Changes, tuning: Tuning) -> Remainder:
    """Return the second change d₂ plus g(ρ) d₂, for ρ = d₂/d₁.

    The bar is all that a slightly larger ratio would leave after the third level. There, ρ and d₂
    count as no smaller than theory expects, because they may be small by luck. Changes that
    alternate or hardly shrink show no ratio, and get the bar of the slowest one. What theory does
    not explain of d₂ may be a singular part of first order, so the bar is no narrower than that.
    """
    first, second, expected = changes.first, changes.second, distance.expected_ratio
    if isnan(second):
        return assumed_remainder(distance, None, tuning)
    # The enriched space may have another time error than the user's, on which d₁ was measured.
    mismatch = abs(distance.net - first)
    ratio = second / first if first else inf
    observed = ratio if 0 < ratio <= tuning.slowest_ratio else None
    if changes.further:
        return _erratic_remainder(changes, mismatch, observed, tuning)
    if distance.degree is not None:
        return _remainder_in_degree(distance, changes, observed, tuning)
    size = max(abs(second), expected * max(abs(first), distance.pointwise * distance.gross))
    slower = tuning.slowest_ratio if observed is None else max(ratio, expected) + tuning.ratio_drift
    bar = max(size * geometric_sum(slower), abs(second - expected * first))
    bar += mismatch * geometric_sum(expected)
    return Remainder(second * (1 + geometric_sum(observed or expected)), bar, observed)


def _remainder_in_degree(
    distance: Distance, changes: Changes, observed: float | None, tuning: Tuning
) -> Remainder:
    """Return the remainder for levels that raise the degree.

    Their changes have any sign, so the ratio is taken of magnitudes. A fast ratio may be that of a
    smooth part, with a singular one below it, so the bar does not count on it. A slow one, as at a
    front that is not resolved, may go on slowing down. A goal converges at most twice as fast as
    the state, so a smaller second change is luck.
    """
    first, second = max(distance.gross, abs(distance.net)), changes.second
    of_state = min(changes.state.last / (changes.state.before or 1.0), 1.0) if changes.state else 0
    fastest = max(distance.expected_ratio, tuning.fastest_degree_ratio, of_state**2)
    size = max(abs(second), fastest * first)
    ratio = min(size / first, tuning.slowest_ratio) if first else fastest
    degree, singular = distance.degree or 0, max(abs(second), distance.expected_ratio * first)
    tail = singular_tail(degree + 1, _power(degree, max(ratio, observed or 0.0)))
    bar = max(size * min(tail, 1.0), singular * tail)
    return Remainder(second * (1 + geometric_sum(min(observed or 0.0, ratio))), bar, ratio)


def _erratic_remainder(
    changes: Changes, mismatch: float, ratio: float | None, tuning: Tuning
) -> Remainder:
    """Return the sum of the later changes, which is not extrapolated.

    The bar takes the worst of them for a first-order error, and so does not count on a lucky one.
    """
    bar = tuning.erratic_margin * changes.envelope(1 / 2)
    return Remainder(sum(changes.all[1:]), bar + mismatch, ratio)


def inferred_remainder(
    distance: Distance, before: float, moved: float, tuning: Tuning
) -> Remainder:
    """Return the remainder with which two cycles agree on the exact goal.

    The distance fell from `before`, while the reference goal `moved`. If both cycles have the same
    ratio, then g(ρ) = moved / (before − distance). The bar is what a slightly larger ρ would add.
    """
    factor = max(moved / (before - distance.net), geometric_sum(distance.expected_ratio))
    ratio = factor / (1 + factor)
    if ratio > tuning.slowest_ratio:
        return assumed_remainder(distance, tuning.slowest_ratio, tuning)
    spread = max(tuning.two_level_bar, geometric_sum(ratio + tuning.ratio_drift) - factor)
    bar = abs(distance.net) * spread + tuning.cancellation * distance.cancelled
    return Remainder(distance.net * factor, bar, ratio)
