"""The checks that every assessment makes. Their doubts are shown in this order."""

from gark_fem.reliability.checks import (
    convergence,
    damping,
    functions,
    linearization,
    narrow_data,
    short_data,
    solves,
    stability,
)
from gark_fem.reliability.checks.check import Check

CHECKS: list[Check] = [
    stability.check,
    damping.check,
    convergence.check,
    short_data.check,
    narrow_data.check,
    solves.check,
    functions.check,
    linearization.check,
]
