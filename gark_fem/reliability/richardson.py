"""The error model: the tail that is left in the reference, and how uncertain that is.

The hypothesis is that refinement number j changes the goal by

    d_j = a ρ^j + b_j,

where ρ is the ratio of theory, and the rests b_j of all other terms shrink at least by a ratio
σ < 1. The differences r_j = d_j − ρ d_(j−1) hold the rests alone. If R bounds the last of them, the
changes that were not run add up to g(ρ) times the last one, within

    R g(σ) / (1 − ρ),    where g(ρ) = ρ + ρ² + ρ³ + ...

Where the rests are small, σ is that of the tip of a slit, which is the worst corner. It approaches
one as they grow. docs/theory/error-bars.md states the whole model.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

from gark_fem.tuning import Tuning


@dataclass(frozen=True)
class Levels:
    """What the runs show of one goal, in time or in space."""

    net: float
    """The distance to the reference, which is the sum of the indicators."""
    gross: float
    """The sum of their magnitudes."""
    expected: float
    """The ratio ρ of theory. It is zero between degrees, since no term is known to lead there."""
    degree: int | None = None
    """The degree of the run, if each level has one degree more."""
    changes: tuple[float, ...] = ()
    """The change of the goal with each refinement of the run, if a third level was run."""
    coarser: float | None = None
    """The change from a coarser run to this one, which can stand in for a third level."""
    earlier_ratio: float | None = None
    """The ratio that earlier cycles have shown."""
    least_ratio: float = 0.0
    """A kink or a slowly converging state shows that a smaller ratio of the rests is luck."""

    @property
    def finest(self) -> int:
        """How often the finest run is refined."""
        return len(self.changes) or 1

    @property
    def gap(self) -> float:
        """The indicators' distance from the first change, which the other axis is to blame for."""
        return abs(self.net - self.changes[0]) if self.changes else 0.0

    def as_expected(self) -> "Levels":
        """Return the levels with a third one, which confirms the ratio if it was not run."""
        ratio = self.earlier_ratio or self.expected
        return replace(self, changes=self.changes or (self.net, ratio * self.net))


@dataclass(frozen=True)
class Tail:
    """The error that is left in the reference."""

    value: float
    bar: float
    ratio: float | None = None
    """The ratio that was observed, in this cycle or an earlier one."""


def geometric_sum(ratio: float) -> float:
    """Return g(ρ) = ρ + ρ² + ρ³ + ..."""
    return ratio / (1 - ratio)


def goal_ratio(degree: int) -> float:
    """Return ρ for halved cells of degree k on a smooth problem, whose goal converges like h^2k."""
    return 4.0 ** -max(degree, 0.5)


def slit_ratio(degree: float | None) -> float:
    """Return σ at the tip of a slit, where a goal converges like h / k².

    It is that between degrees near k, or without a degree that of halving.
    """
    return 1 / 2 if degree is None else (degree / (degree + 1)) ** 2


def tail_of(levels: Levels, tuning: Tuning) -> Tail:
    """Return the tail and its bar."""
    rho, gross = levels.expected, max(levels.gross, abs(levels.net))
    changes = levels.changes or (*filter(None, [levels.coarser]), levels.net)
    by_degree = levels.degree is not None
    slit = slit_ratio(None if levels.degree is None else levels.degree + len(changes) / 2)
    if len(changes) == 1:
        ratio = levels.earlier_ratio
        excess = abs(ratio - rho) if ratio else 0.0
        share = max(excess / slit, tuning.two_level_bar) if ratio and not by_degree else 1 - rho
        rest = share * abs(levels.net) + tuning.cancellation * (gross - abs(levels.net))
        value = levels.net * geometric_sum(max(ratio or 0.0, rho))
    else:
        # The changes between degrees have any sign, so they are compared with the magnitudes.
        rests = [abs(later - rho * earlier) for earlier, later in pairwise(changes)]
        first = gross if by_degree else abs(changes[0])
        excess = rests[-1] / first if first else float(rests[-1] > 0)
        rest = max(each * slit**age for age, each in enumerate(rests[::-1]))
        # A rest may be small by luck. It also holds the change of the time error with the cells,
        # which shows as the gap between the indicators and the first of the changes.
        luck = tuning.luck * (1.0 if by_degree else rho ** (levels.finest - 1))
        rest += gross * max(luck, levels.least_ratio ** (len(changes) - 1))
        rest += levels.gap
        seen = changes[1] / changes[0] if changes[0] else 0.0
        ratio = seen if 0 < seen <= tuning.slowest_ratio else None
        used = ratio if ratio and len(changes) == 2 else rho
        if by_degree:
            ratio = min(max(excess, tuning.luck, levels.least_ratio), tuning.slowest_ratio)
            used = min(used, excess)
        value = sum(levels.changes[1:]) + changes[-1] * geometric_sum(used)
    # A goal that grows like log(k² / h) has this ratio, and no limit.
    endless = 1.0 if levels.degree is None else (levels.degree + 0.5) / (levels.degree + 1.5)
    sigma = 1 - (1 - slit) * (1 - min(excess / endless, tuning.slowest_ratio))
    return Tail(value, rest * geometric_sum(sigma) / (1 - rho), ratio)
