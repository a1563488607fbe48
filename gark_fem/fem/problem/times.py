"""The times of a problem as the user gave them. A run keeps only their values."""

from collections.abc import Iterator, Sequence

from firedrake import Constant, Function
from ufl.classes import Expr

from gark_fem.errors import InputError
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.expressions import entries_of
from gark_fem.fem.symbolic import has_time, terminals


def require_unswitched_times(times: Sequence[tuple[str, Expr]], problem: Problem) -> None:
    for label, expression in times:
        for name, event in problem.named_events.items():
            if not terminals(expression).isdisjoint(event.set):
                raise InputError(
                    f"`{label}` must hold fixed numbers, and no Constant that `{name}` switches."
                )


def require_fixed_times(times: Sequence[tuple[str, Expr]], problem: Problem) -> None:
    """Refuse an expression in the time where a number is needed, since it would be frozen."""
    for label, expression in times:
        if label != "t_span" and has_time(expression, problem.t):
            raise InputError(f"`{label}` must hold fixed numbers, and no expression in the time.")


def written_times(problem: Problem) -> list[tuple[str, Expr]]:
    """Return each time that the user gave as an expression, with the name of its argument."""
    return [(label, each) for label, each in _given_times(problem) if isinstance(each, Expr)]


def deciding_times(problem: Problem) -> list[object]:
    """Return the times that the exact goals depend on, as the user gave them.

    `dt` and `jumps` are not among them, because they only place the steps.
    """
    return [each for label, each in _given_times(problem) if label not in ("dt", "jumps")]


def leaves_of_times(problem: Problem) -> list[Constant | Function]:
    """Return the Constants and Functions in the `deciding_times`, in one order on all ranks."""
    found = {
        k for each in deciding_times(problem) if isinstance(each, Expr) for k in terminals(each)
    }
    leaves = (leaf for leaf in found if isinstance(leaf, Constant | Function))
    return sorted(leaves, key=lambda leaf: (type(leaf).__name__, leaf.count()))


def _given_times(problem: Problem) -> Iterator[tuple[str, object]]:
    goals = list(problem.goals.values())
    peaks = [getattr(goal, "time_of", None) for goal in goals]
    for label, given in [
        ("t_span", problem.t_span),
        ("dt", problem.dt),
        ("jumps", problem.jumps),
        *(("window", getattr(goal, "window", None)) for goal in (*goals, *peaks)),
        *(("at", getattr(goal, "at", None)) for goal in goals),
    ]:
        yield from ((label, each) for each in entries_of(given))
