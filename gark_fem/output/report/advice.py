"""What a budget means, in plain sentences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gark_fem.estimation.budget import Source
from gark_fem.output.report.labels import shown_parts
from gark_fem.reliability.verdict import Budget
from gark_fem.stepping import TimeGrid

CANCELLING = 3.0  # Parts cancel if their sizes add up to so many times their sum.
MINOR = 0.1  # A share of the whole error below this is not worth refining for.
MOST = 2 / 3  # The error arises "mostly" in an interval that holds this share of it.

_OTHERS = {
    "initial": (
        "the initial data",
        "The initial data is under-resolved. Refine the mesh where it varies quickly.",
    ),
    "boundary": (
        "the boundary data",
        "The boundary data is under-resolved. Refine the mesh along that boundary.",
    ),
    "goal": (
        "the evaluation of the goal",
        "The goal weighs detail that the run cannot represent. Refine where it is measured.",
    ),
    "transfer": (
        "the transfer between meshes",
        "Moving the state between meshes loses detail. Use fewer slabs, or coarsen less.",
    ),
    "mass": (
        "the mass form",
        "The cells miss the stored quantity. Refine where it changes quickly with the state.",
    ),
    "geometry": (
        "the shape of the mesh",
        "The cells miss the true shape. Refine along the curved parts, or raise the degree.",
    ),
}


@dataclass(frozen=True)
class Cause:
    """One source, or all time or space sources where they cancel and so only count together."""

    sources: tuple[Source, ...]
    error: float

    @property
    def temporal(self) -> bool:
        return self.sources[0].temporal

    @property
    def name(self) -> str:
        kind, name = self.sources[0]
        if len(self.sources) > 1:
            return "the coupling in time" if self.temporal else "the physics together, in space"
        return _OTHERS[kind][0] if kind in _OTHERS else f"{name}, in {kind}"


def cancelling(parts: Mapping[Source, float]) -> list[Cause]:
    """Return the time parts as one cause if they cancel, and likewise the space parts."""
    found = []
    for kind in ("time", "space"):
        of_kind = {source: part for source, part in parts.items() if source.kind == kind}
        if sum(map(abs, of_kind.values())) > CANCELLING * abs(sum(of_kind.values())):
            found.append(Cause(tuple(of_kind), sum(of_kind.values())))
    return found


def causes(budget: Budget) -> list[Cause]:
    """Return the causes of the error, the largest first. There are none if the error is zero."""
    found = cancelling(parts := shown_parts(budget))
    joined = {source for cause in found for source in cause.sources}
    found += [Cause((source,), part) for source, part in parts.items() if source not in joined]
    return sorted((cause for cause in found if cause.error), key=lambda cause: -abs(cause.error))


def findings(budget: Budget, grid: TimeGrid, place: Sequence[float] | None) -> dict[str, str]:
    """Return what is to blame, in which field, when and where, by the label of each answer.

    `place` is the centre of the worst cell of the largest spatial cause.
    """
    ranked = causes(budget)
    if not ranked:
        return {"To blame": "nothing: no error was found"}
    main = ranked[0]
    answers = {"To blame": f"{main.name} ({_share([main], ranked):.0%} of the error)"}
    by_field = {
        name: abs(sum(parts.get(source, 0.0) for source in main.sources))
        for name, parts in budget.by_field.items()
    }
    if len(by_field) > 1 and any(by_field.values()):
        answers["Field"] = f"chiefly {max(by_field, key=by_field.__getitem__)}"
    if not budget.is_steady:
        answers["When"] = _when(main, budget, grid)
    if place and not main.temporal:
        near = ", ".join(f"{x:.3g}" for x in place)
        answers["Where"] = f"worst near ({near})" if len(place) > 1 else f"worst near x = {near}"
    return answers


def advice(budget: Budget) -> Iterator[str]:
    """Yield sentences on what would reduce the error, and what would not."""
    ranked = causes(budget)
    if not ranked:
        return
    yield _remedy(ranked[0])
    if budget.is_steady:
        return
    temporal = _share([cause for cause in ranked if cause.temporal], ranked)
    if temporal < MINOR:
        yield f"Shorter steps would not help: the steps cause {_percent(temporal)} of the error."
    elif not budget.windows:
        return
    elif temporal > 1 - MINOR:
        yield f"A finer mesh would not help: it causes {_percent(1 - temporal)} of the error."
    elif abs(budget.temporal) + abs(budget.spatial) > CANCELLING * abs(budget.total):
        yield (
            "The time and space errors cancel, so the total is small by luck. "
            "Refining only one of them would make it worse."
        )
    else:
        yield f"The steps cause {temporal:.0%} of the error and the mesh the rest, so both matter."


def _remedy(cause: Cause) -> str:
    kind, name = cause.sources[0]
    if len(cause.sources) > 1 and cause.temporal:
        return (
            "The time parts cancel, so the coupling is at fault, not one physics. Treat the "
            "physics that balance each other alike, for instance both implicitly, or shorten the "
            "steps."
        )
    if len(cause.sources) > 1:
        return "The space parts cancel, so no one physics is at fault. Refine the mesh."
    if kind == "time":
        return f"The steps are too long for {name}. Shorten them, or use a method of higher order."
    if kind == "space":
        return f"The mesh is too coarse for {name}. Refine it where the map of {name} is darkest."
    if cause.temporal:
        return "The goal's integral over time is under-resolved. Shorten the steps."
    return _OTHERS[kind][1]


def _share(some: Sequence[Cause], ranked: Sequence[Cause]) -> float:
    return sum(abs(cause.error) for cause in some) / sum(abs(cause.error) for cause in ranked)


def _percent(share: float) -> str:
    return "less than 1%" if share < 0.01 else f"{share:.0%}"


def _when(cause: Cause, budget: Budget, grid: TimeGrid) -> str:
    """Return in words the shortest interval that holds most of a cause's absolute step errors."""
    if cause.sources[0].kind == "initial":
        return "at the start"
    sizes, times = abs(np.sum([budget.by_step[by] for by in cause.sources], axis=0)), grid.times
    sums = np.cumsum(np.append(0.0, sizes))
    ends = np.searchsorted(sums, sums + MOST * sums[-1])
    starts = np.flatnonzero(ends < len(times))
    start = starts[(times[ends[starts]] - times[starts]).argmin()]
    first, last = times[start], times[ends[start]]
    if last - first > 0.55 * (times[-1] - times[0]):
        return "throughout the run"
    return f"mostly from t = {first:.4g} to {last:.4g}"
