"""Values that were computed from the time or the state while the problem was built.

Such a value is a number or a Function, and no longer an expression, so it stays as it is.
"""

import linecache
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import ufl
from firedrake import Constant, Function

from gark_fem.fem.private.internals import noting_evaluations, storage_of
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
    state, time = storage_of(problem.u), storage_of(problem.t)
    time = time.union(*map(storage_of, series_of(problem)))
    warnings, by_storage = [], dict[int, list[str]]()
    for each in evaluations:
        leaves = [leaf for leaf in terminals(each.read) if isinstance(leaf, Function | Constant)]
        read = {key for leaf in leaves for key in storage_of(leaf)}
        sources = [name for name, keys in (("`t`", time), ("`u`", state)) if keys & read]
        if not isinstance(each.result, Function):
            warnings += [_message(each.line, source, "number") for source in sources]
            continue
        if isinstance(each.read, Function) and sources == ["`u`"]:
            sources = []  # A plain copy is the usual way to keep the initial state.
        found = [_message(each.line, source, "Function") for source in sources]
        found += [text for key in read for text in by_storage.get(key, ())]
        by_storage |= dict.fromkeys(storage_of(each.result) - state - time, found)
    for leaf in coefficients(replace(problem, initial=None)):
        warnings += [text for key in storage_of(leaf) for text in by_storage.get(key, ())]
    return list(dict.fromkeys(warnings))


def _message(line: str, source: str, kind: str) -> str:
    return (
        f"{line} turns {source} into a {kind}, which keeps its first value for the whole run. "
        f"{ADVICE[source, kind]}"
    )


def _users_line() -> str:
    """Return the place and the text of the innermost running line outside the `LIBRARIES`."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in LIBRARIES:
        frame = frame.f_back
    name, number = frame.f_code.co_filename, frame.f_lineno
    code = linecache.getline(name, number).strip()
    return f"{name}, line {number}" + (f" (`{code}`)" if code else "")
