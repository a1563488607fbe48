"""Noticing that make_problem has turned the time into a number, which then never changes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from firedrake import Constant

FROZEN_TIME = (
    "make_problem turns `t` into a number, as float(t) and math.sin(t) do. That number keeps its "
    "first value for the whole run. In forms and data, use Firedrake's sin(t), exp(t) and so on."
)


@contextmanager
def evaluated_constants() -> Iterator[list[Constant]]:
    """The Constants that are turned into numbers inside the block, alone or in an expression.

    The forms keep no trace of that, so it can only be seen as it happens.
    """
    seen, evaluate = [], Constant.evaluate

    def watched(self: Constant, *arguments: Any) -> Any:
        seen.append(self)
        return evaluate(self, *arguments)

    Constant.evaluate = watched
    try:
        yield seen
    finally:
        Constant.evaluate = evaluate
