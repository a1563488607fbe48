"""The checks that every assessment makes. Their doubts are shown in this order."""

from gark_fem.reliability.checks import (
    convergence,
    crossings,
    damping,
    events,
    functions,
    hidden_data,
    interaction,
    kinks,
    limits,
    linearization,
    maxima,
    resolution,
    rivals,
    rough_readings,
    solves,
    stability,
)
from gark_fem.reliability.checks.check import Check

CHECKS: list[Check] = [
    limits.check,
    events.check,
    crossings.check,
    stability.check,
    damping.check,
    resolution.check,
    convergence.check,
    interaction.check,
    hidden_data.check,
    solves.check,
    functions.check,
    linearization.check,
    rivals.check,
    rough_readings.check,
    maxima.check,
    kinks.check,
]
