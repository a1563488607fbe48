"""Data oscillation: data that falls between the points at which a run and its reference read it.

No comparison of two runs can find such data, but sampling it densely can, and needs no solve.
Each datum is integrated with the state frozen, once coarsely and once densely. The difference is
weighted with the adjoint. That weight can vanish just because the data was missed, so a
difference that is most of the datum counts as the whole goal.

This module holds what `short_data` and `narrow_data` share.
"""

from collections.abc import Sequence

from petsc4py import PETSc

from gark_fem.reliability.checks.check import CheckInput
from gark_fem.stepping import Vec

LISTED = 64  # A verdict is saved as JSON, so it names no more steps or cells than this.
TIE = 1e-6  # Amounts that are this close differ by rounding, as on a symmetric mesh.


def size(vector: Vec) -> float:
    return float(vector.norm(PETSc.NormType.NORM_1))


def whole_goal(given: CheckInput, goal: str) -> float:
    """Return the error to assume where the adjoint is no guide. It exceeds the tolerance."""
    return (
        max(abs(given.errors[goal].goal), given.tuning.doubted_error * given.tolerances[goal])
        or 1.0
    )


def largest_entries(
    given: CheckInput, goal: str, entries: Sequence[Sequence[float]]
) -> list[Sequence[float]]:
    """Return the entries that are worth refining for, the largest first.

    The amount of an entry is its second member. Entries that tie stay or go together.
    """
    rounding = given.errors[goal].noise.rounding
    ordered = sorted((entry for entry in entries if entry[1] > rounding), key=lambda e: -e[1])
    cutoff = ordered[LISTED][1] * (1 + TIE) if len(ordered) > LISTED else 0.0
    return [entry for entry in ordered if entry[1] > cutoff] or ordered[:LISTED]
