"""Stretched cells and curved boundaries on problems with known goals. It prints a Markdown table.

usage: scripts/python scripts/benchmarks/meshes.py [PROBLEM ...]

The true error is that of the number which the job promises. Times are wall seconds, with any
compiling, so run it twice. The last column is the share of choosing shapes and remeshing.
"""

# ruff: noqa: E402
import runpy
import sys
import time
from unittest.mock import patch

ONLY, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them.

from tolerance import FOLDER, head, row

import gark_fem
from gark_fem.adaptivity import prospects
from gark_fem.adaptivity.refiners import tolerance

SHAPE = {"refine": "cells,steps,shape"}


def problem(name):
    """Return what a job takes as the problem, its settings, and its exact goal."""
    if name in ("bsvd", "front"):
        return (
            ("bsvd", {}, -0.6330)
            if name == "bsvd"
            else ("travelling-front", {"width": 0.01}, 0.875)
        )
    path = FOLDER / f"{ {'disc': 'round', 'sphere': 'round'}.get(name, name) }.py"
    known = runpy.run_path(path)
    special = {
        "pfhub": known.get("CASE_B"),
        "sphere": ({"surface": True}, known.get("ON_THE_SPHERE")),
    }
    return path, *special.get(name, ({}, known["EXACT"]))


RUNS = [
    ("layer", "adapt", 1e-5, {}),
    ("layer", "adapt", 2.5e-6, {}),
    ("layer", "adapt", 5e-5, SHAPE),
    ("layer", "adapt", 1e-5, SHAPE),
    ("front", "adapt", 0.01, {}),
    ("front", "adapt", 0.01, SHAPE),
    ("front", "adapt", 0.01, SHAPE | {"slabs": "auto"}),
    ("bsvd", "adapt", 0.007, SHAPE | {"max_dofs": 4000}),
    ("bsvd", "converge", 0.003, {}),
    ("pfhub", "converge", 7.8e-6, {}),
    ("disc", "converge", 1e-7, {}),
    ("sphere", "converge", 1e-5, {}),
    ("plate", "converge", 1e-7, {}),
]


def timed(function, spent):
    def call(*arguments):
        start = time.perf_counter()
        result = function(*arguments)
        spent.append(time.perf_counter() - start)
        return result

    return call


def run(name, job, tol, options):
    (source, settings, exact), spent, start = problem(name), [], time.perf_counter()
    with (
        patch.object(prospects, "shape_option", timed(prospects.shape_option, spent)),
        patch.object(tolerance, "with_remeshed_cells", timed(tolerance.with_remeshed_cells, spent)),
    ):
        result = getattr(gark_fem, job)(source, tol, settings=settings, **options)
    seconds, value = time.perf_counter() - start, getattr(result, result.promise)
    given = ", ".join(f"{key} {value}" for key, value in options.items() if key != "refine")
    row(
        name,
        " ".join([job, "shape" * ("refine" in options), given]).strip(),
        f"{tol:g}" + " (not met)" * (not result.converged),
        f"{abs(value - exact):.1e}",
        f"{result.dofs:,.0f}",
        result.steps,
        f"{seconds:.0f}",
        f"{sum(spent) / seconds:.0%}",
    )


if __name__ == "__main__":
    head("problem", "job", "tol", "true error", "dofs", "steps", "seconds", "remeshing")
    for each in RUNS:
        if not ONLY or each[0] in ONLY:
            run(*each)
