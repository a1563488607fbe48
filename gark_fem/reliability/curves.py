"""The verdict on a curve, from those on its entries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gark_fem.discretization import GoalCurve
from gark_fem.reliability.consistency import Claim, claim_of
from gark_fem.reliability.verdict import Verdict

NEAR = 0.15  # Entries are near each other within this share of the curve's extent.


def claim_on(goal: float, verdict: Verdict, curve: GoalCurve | None, entry: int) -> Claim | None:
    """Return the interval that a cycle gives for a goal, or for one entry if it is a curve."""
    claim = claim_of(goal, verdict)
    if claim is None or curve is None or curve.corrected is None or curve.error_bars is None:
        return claim
    centre, bar = float(curve.corrected[entry]), float(curve.error_bars[entry])
    return Claim(centre, bar) if np.isfinite(centre) else None


def with_verdicts(curve: GoalCurve, verdicts: Sequence[Verdict], worst: int) -> GoalCurve:
    """Return a curve with its corrected values and bars. The worst entry gets the widest bar.

    Among many entries, some have regular levels by luck. So each gets the widest bar near it.
    """
    own = np.array([verdict.error_bar for verdict in verdicts])
    places = np.array(curve.points if curve.times is None else curve.times).reshape(len(own), -1)
    tree, reach = KDTree(places), NEAR * np.linalg.norm(np.ptp(places, axis=0))
    bars = np.array([own[tree.query_ball_point(place, reach)].max() for place in places])
    bars[worst] = bars.max()
    return replace(
        curve,
        entry=worst,
        corrected=curve.values + [verdict.extrapolated for verdict in verdicts],
        error_bars=np.where(np.isnan(curve.values), np.nan, bars),
    )
