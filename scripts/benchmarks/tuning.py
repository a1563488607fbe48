"""What each field of `Tuning` does to the tolerance benchmark. It prints a Markdown table.

usage: scripts/python scripts/benchmarks/tuning.py [FIELD[=VALUE] ...] [--only PROBLEM ...]

Without a value, a field is made smaller and larger. Without fields, all are varied.

A changed constant seldom changes a run from its start, so the costly calls are remembered and each
is charged the processor seconds of its first time. Equal decisions therefore cost exactly the same.
"""

# ruff: noqa: E402
import argparse
import ast
import gc
import json
import sys
import time
from collections import OrderedDict
from dataclasses import fields
from unittest.mock import patch

ARGUMENTS, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them.

import numpy as np
from tolerance import BASIC, HARDER, Case, head, row

import gark_fem
from gark_fem.adaptivity import loop, meshes
from gark_fem.jobs import cycles
from gark_fem.reliability import assessment, calibration
from gark_fem.reliability.policy import Policy
from gark_fem.tuning import Tuning

# The options of `adapt` that the tolerance benchmark leaves at their defaults.
OTHER_OPTIONS = [
    Case("nagumo", "slabs", (1e-3, 1e-5), options={"slabs": "auto"}),
    Case("rough", "degree", (1e-2, 1e-3), options={"enrich": "p"}),
    Case("nagumo", "recovery", (1e-2, 1e-3), options={"estimator": "recovery"}),
    Case("corner", "no third level", (1e-2, 1e-3), options={"calibrate": False}),
    Case("patch", "no third level", (3e-3, 3e-4), options={"calibrate": False}),
    Case("burgers", "multirate", (1e-3, 1e-4), options={"method": "mr-imex2:ratio=2"}),
]
REMEMBERED = 400  # calls for each problem
MOST_SECONDS = 60  # A run that is charged more is cut off, and counts as not converged.


class Watched:
    """A `Tuning` that notes which of its fields are read."""

    def __init__(self, tuning):
        self.tuning, self.read = tuning, set()

    def __getattr__(self, name):
        self.read.add(name)
        return getattr(self.tuning, name)


class Memory:
    """The remembered calls on one problem, and the seconds charged to the present run."""

    def __init__(self):
        self.calls, self.watched, self.seconds = OrderedDict(), None, 0.0

    def remembering(self, module, name, key):
        """Patch a function, whose result depends on `key` and on the fields that it reads."""
        function = getattr(module, name)

        def remembered(*arguments, **options):
            if self.seconds > MOST_SECONDS:
                raise TimeoutError
            watched, entries = self.watched, self.calls.setdefault((name, key(*arguments)), [])
            self.calls.move_to_end((name, key(*arguments)))
            fits = (e for e in entries if vars(watched.tuning).items() >= e["read"].items())
            if (entry := next(fits, None)) is None:
                before, watched.read, start = watched.read, set(), time.process_time()
                try:
                    entry = {"result": function(*arguments, **options), "arguments": arguments}
                finally:
                    self.seconds += (seconds := time.process_time() - start)
                    read, watched.read = watched.read, before | watched.read
                entries.append(
                    entry | {"seconds": seconds, "read": {k: getattr(watched, k) for k in read}}
                )
            else:
                self.seconds += entry["seconds"]
                watched.read.update(entry["read"])
            return entry["result"]

        return patch.object(module, name, remembered)

    def adapt(self, case, tol, tuning):
        """Return the run's outcome, and the fields that it read."""
        self.watched, self.seconds = Watched(tuning), 0.0
        while len(self.calls) > REMEMBERED:
            self.calls.popitem(last=False)
        outcome = {"converged": False, "share": np.nan, "covered": True, "cycles": 0}
        with patch.object(cycles, "Policy", lambda *given: Policy(*given, self.watched)):
            try:
                result = case.adapt(tol, max_dofs=100_000)[0]
            except (gark_fem.NumericalError, TimeoutError):
                return outcome | {"seconds": self.seconds}, self.watched.read
        missed = abs(case.exact - result.corrected_goal) > result.error.error_bar
        return {
            "converged": result.converged,
            "share": abs(case.exact - result.goal) / tol,
            "covered": not (missed and result.converged),
            "cycles": len(result.cycles),
            "seconds": self.seconds,
        }, self.watched.read


def sweep(case, variations):
    """Yield, for each tolerance, the outcomes with the defaults and with each variation."""
    memory, first = Memory(), cycles.prepare(case.problem, method=case.options.get("method"))

    def of_run(d):
        return tuple(map(id, d.meshes)), d.grid.times.tobytes(), d.grid.cuts, d.method.name

    def of_rerun(run, slabs, grid, _, watched=False):
        return id(run), slabs.solvers(0).system.zeros().getSize(), len(grid), watched

    def of_sampling(estimate, *rest):
        *_, scales, _ = rest
        return id(estimate), tuple(scales.values()), rest[1:-2]

    patches = [
        patch.object(cycles, "prepare", lambda *_, **__: first),
        patch.object(loop, "gc"),
        memory.remembering(loop, "ForwardRun", of_run),
        memory.remembering(loop, "estimate_error", lambda run, _: id(run)),
        memory.remembering(calibration, "rerun", of_rerun),
        memory.remembering(assessment, "sample_in_time", of_sampling),
        memory.remembering(assessment, "sample_in_space", of_sampling),
        memory.remembering(meshes, "refine", lambda mesh, levels: (id(mesh), levels.tobytes())),
    ]
    case.adapt(case.tolerances[0], max_cycles=1)  # This compiles the kernels.
    for each in patches:
        each.start()
    for tol in case.tolerances:
        default, read = memory.adapt(case, tol, Tuning())
        outcomes = [default]
        for change in variations:
            matters = read & change.keys()
            outcomes.append(memory.adapt(case, tol, Tuning(**change))[0] if matters else default)
        yield outcomes
        gc.collect()
    patch.stopall()


def varied(text):
    """Return the changes that `FIELD` or `FIELD=VALUE,...` stands for."""
    if "=" in text:
        return [
            {
                k.arg: ast.literal_eval(k.value)
                for k in ast.parse(f"f({text})").body[0].value.keywords
            }
        ]
    value = getattr(Tuning(), text)
    if isinstance(value, tuple):
        return [{text: tuple(round(v * factor) for v in value)} for factor in (0.5, 2)]
    if 0.5 < value < 1:  # Such a share acts by its distance from 1.
        return [{text: round(1 + (value - 1) * factor, 3)} for factor in (0.7, 1.5)]
    return [{text: type(value)(value * factor)} for factor in (0.5, 2)]


def same(one, other):
    return all(np.isclose(one[key], other[key], equal_nan=True) for key in ("share", "cycles"))


def table(variations, runs):
    head(
        "change",
        "runs changed",
        "converged",
        "worst error / tol",
        "bars missed",
        "cycles",
        "time",
        "slowest",
    )
    for k, change in enumerate([{}, *variations]):
        now = [run[k] for run in runs]
        converged = [outcome for outcome in now if outcome["converged"]]
        ratios = [run[k]["seconds"] / run[0]["seconds"] for run in runs if run[0]["converged"]]
        row(
            ", ".join(f"`{name}={value}`" for name, value in change.items()) or "none",
            sum(not same(run[k], run[0]) for run in runs),
            f"{len(converged)} of {len(now)}",
            f"{max(outcome['share'] for outcome in converged):.2f}",
            sum(not outcome["covered"] for outcome in now),
            sum(outcome["cycles"] for outcome in converged),
            f"{np.exp(np.log(ratios).mean()):.2f}",
            f"{max(ratios):.1f}",
        )


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("fields", nargs="*", default=[field.name for field in fields(Tuning)])
    parser.add_argument("--only", nargs="+", help="run these problems only")
    parser.add_argument("--record", help="append each run's outcomes to this file, as JSON lines")
    flags = parser.parse_args(ARGUMENTS)
    variations, runs = [change for text in flags.fields for change in varied(text)], []
    for case in [*BASIC, *HARDER, *OTHER_OPTIONS]:
        # `porous` never converges.
        if case.name in (flags.only or [case.name]) and case.name != "porous":
            for tol, outcomes in zip(case.tolerances, sweep(case, variations), strict=True):
                runs.append(outcomes)
                if flags.record:
                    with open(flags.record, "a") as file:
                        print(json.dumps([case.name, case.kind, tol, outcomes]), file=file)
    table(variations, runs)


if __name__ == "__main__":
    main()
