"""Values that were computed from the time, the state or a parameter while the problem was built.

Such a value is a number or a Function, and no longer an expression, so it stays as it is.
"""

import linecache
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import ufl
from firedrake import Constant, Function

from gark_fem.fem.functions import Coefficient
from gark_fem.fem.private.internals import noting_evaluations, storage_of
from gark_fem.fem.problem.checks import initial_expression
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.rebuild import coefficients, series_of
from gark_fem.fem.symbolic import terminals

LIBRARIES = {"firedrake", "ufl", "pyadjoint", "pyop2", "petsc4py", "numpy", "scipy", "gark_fem"}
ADVICE = {
    ("`t`", "number"): (
        "Write the expression in `t` itself, with Firedrake's sin, exp and conditional. "
        "For measured data, use a TimeSeries."
    ),
    ("`t`", "Function"): (
        "Use the expression itself, or interpolate(expression, V) inside the form."
    ),
    ("`u`", "number"): (
        "If it should follow the state, make it a goal of its own in a CombinedGoal."
    ),
    ("`u`", "Function"): "If it should follow the state, use the expression itself in the form.",
}


@dataclass(frozen=True)
class Evaluation:
    """Something that was turned into values, and the user's line that did it."""

    read: ufl.Form | ufl.core.expr.Expr
    result: object
    line: str


@contextmanager
def recording_evaluations() -> Iterator[list[Evaluation]]:
    """Yield a list that collects every `Evaluation` made inside the block."""
    recorded: list[Evaluation] = []

    def note(read: object, result: object) -> None:
        symbolic = isinstance(read, ufl.Form | ufl.core.expr.Expr)
        recorded.append(Evaluation(read if symbolic else ufl.zero(), result, _users_line()))

    with noting_evaluations(note):
        yield recorded


def frozen_warnings(problem: Problem, evaluations: Sequence[Evaluation]) -> list[str]:
    """Return a warning for each number or Function that was computed from `t` or `u`.

    A Function counts only if the problem reads it as more than initial data.
    """
    time = storage_of(problem.t).union(*map(storage_of, series_of(problem)))
    sources = {"`t`": time, "`u`": storage_of(problem.u)}

    def is_state(item: object) -> bool:
        return isinstance(item, Function) and bool(storage_of(item) & sources["`u`"])

    # Setting the state, and keeping a plain copy of it, are the usual ways to give initial data.
    others = [
        each
        for each in evaluations
        if not is_state(each.result)
        and not (is_state(each.read) and isinstance(each.result, Function))
    ]
    read = [k for k in coefficients(replace(problem, initial=None)) if not storage_of(k) & time]
    return [
        f"{line} turns {source} into a {kind}, which keeps its first value for the whole run. "
        f"{ADVICE[source, kind]}"
        for line, source, kind in _frozen(sources, others, read)
    ]


def frozen_parameters(
    problem: Problem, given: Problem, evaluations: Sequence[Evaluation]
) -> dict[str, str]:
    """Return a sentence for each parameter from which a number or a Function was computed.

    `given` is the problem before it was checked.
    """
    sources = {name: storage_of(parameter) for name, parameter in problem.parameters.items()}
    read = [*coefficients(problem), *terminals(initial_expression(given)) & {given.u}]
    read = [leaf for leaf in read if not any(leaf is k for k in problem.parameters.values())]
    found = {
        name: f"{line} turns the parameter {name!r} into a {kind}, which keeps its first value. "
        "So its derivative misses that share. Use the expression itself."
        for line, name, kind in _frozen(sources, evaluations, read)
    }
    in_rows = {leaf for series in series_of(problem) for leaf in series.frozen}
    return found | {
        name: f"The rows of a TimeSeries hold the parameter {name!r}, and keep only its first "
        "value. So its derivative misses their share. Multiply a TimeSeries of plain numbers by "
        "it, or list the series itself in `parameters`."
        for name, parameter in problem.parameters.items()
        if parameter in in_rows
    }


def _frozen(
    sources: Mapping[str, set[int]], evaluations: Sequence[Evaluation], read: Sequence[Coefficient]
) -> list[tuple[str, str, str]]:
    """Return the line, the source and the kind of each value that was computed from a source.

    A source is known by its storage. A Function counts if it is among those that are `read`.
    """
    found, by_storage = [], dict[int, list[tuple[str, str, str]]]()
    for each in evaluations:
        leaves = [leaf for leaf in terminals(each.read) if isinstance(leaf, Function | Constant)]
        used = {key for leaf in leaves for key in storage_of(leaf)}
        names = [name for name, keys in sources.items() if keys & used]
        if isinstance(each.result, Function):
            causes = [(each.line, name, "Function") for name in names]
            causes += [cause for key in used for cause in by_storage.get(key, ())]
            by_storage |= dict.fromkeys(storage_of(each.result), causes)
        else:
            found += [(each.line, name, "number") for name in names]
    found += [k for leaf in read for key in storage_of(leaf) for k in by_storage.get(key, ())]
    return list(dict.fromkeys(found))


def _users_line() -> str:
    """Return the place and the text of the innermost running line outside the `LIBRARIES`."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in LIBRARIES:
        frame = frame.f_back
    name, number = frame.f_code.co_filename, frame.f_lineno
    code = linecache.getline(name, number).strip()
    return f"{name}, line {number}" + (f" (`{code}`)" if code else "")
