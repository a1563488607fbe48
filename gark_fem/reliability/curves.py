"""The verdict on a curve, from those on its entries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gark_fem.discretization import GoalCurve
from gark_fem.reliability.consistency import Claim, claim_of
from gark_fem.reliability.verdict import Verdict


def claim_on(goal: float, verdict: Verdict, curve: GoalCurve | None, entry: int) -> Claim | None:
    """Return the interval that a cycle gives for a goal, or for one entry if it is a curve."""
    claim = claim_of(goal, verdict)
    if claim is None or curve is None or curve.corrected is None or curve.error_bars is None:
        return claim
    centre, bar = float(curve.corrected[entry]), float(curve.error_bars[entry])
    return Claim(centre, bar) if np.isfinite(centre) else None


def with_verdicts(curve: GoalCurve, verdicts: Sequence[Verdict], worst: int) -> GoalCurve:
    """Return a curve with its corrected values and bars. The worst entry gets the widest bar."""
    bars = np.array([verdict.error_bar for verdict in verdicts])
    bars[worst] = bars.max()
    return replace(
        curve,
        entry=worst,
        corrected=curve.values + [verdict.extrapolated for verdict in verdicts],
        error_bars=np.where(np.isnan(curve.values), np.nan, bars),
    )
