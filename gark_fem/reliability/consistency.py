"""Whether the cycles of a run agree on the exact goal.

Each cycle that passes its own checks claims an interval for it. If two intervals are disjoint, the
levels of one of them were not in the asymptotic range, and the next cycle's need not be either.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gark_fem.reliability.doubts import Axis, Doubt
from gark_fem.reliability.verdict import Verdict


class Contradicted(Doubt):
    """The corrected goal lies outside the error bar of the cycle before."""


class Refuted(Doubt):
    """A later cycle lies outside this cycle's error bar."""


class Claim(NamedTuple):
    """The interval that a cycle's own levels give."""

    centre: float
    bar: float

    def gap(self, other: "Claim") -> float:
        """Return the distance between the centres if the intervals are disjoint, and else zero."""
        distance = abs(self.centre - other.centre)
        return distance if distance > self.bar + other.bar else 0.0


def claim_of(goal: float, verdict: Verdict) -> Claim | None:
    """Return a cycle's interval, unless its own checks have raised a doubt."""
    if not all(isinstance(doubt, Contradicted | Refuted) for doubt in verdict.doubts):
        return None
    return Claim(goal + verdict.extrapolated, verdict.error_bar - verdict.widening)


def with_hindsight(
    goal: float,
    verdict: Verdict,
    earlier: Sequence[Claim | None],
    minor: float,
    axes: Sequence[Axis],
) -> Verdict:
    """Return a verdict that allows for the last two cycles, the latest of which comes first.

    If the last one is contradicted, the bar reaches to it, and a distance above `minor` is a doubt
    on all `axes`. If only the one before is, the bar grows by the factor that that one has lacked.
    """
    if (claim := claim_of(goal, verdict)) is None:
        return verdict
    last, before = [*earlier, None, None][:2]
    bar = claim.bar
    if last and (gap := claim.gap(last)):
        bar = gap
        if gap > minor:
            message = (
                f"The cycle before gave {last.centre:.6g} ± {last.bar:.2g}, which this one "
                "contradicts, so the goal does not converge regularly yet."
            )
            verdict = replace(verdict, doubts=(Contradicted(message),), unsettled=tuple(axes))
    elif last and before and (gap := claim.gap(before)):
        reach = abs(claim.centre - last.centre) + last.bar
        bar = max(bar, min(bar * gap / before.bar, reach) if before.bar else reach)
    if bar == claim.bar:
        return verdict
    share = verdict.time_bar / (verdict.time_bar + verdict.space_bar or 1.0)
    widening = bar - claim.bar
    time_bar = verdict.time_bar + widening * (share if len(axes) > 1 else "time" in axes)
    return replace(verdict, error_bar=bar, time_bar=time_bar, widening=widening, likely_bars=None)


def in_retrospect(goal: float, verdict: Verdict, later: Sequence[Claim | None]) -> Verdict:
    """Return a cycle's verdict, with a doubt if a later cycle lies outside its bar."""
    shown = Claim(goal + verdict.extrapolated, verdict.error_bar)
    other = next((each for each in later[::-1] if each and shown.gap(each)), None)
    if other is None or verdict.doubts:
        return verdict
    message = f"A later cycle gave {other.centre:.6g} ± {other.bar:.2g}, outside this error bar."
    return replace(verdict, doubts=(Refuted(message),))
