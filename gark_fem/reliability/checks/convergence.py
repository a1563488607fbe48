"""Whether anything shows that the goal converges, as Richardson extrapolation assumes."""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np

from gark_fem.fem.meshes.cells import centres, corners
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.doubts import AXES, Axis, Doubt
from gark_fem.reliability.extrapolation import Extrapolation
from gark_fem.reliability.sampling.oscillation import LISTED_IF_ROUGH, worst_places


class ThirdLevelFailed(Doubt):
    """A run of the third level failed or stayed unstable."""


class NotConverging(Doubt):
    """The last refinement changed the goal about as much as the earlier ones, or more."""


class Unconfirmed(Doubt):
    """An adaptive run has a space error that matters, and only theory for its rate."""


def check(given: CheckInput) -> Iterator[Finding]:
    calibration, tuning = given.calibration, given.tuning
    for (goal, error), axis in product(given.errors.items(), AXES):
        levels, assumed = error.along(axis).levels, error.along(axis).assumed
        minor = tuning.minor * given.tolerances[goal]
        if levels.changes:
            doubts = (
                k for each in error.entries or [error] for k in _trend(given, goal, each, axis)
            )
            yield from islice(doubts, 1)
        elif axis in calibration.failed:
            message = f"A run that was refined twice in {axis} failed, so the rate is not known."
            yield Finding(goal, ThirdLevelFailed(message, axis))
        elif axis == "space" and assumed and 0 < minor < abs(levels.net):
            message = "No third level or earlier cycle shows that the goal converges in space."
            yield Finding(goal, Unconfirmed(message, "space"))


def _trend(given: CheckInput, goal: str, error: Extrapolation, axis: Axis) -> Iterator[Finding]:
    """Yield a doubt if the changes on one axis do not shrink."""
    part, tuning = error.along(axis), given.tuning
    *earlier, last = part.levels.changes
    trend = max(abs(each) * tuning.slowest_ratio**age for age, each in enumerate(earlier[::-1], 1))
    # A small net error is what is left of larger parts, and need not converge as they do.
    noise = max(
        tuning.minor * part.levels.gross,
        tuning.negligible * max(error.size, given.tolerances[goal]),
        2 * error.floor,
        error.noise.rounding * 4**part.levels.finest,  # It grows like 1/h².
    )
    if abs(last) > max(trend, part.erratic, noise):
        message = (
            f"The goal does not converge yet in {axis}: successive refinements changed it by "
            f"{', '.join(f'{each:.2g}' for each in earlier)} and {last:.2g}."
        )
        unseen = abs(last) - part.levels.gross / tuning.minor
        is_pattern = axis == "space" and unseen > 0 and given.calibration.may_grow
        cells = _largest_cells(given, unseen) if is_pattern else []
        yield Finding(goal, NotConverging(message, axis), cells=cells)


def _largest_cells(given: CheckInput, error: float) -> list[Sequence[float]]:
    """Share an error among the cells by their size, since no indicator shows the lost pattern."""
    run, sizes, places = given.estimate.run.discretization, [], []
    for mesh, steps in zip(run.meshes, run.grid.slabs, strict=True):
        widths = np.ptp(corners(mesh)[: mesh.cell_set.size], axis=1).max(axis=1)
        sizes.append(widths ** (run.dimension + 2))
        places.append(np.insert(centres(mesh), 0, steps.start, axis=1))
    amounts = error * np.concatenate(sizes) / run.comm.allreduce(sum(map(np.sum, sizes)))
    return worst_places(amounts, np.vstack(places), 0.0, run.comm, LISTED_IF_ROUGH)
