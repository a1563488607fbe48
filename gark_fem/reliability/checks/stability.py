"""Steps that are too long for an explicit physics, in the run or in its reference."""

from collections.abc import Iterator

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import Doubt
from gark_fem.stepping import largest
from gark_fem.tuning import Tuning


class Unstable(Doubt):
    """The spectrum of an explicit physics lies outside the method's region of stability."""


class UnstableReference(Doubt):
    """The run is stable, but the reference on the enriched space has grown far beyond it."""


def check(given: CheckInput) -> Iterator[Finding]:
    stiffness = given.estimate.run.stiffness
    if stiffness.excess > 1:
        yield Finding(None, Unstable(stiffness.warnings[0], "time"), voids=True)
    elif doubt := unstable_reference(given.estimate, given.tuning):
        yield Finding(None, doubt, voids=True)


def unstable_reference(estimate: ErrorEstimate, tuning: Tuning) -> UnstableReference | None:
    """Return the doubt if the reference has blown up on steps that are near the stable limit."""
    run = estimate.run.trajectory
    if estimate.run.stiffness.excess * tuning.stiffening < 1:
        return None
    reference = largest(estimate.estimator.state(len(run.ends) - 1, at_end=True))
    if not reference > tuning.blow_up * max(map(largest, [*run.starts, *run.ends])) > 0:
        return None
    return UnstableReference(
        "An explicit physics is unstable in the enriched space, though not in the problem's own. "
        "Use a smaller dt, or list it in `implicit`.",
        "time",
    )
