"""What a search for parameters adds to a cycle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from gark_fem.reliability.policy import Policy


@dataclass(frozen=True)
class Comparison:
    """The measurements of one goal beside the fit. None is a gap."""

    measured: Sequence[float | None]
    sigma: Sequence[float | None]
    """The standard deviation of each measurement, as given or as the misfit shows it."""
    fitted: Sequence[float | None]
    """The corrected entries for the corrected parameters."""


@dataclass(frozen=True)
class Decision:
    """All that the budgets do not say. Each parameter is also a goal of its cycle."""

    kind: Literal["fit", "minimum", "maximum"]
    bounds: Mapping[str, Sequence[float | None]]
    """The lower and the upper bound of each parameter, or None where it has none."""
    tolerances: Mapping[str, float] = field(default_factory=dict)
    """The error that is allowed in each goal. For a parameter, the user's tolerance comes first."""
    standard_errors: Mapping[str, float | None] = field(default_factory=dict)
    correlations: Sequence[Sequence[float | None]] = ()
    comparisons: Mapping[str, Comparison] = field(default_factory=dict)

    def policy(self, given: Policy) -> Policy:
        """Return the user's policy with these tolerances."""
        own = {
            k: v for k, v in self.tolerances.items() if not (k in self.bounds and given.adaptive)
        }
        return replace(given, own=own)
