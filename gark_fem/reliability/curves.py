"""The verdict on a curve, from those on its entries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gark_fem.discretization import GoalCurve
from gark_fem.reliability.consistency import Claim, claim_of
from gark_fem.reliability.verdict import Verdict

NEAR = 0.15  # Entries are near each other within this share of the curve's extent.
NEIGHBOURS = 2  # So many are near an entry however far away they are.


def claim_on(goal: float, verdict: Verdict, curve: GoalCurve | None, entry: int) -> Claim | None:
    """Return the interval that a cycle gives for a goal, or for one entry if it is a curve."""
    claim = claim_of(goal, verdict)
    if claim is None or curve is None or curve.corrected is None or curve.error_bars is None:
        return claim
    centre, bar = float(curve.corrected[entry]), float(curve.error_bars[entry])
    return Claim(centre, bar) if np.isfinite(centre) else None


def with_verdicts(curve: GoalCurve, verdicts: Sequence[Verdict], worst: int) -> GoalCurve:
    """Return a curve with its corrected values and bars. The worst entry gets the widest bar.

    Among many entries, some have regular levels by luck. So each gets the widest bar near it, and
    as large a share of the widest of all as its correction is of the largest.
    """
    own, moves = np.array([(verdict.error_bar, verdict.extrapolated) for verdict in verdicts]).T
    places = np.array(curve.points if curve.times is None else curve.times).reshape(len(own), -1)
    tree, reach = KDTree(places), NEAR * np.linalg.norm(np.ptp(places, axis=0))
    nearest = tree.query(places, range(1, min(NEIGHBOURS + 1, len(own)) + 1))[1]
    bars = np.array([own[near].max() for near in tree.query_ball_point(places, reach)])
    bars = np.maximum(bars, own[nearest].max(axis=1))
    bars = np.fmax(bars, own.max() * abs(moves) / (abs(moves).max() or 1.0))
    bars[worst] = bars.max()
    return replace(
        curve,
        entry=worst,
        corrected=curve.values + moves,
        error_bars=np.where(np.isnan(curve.values), np.nan, bars),
    )
