"""The verdict on one goal's indicators: the extrapolated error, its bar, and reasons for doubt."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import isfinite, isnan, log2
from typing import Any

from gark_fem.estimation.budget import Budget, Indicators, Verdict
from gark_fem.estimation.trust.calibration import Changes
from gark_fem.estimation.trust.extrapolation import (
    SLOWEST,
    Part,
    Rates,
    Tail,
    assumed_tail,
    inferred_tail,
    measured_tail,
    to_come,
)
from gark_fem.estimation.trust.unseen import Unseen

SMALL = 0.02  # of the whole error: a smaller change says nothing about convergence
LARGE = 0.3  # of the whole error: more than this from any other source makes the estimate doubtful

THIRD_LEVEL_FAILED = "A run that was refined twice in {} failed, so the rate is not known."
STALLED = (
    "The goal does not converge yet in {}: a second refinement changed it by {:.2g}, "
    "after {:.2g} for the first."
)
UNCONFIRMED = "No third level or earlier cycle shows that the goal converges in space."
SHORT_DATA = (
    "Some data is shorter than the steps near t = {:.4g}, so the estimate misses it. "
    "Use shorter steps there, or name its start and end in `jumps`."
)
NARROW_DATA = (
    "Some data is narrower than the cells near ({}), so the estimate misses it. "
    "Use a finer mesh there."
)
NO_EXACT_SOLVES = "The solvers do not reach tight tolerances, so their own error is not known."
INEXACT_SOLVES = (
    "Inexact solves change the goal by {:.2g}. Tighten the tolerances in `solver_parameters`."
)
KEPT_FUNCTIONS = (
    "A higher degree does not see the error of interpolated Functions. "
    "Use --enrich h or --calibrate."
)
NONLINEAR = (
    "The estimator's linearisation misses {:.2g}, beside an estimate of {:.2g}. "
    "Refine, or use the secant estimator."
)


@dataclass(frozen=True)
class Evidence:
    """What is known about a goal besides its indicators."""

    goal: float
    reference: float | None
    rates: Rates
    rounding: float
    solver: float = 0.0
    """The change in the goal if the solves are exact."""
    time: Changes | None = None
    space: Changes | None = None
    functions: float | None = 0.0
    """The error of interpolated Functions that the enrichment keeps. None: not measured."""
    unseen: Unseen = field(default_factory=Unseen)
    earlier: Sequence[tuple[float, Budget]] = ()
    """The goal and the budget of each earlier cycle."""
    tolerance: float = 0.0
    """In an adaptive run, the error that is allowed."""
    long_steps: Sequence[str] = ()
    """Signs that the steps are too long for the method."""
    warnings: Sequence[str] = ()
    """The estimator's own reasons to doubt its indicators."""
    stable_steps: Sequence[Sequence[float]] = ()


def verdict(found: Indicators, evidence: Evidence, comm: Any) -> Verdict:
    """Collective, because the cell indicators are spread over the ranks."""
    time, space = _parts(found, evidence.rates, comm)
    before = evidence.earlier[-1][1].verdict if evidence.earlier else None
    order = None if before is None else before.time_order
    in_time = assumed_tail(time, None if order is None else 2.0**-order)
    if evidence.time is not None:
        in_time = measured_tail(time, evidence.time)
    in_space, compared = _space_tail(found, space, in_time, evidence)

    # What the indicators miss of the distance to the reference, wherever that distance is known.
    own_time, missed, rough = time.net, found.remainder, abs(found.remainder)
    if evidence.reference is not None:
        missed, rough = evidence.reference - evidence.goal - found.total, 0.0
    elif evidence.time and (evidence.space or not found.windows):
        direct = evidence.time.first + (evidence.space.first if evidence.space else 0.0)
        if not isnan(direct):
            own_time = evidence.time.first
            missed, rough = direct - found.total, 0.0
    if not found.windows:
        own_time = found.total + missed

    unseen, functions = evidence.unseen, evidence.functions or 0.0
    solver = abs(evidence.solver) if isfinite(evidence.solver) else time.gross + space.gross
    floor = evidence.rounding + solver
    time_bar = in_time.bar + unseen.in_time + (0.0 if found.windows else rough)
    space_bar = (
        in_space.bar + abs(functions) / 4 + unseen.in_space + (rough if found.windows else 0.0)
    )
    doubts = list(_doubts(found, time, space, evidence, compared))
    return Verdict(
        extrapolated=float(found.total + missed + in_time.value + in_space.value + functions),
        time=float(own_time + in_time.value),
        error_bar=float(time_bar + space_bar + floor),
        doubts=tuple(text for _, text in doubts),
        unsettled=tuple(sorted({where for where, _ in doubts if where})),
        time_order=None if in_time.ratio is None else -log2(in_time.ratio),
        space_ratio=in_space.ratio,
        time_bar=float(time_bar),
        calibrated=evidence.time is not None and (evidence.space is not None or not found.windows),
        floor=float(floor),
        unseen_steps=unseen.steps,
        unseen_cells=unseen.cells,
        stable_steps=evidence.stable_steps,
    )


def _parts(found: Indicators, rates: Rates, comm: Any) -> tuple[Part, Part]:
    time = Part(found.temporal, float(abs(found.steps()).sum()), rates.time)
    if not found.windows:
        return time, Part(0.0, 0.0, 0.0)
    slabs = sorted({window.slab for window in found.windows})
    gross = comm.allreduce(sum(float(abs(found.cells(slab=slab)).sum()) for slab in slabs))
    initial, rest = abs(found.initial), abs(found.spatial - found.initial)
    share = initial / (initial + rest) if initial else 0.0
    factor = share * to_come(rates.initial) + (1 - share) * to_come(rates.space)
    return time, Part(found.spatial, gross, factor / (1 + factor))


def _space_tail(
    found: Indicators, space: Part, in_time: Tail, evidence: Evidence
) -> tuple[Tail, bool]:
    """The tail, and whether it rests on more than this cycle's two levels."""
    if evidence.space is not None:
        return measured_tail(space, evidence.space), True
    if not found.windows or not evidence.earlier:
        return assumed_tail(space), not found.windows
    better = evidence.goal + found.total + found.remainder + in_time.value
    for goal, budget in reversed(evidence.earlier):
        if abs(space.net) < SLOWEST * abs(budget.spatial):
            then = goal + budget.spatial + budget.remainder + budget.verdict.time
            noise = 0.25 * (in_time.bar + budget.verdict.time_bar)
            tail = inferred_tail(space, budget.spatial, better - then, noise)
            return (assumed_tail(space, SLOWEST), False) if tail is None else (tail, True)
    return assumed_tail(space, evidence.earlier[-1][1].verdict.space_ratio), False


def _doubts(
    found: Indicators, time: Part, space: Part, evidence: Evidence, compared: bool
) -> Iterator[tuple[str, str]]:
    """Each doubt, after "time" or "space" if refining there will remove it."""
    whole, tolerance, unseen = abs(time.net) + abs(space.net), evidence.tolerance, evidence.unseen
    noise = max(10 * evidence.rounding, tolerance / 100)
    notable = max(LARGE * whole, noise, tolerance / 10)
    yield from (("time", text) for text in evidence.long_steps)
    for where, part, changes in ("time", time, evidence.time), ("space", space, evidence.space):
        small = max(SMALL * whole, 0.1 * part.gross, noise, 2 * abs(evidence.solver))
        if changes is not None and isnan(changes.second):
            yield where, THIRD_LEVEL_FAILED.format(where)
        elif changes is not None and _stalls(changes, small, tolerance):
            yield where, STALLED.format(where, changes.second, changes.first)
    if not compared and 0 < tolerance < 10 * abs(space.net):
        yield "space", UNCONFIRMED
    if unseen.in_time > notable:
        yield "time", SHORT_DATA.format(unseen.time)
    if unseen.in_space > notable:
        yield "space", NARROW_DATA.format(", ".join(f"{x:.3g}" for x in unseen.cells[0][2:]))
    if not isfinite(evidence.solver):
        yield "", NO_EXACT_SOLVES
    elif abs(evidence.solver) > max(notable, tolerance / 2):
        yield "", INEXACT_SOLVES.format(evidence.solver)
    if evidence.functions is None and not tolerance:
        yield "", KEPT_FUNCTIONS
    if evidence.reference is not None or (evidence.time and evidence.space):
        return  # the change of the goal is known without the indicators
    yield from (("space", text) for text in evidence.warnings)
    if abs(found.remainder) > notable:
        where = "space" if abs(space.net) > abs(time.net) else "time"
        yield where, NONLINEAR.format(found.remainder, found.total)


def _stalls(changes: Changes, small: float, tolerance: float) -> bool:
    """Changes far below the tolerance are harmless, unless they grow fast."""
    first, second = abs(changes.first), abs(changes.second)
    return second > max(SLOWEST * first, small) and second >= min(3 * first, tolerance / 10)
