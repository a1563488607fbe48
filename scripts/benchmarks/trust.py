"""Whether trusted error bars hold the exact goal, on seeded random problems. It prints a table.

usage: scripts/python scripts/benchmarks/trust.py FIRST_SEED COUNT [--only KIND ...] [--adapt]
           [--converge] [--refine WHAT] [--family NAME]

Each problem gets one `estimate` with the default settings. With --adapt it is refined instead, to a
tolerance between a third and a thirtieth of its first run's true error. With --converge the
tolerance lies between 1e-3 and 1e-7, and the method is left free.
The family "round" has discs and rings with a `snap`. The family "sources" has point sources,
peaks, ratios, series and a nonlinear mass. The family "hard" has first meshes and steps that miss
the physics. It is for --converge, with tolerances between 0.1% and 10% of the goal. So is the
family "questions", which has maxima, curves, times and events.
"""

# ruff: noqa: E402
import argparse
import json
import sys
import time

ARGUMENTS, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them.

import numpy as np
from hard_problems import draw_hard
from question_problems import draw_question
from random_problems import draw
from round_problems import draw_round
from source_problems import draw_with_sources
from tolerance import head, row

import gark_fem

FAMILIES = {"box": draw, "round": draw_round, "sources": draw_with_sources}
HARD = {"hard": draw_hard, "questions": draw_question}
FAMILIES |= HARD
SMALLEST_TOLERANCE = {1: 1e-6, 2: 1e-4}


def outcome(seed, drawn, flags):
    start = time.process_time()
    job, options = flags.job, {"max_seconds": flags.patience}
    options |= {"refine": flags.refine} if flags.refine else {}
    if flags.family in HARD:
        tol = np.abs(drawn.exact).max() * 10 ** np.random.default_rng([seed, 1]).uniform(-3, -1)
        result = gark_fem.converge(drawn.source, tol, **options)
    elif job == "converge":
        tol = 10 ** np.random.default_rng([seed, 1]).uniform(-7, -3)
        result = gark_fem.converge(drawn, tol, **options)
    elif job == "adapt":
        error = abs(drawn.exact - gark_fem.solve(drawn, method=drawn.method).goal)
        share = 10 ** np.random.default_rng([seed, 1]).uniform(-1, 0) / 3
        tol = max(error * share, SMALLEST_TOLERANCE[drawn.dimension])
        result = gark_fem.adapt(drawn, tol, method=drawn.method, **options)
    else:
        tol, result = np.inf, gark_fem.estimate(drawn, method=drawn.method)
    exact, left, bar = drawn.exact, drawn.exact - result.corrected_goal, result.error.error_bar
    share = abs(exact - getattr(result, getattr(result, "promise", "goal"))) / tol
    for curve in result.curves.values():  # A curve is judged by its worst entries.
        misses = drawn.exact - curve.corrected
        k = abs(misses / curve.error_bars).argmax()
        exact, left, bar = exact[curve.entry], misses[k], curve.error_bars[k]
        share = abs(misses).max() / tol
    return {
        "seed": seed,
        "kind": drawn.kind,
        "dimension": drawn.dimension,
        "trusted": getattr(result, "converged", result.error.trusted),
        "doubts": [type(doubt).__name__ for doubt in result.error.verdict.doubts],
        "error": exact - result.goal,
        "left": left,
        "bar": bar,
        "tol": tol,
        "share": share,
        "cycles": len(getattr(result, "cycles", [result])),
        "seconds": time.process_time() - start,
    }


def table(outcomes, adaptive):
    titles = "held", "worst miss / bar", "median bar / miss", "median bar / error"
    extra = ["worst error / tol"] * adaptive
    head("kind", "runs", "converged" if adaptive else "trusted", *titles, *extra, "seconds")
    for kind in [*dict.fromkeys(each["kind"] for each in outcomes), "all"]:
        runs = [each for each in outcomes if kind in (each["kind"], "all")]
        left, bar, error, share = np.abs(
            [[each[key] for each in runs if each["trusted"]] or [np.nan] for key in KEYS]
        )
        row(
            kind,
            len(runs),
            sum(each["trusted"] for each in runs),
            (left <= bar).sum(),
            f"{(left / bar).max():.2f}",
            f"{np.median(bar / left):.0f}",
            f"{np.median(bar / error):.2f}",
            *[f"{share.max():.2f}"] * adaptive,
            f"{sum(each['seconds'] for each in runs):.0f}",
        )


KEYS = "left", "bar", "error", "share"


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--only", nargs="+", help="the kinds to run")
    for job in ("adapt", "converge"):
        parser.add_argument(f"--{job}", dest="job", action="store_const", const=job)
    parser.add_argument("--patience", type=float, default=120.0, help="max_seconds of each run")
    parser.add_argument("--refine", help="what the runs may change")
    parser.add_argument("--family", choices=FAMILIES, default="box")
    parser.add_argument("--record", help="append each run's outcome to this file, as JSON lines")
    flags, outcomes = parser.parse_args(ARGUMENTS), []
    for seed in range(flags.first, flags.first + flags.count):
        drawn = FAMILIES[flags.family](seed)
        if drawn.dimension == 1 and "shape" in (flags.refine or ""):
            continue
        if not flags.only or drawn.kind in flags.only:
            outcomes.append(outcome(seed, drawn, flags))
            if flags.record:
                with open(flags.record, "a") as file:
                    print(json.dumps(outcomes[-1]), file=file)
    table(outcomes, flags.job is not None)


if __name__ == "__main__":
    main()
