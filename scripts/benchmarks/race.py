"""The race of `converge` against a convergence study by hand. It prints a Markdown table.

usage: scripts/python scripts/benchmarks/race.py [RUNNER ...] [--only PROBLEM ...] [--record FILE]

study     `solve` as the file has it, with cells and steps halved each time, for at least three
          levels and until the last change is within the tolerance
expert    the same with one degree more and ark4
converge  `converge` at its defaults
tighter   `converge` with a hundredth of the tolerance, on the smooth problems
adapt     `adapt` at its defaults
cold      `converge` in a new process with an empty kernel cache, compilers included
cold-study  the study, likewise
parts     on the parts from Gmsh, the command `converge` against one `solve` of degree 3

Times are processor seconds. Except for the cold ones, each runner is timed the second time that it
runs, so its kernels are compiled. A study is cut off after --patience seconds, and then counts as
having taken only that long.
"""

# ruff: noqa: E402
import argparse
import inspect
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from math import inf, nan
from pathlib import Path

ARGUMENTS, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them.

import numpy as np
from tolerance import FOLDER, head, row

import gark_fem
from gark_fem.discretization import ForwardRun
from gark_fem.jobs.loading import locate
from gark_fem.jobs.prepare import prepare
from gark_fem.methods import get_method

LONG_STUDY = 2.0


@dataclass(frozen=True)
class Case:
    """A file in FOLDER, which states its exact goal, or a built-in problem with that goal."""

    name: str
    kind: str
    tol: float
    smooth: bool = True
    known: float | None = None

    @property
    def path(self):
        return FOLDER / f"{self.name}.py" if self.known is None else locate(self.name)

    @property
    def exact(self):
        return runpy.run_path(self.path)["EXACT"] if self.known is None else self.known


CASES = [
    Case("nagumo", "1D, bistable front", 1e-5),
    Case("burgers", "1D, viscous shock", 1e-6),
    Case("wave", "1D, undamped wave", 1e-6),
    Case("option", "1D, kink, point value", 1e-3, smooth=False),
    Case("energy", "2D, nonlinear running goal", 1e-5),
    Case("penalty", "2D, interior penalty DG", 1e-4),
    Case("layer", "2D, boundary layer", 1e-4),
    Case("pfhub", "2D, PFHub 7a", 1e-4),
    Case("rotating-hill", "2D, moving source", 1e-5, known=0.16424720),
    Case("turning-front", "2D, front in a flow", 1e-3, known=2.3999341),
    Case("travelling-front", "2D, thin front", 1e-2, known=0.875),
    Case("manufactured", "2D, Allen-Cahn", 1e-2, known=196 / 135),
    Case("chemotaxis", "2D, algebraic field", 0.1, known=17.7653),
    Case("corner", "2D, re-entrant corner", 1e-4, smooth=False),
    Case("patch", "2D, jump in the initial data", 1e-4, smooth=False),
    Case("melt", "2D, area above a threshold", 1e-4, smooth=False),
    Case("bump", "2D, upwind DG, jump in curvature", 1e-5, smooth=False),
    Case("nerve", "2D, pulse started by a jump", 0.1, smooth=False),
    Case("cube", "3D, heat", 1e-5),
    Case("plume", "3D, puff in a wind", 1e-4),
    Case("quench", "3D, incompatible data", 1e-3, smooth=False),
]

PARTS = {"package": "--tol 0.05"} | dict.fromkeys(["board", "casting", "bracket"], "--rtol 1e-3")


def study(case, patience, expert=False):
    """A level is not started if it would end after `patience` seconds."""
    module = runpy.run_path(case.path)
    n = inspect.signature(module["make_mesh"]).parameters["n"].default
    dt, start, goals, before = (
        module["make_problem"](module["make_mesh"]()).dt,
        time.process_time(),
        [],
        inf,
    )
    for level in range(20):
        began = time.process_time()
        given = {"settings": {"n": n << level}, "dt": dt / 2**level}
        try:
            goals.append(
                _expert_goal(case, given) if expert else gark_fem.solve(case.path, **given).goal
            )
        except gark_fem.NumericalError:
            goals.append(nan)
        if level >= 2 and abs(goals[-1] - goals[-2]) <= case.tol:
            return {"value": goals[-1], "converged": True}
        took = time.process_time() - began
        if time.process_time() - start + took * max(took / before, 1) > patience:
            break
        before = took
    return {"value": goals[-1], "converged": False, "seconds": patience}


def _expert_goal(case, given):
    first = prepare(case.path, **given)
    method = get_method("ars443" if first.model.traits.constrained else "ark4")
    better = replace(first, degrees=tuple(k + 1 for k in first.degrees), method=method)
    return ForwardRun(better, keep_stages=False).record().goals["goal"]


def job(name, case, patience, tighter=1):
    result = getattr(gark_fem, name)(case.path, case.tol / tighter, max_seconds=patience)
    return {
        "value": result.corrected_goal if name == "converge" else result.goal,
        "converged": result.converged,
        "cycles": len(result.cycles),
        "ends": f"{max(result.degrees.values())}, {result.method.partition(':')[0]}",
    }


def process(*arguments, is_cold=False):
    """The JSON that a new Python prints, with its processor seconds and its peak gigabytes."""
    with tempfile.TemporaryDirectory() as empty:
        caches = dict.fromkeys(["PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR"], empty)
        child = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env=os.environ | (caches if is_cold else {}),
            stdout=subprocess.PIPE,
        )
        printed, usage = child.stdout.read(), os.wait4(child.pid, 0)[2]
    seconds = usage.ru_utime + usage.ru_stime
    return json.loads(printed) | {"seconds": seconds, "gigabytes": usage.ru_maxrss / 1e6}


def command(*arguments, is_cold=False):
    return process("-m", "gark_fem", *arguments, "--json", "--quiet", is_cold=is_cold)


def cold(case, patience):
    flags = "--tol", case.tol, "--max-seconds", patience
    found = command("converge", case.path, *flags, is_cold=True)
    return {"value": found["corrected_goal"], **{k: found[k] for k in ("converged", "seconds")}}


def cold_study(case, patience):
    return process(__file__, "--alone", case.name, "--patience", patience, is_cold=True)


def parts(names, patience):
    head(
        "part",
        "dofs",
        "tolerance",
        "corrected goal",
        "cycles",
        "seconds",
        "GB",
        "degree 3",
        "ratio",
    )
    for name in names:
        path, tolerance = FOLDER / f"{name}.py", PARTS[name]
        command("converge", path, "--set", "n=6", "--rtol", 0.5)  # This compiles the kernels.
        found = command("converge", path, *tolerance.split(), "--max-seconds", 3 * patience)
        cubic = command("solve", path, "--set", "degree=3")["seconds"]
        bar = f"{found['error_bar']:.2g}" if found["error_bar"] else "no bar"
        row(
            name,
            f"{(found['cycles'] or [found])[0]['dofs']:,}",
            f"`{tolerance}`",
            f"{found['corrected_goal']:.6g} ± {bar}" + " (cut off)" * (not found["converged"]),
            len(found["cycles"]),
            f"{found['seconds']:.0f}",
            f"{found['gigabytes']:.1f}",
            f"{cubic:.0f}",
            f"{found['seconds'] / cubic:.1f}",
        )


RUNNERS = {
    "study": study,
    "expert": lambda case, patience: study(case, patience, expert=True),
    "converge": lambda case, patience: job("converge", case, patience),
    "tighter": lambda case, patience: job("converge", case, patience, tighter=100),
    "adapt": lambda case, patience: job("adapt", case, patience),
    "cold": cold,
    "cold-study": cold_study,
}


def timed(runner, case, patience):
    if not runner.startswith("cold"):  # A study's kernels are the same on all levels.
        RUNNERS[runner](case, patience if runner in ("converge", "tighter") else 1.0)
    start = time.process_time()
    found = RUNNERS[runner](case, patience)
    return {"seconds": time.process_time() - start} | found


def shown(found, case, runner):
    """The seconds, and the true error over the tolerance."""
    if found is None:
        return ""
    share = abs(found["value"] - case.exact) / case.tol * (100 if runner == "tighter" else 1)
    return f"{found['seconds']:.1f} ({share:.2f})" if found["converged"] else "cut off"


def needed(found, runner):
    """A job that was cut off counts as endless. A study counts with the time that it was given."""
    return found["seconds"] if found["converged"] or runner.endswith(("study", "expert")) else inf


def table(results):
    runners = [name for name in RUNNERS if any(name in found for found in results.values())]
    cases = [case for case in CASES if case.name in results]
    head("problem", "kind", "tol", *runners, "converge ends with")
    for case in cases:
        found = results[case.name]
        ends = found.get("converge", {}).get("ends", "")
        row(
            case.name,
            case.kind,
            f"{case.tol:g}",
            *(shown(found.get(k), case, k) for k in runners),
            ends,
        )

    def pairs(one, other):
        both = [found for found in results.values() if one in found and other in found]
        return np.array([[needed(found[k], k) for found in both] for k in (one, other)])

    print()
    for rival in ("study", "expert"):
        theirs, ours = pairs(rival, "converge")
        if len(ours):
            counted = (theirs >= LONG_STUDY) & (ours < inf)
            mean = np.exp(np.log(theirs[counted] / ours[counted]).mean())
            print(
                f"{rival} / converge, where the {rival} takes 2 s or more: {mean:.1f} (geom. mean)"
            )
            print(f"converge − {rival}: at most {(ours - theirs).max():+.1f} s")
    theirs, ours = pairs("cold-study", "cold")
    if len(ours):
        mean = np.exp(np.log(theirs[ours < inf] / ours[ours < inf]).mean())
        print(f"cold-study / cold, wherever converge finishes: {mean:.2f} (geom. mean)")
    for one, other in (("tighter", "converge"), ("adapt", "study")):
        if len(ratios := np.divide(*pairs(one, other))):
            print(f"{one} / {other}: median {np.median(ratios):.2f}, at most {ratios.max():.1f}")


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("runners", nargs="*", default=[*RUNNERS, "parts"])
    parser.add_argument("--only", nargs="+", choices=[*(case.name for case in CASES), *PARTS])
    parser.add_argument("--alone", help="print the JSON of one study, for cold-study")
    parser.add_argument("--patience", type=float, default=300.0)
    parser.add_argument("--record", type=Path, help="add the results to those in this JSON file")
    flags = parser.parse_args(ARGUMENTS)
    if flags.alone:
        (case,) = (case for case in CASES if case.name == flags.alone)
        print(json.dumps(study(case, flags.patience)))
        return
    if "parts" in flags.runners:
        flags.runners.remove("parts")
        parts([name for name in PARTS if not flags.only or name in flags.only], flags.patience)
    results = json.loads(flags.record.read_text()) if flags.record and flags.record.exists() else {}
    for case in (case for case in CASES if not flags.only or case.name in flags.only):
        for runner in (name for name in flags.runners if case.smooth or name != "tighter"):
            results.setdefault(case.name, {})[runner] = timed(runner, case, flags.patience)
            if flags.record:
                flags.record.write_text(json.dumps(results))
    if results:
        table(results)


if __name__ == "__main__":
    main()
