"""The forward run by descent."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Unpack

from gark_fem.errors import InputError
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.results.descent import Descent
from gark_fem.runs.descent import run_descent
from gark_fem.stepping.solving.newton import DESCENT


def descend(problem: Any, *, window: int | None = None, **options: Unpack[Options]) -> Descent:
    """Solve `window` steps at once, by default all, by minimising ½ ∫ |y' − F(y)|².

    With `local_tol`, a descent on one step after another first chooses the steps.
    """
    if window is not None and not (isinstance(window, Integral) and window > 0):
        raise InputError(f"window must be a number of steps, 1 or more, not {window!r}.")
    options["solver_parameters"] = {
        **(options.get("solver_parameters") or {}),
        "snes_type": DESCENT,
    }
    return run_descent(prepare(problem, **options), window)
