"""What the report calls things."""

from collections.abc import Mapping, Sequence
from math import isfinite

from gark_fem.estimation.budget import Frame, Source
from gark_fem.reliability.verdict import Budget
from gark_fem.results import Estimate, Solution
from gark_fem.results.summary import OTHER_SOURCES, ROUNDING

MOST_FIELDS = 6


def budgets(result: Solution) -> dict[str, Budget]:
    """Return the budget of each goal that has a value, or nothing if there is no estimate.

    The budget of a goal without a value belongs to a stand-in, which only steers the refinement.
    """
    errors = result.errors if isinstance(result, Estimate) else {}
    return {goal: budget for goal, budget in errors.items() if isfinite(result.goals[goal])}


def frames_of(result: Solution) -> Sequence[Frame]:
    """Return the states that an estimate has kept, which all of its goals share."""
    return result.error.frames if isinstance(result, Estimate) else ()


def label(source: Source) -> str:
    kind = OTHER_SOURCES.get(source.kind, source.kind)
    return f"{kind}: {source.name}" if source.name else kind


def physics_of(source: Source) -> str:
    return source.name if source.kind in ("time", "space") else ""


def shown_parts(budget: Budget) -> dict[Source, float]:
    """Return each physics' parts, and those of other sources that are more than rounding."""
    parts = budget.parts
    small = ROUNDING * sum(map(abs, parts.values()))
    kinds = ["time"] * (not budget.is_steady) + ["space"] * bool(budget.windows)
    return {by: part for by, part in parts.items() if by.kind in kinds or abs(part) > small}


def shown_fields(budget: Budget) -> dict[str, Mapping[Source, float]]:
    """Return the parts of the few fields with the most error, or nothing for a single field."""
    sizes = {name: sum(map(abs, parts.values())) for name, parts in budget.by_field.items()}
    largest = sorted(sizes, key=sizes.__getitem__)[-MOST_FIELDS:] if len(sizes) > 1 else []
    return {
        name: parts for name, parts in budget.by_field.items() if name in largest and sizes[name]
    }


def of_goal(goal: str, goals: Mapping[str, object]) -> str:
    """Return a suffix for titles that names the goal, if there are several."""
    return f" ({goal})" if len(goals) > 1 else ""
