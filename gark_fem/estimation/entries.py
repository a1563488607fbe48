"""The two sums of a curve's entries for which adjoints are solved."""

import numpy as np

from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.stepping import Array

LEAST_SHARE = 0.1  # An entry without an error weighs this much beside the worst.


def moves_of(estimator: Estimator, name: str) -> Array:
    """Return how far the reference moves each entry of a goal."""
    assert estimator.own_reference is not None
    return estimator.own_reference.outputs[name] - estimator.run.outputs[name]


def worst_alone(estimator: Estimator, name: str) -> Array:
    """Return weights that pick the entry which the reference moves most, if the run holds it."""
    sizes = np.where(estimator.run.readings.known(name), abs(moves_of(estimator, name)), -1)
    return np.eye(1, len(sizes), int(sizes.argmax()))[0]


def all_together(estimator: Estimator, name: str) -> Array:
    """Return weights with which the errors of all entries add up to the largest of them.

    The sum steers the refinement and the checks, so even an entry without an error has a share.
    """
    moves = moves_of(estimator, name)
    shares = moves / (abs(moves).max() or 1.0)
    weights = shares + np.copysign(LEAST_SHARE, moves)
    return np.array(weights / (weights @ shares or len(moves)))
