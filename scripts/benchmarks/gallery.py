"""Every problem file of the tests in every job, and some published benchmarks.

usage: scripts/python scripts/benchmarks/gallery.py [PART ...] [PROBLEM_FILE_NAME ...]

The parts are files, hill, flame and nafems.
"""

import sys
import time
from pathlib import Path

ARGUMENTS, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them
sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from users import measures  # noqa: E402

import gark_fem  # noqa: E402
from gark_fem.text import with_bar  # noqa: E402

HILL, FLAME = 0.1642472, 0.31577
NAFEMS = {
    "nafems-t3": (1e-4, 36.603116),
    "nafems-t4": (1e-4, 18.253757),
    "nafems-le1": (0.01, 92.7),
}
PARTS = ["files", "hill", "flame", "nafems"]


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def listed(numbers, spec):
    return ", ".join(format(number, spec) for number in numbers)


def files(names):
    header(
        *("file", "dofs", "true error", "identity gap", "Taylor order"),
        *("effectivity, h", "effectivity, p", "adapt: true error / tol"),
    )
    for name in names:
        module = measures.load(name)
        h, p = (gark_fem.estimate(module, enrich=kind, calibrate=True) for kind in "hp")
        errors = measures.true_errors(module, h).values()
        tol = max(map(abs, errors)) / 2
        adapted = gark_fem.adapt(module, tol, calibrate=False)
        left = max(map(abs, measures.true_errors(module, adapted).values())) / tol
        row(
            *(f"`{name}`", h.dofs, listed(errors, ".1e")),
            f"{max(measures.identity_gap(h), measures.identity_gap(p)):.0e}",
            listed(measures.taylor_orders(module), ".2f"),
            *(listed(measures.effectivities(module, each), ".3f") for each in (h, p)),
            f"{left:.2f}" + ("" if adapted.converged else " (not converged)"),
        )


def hill():
    header("n", "dt", "goal", f"{HILL} − goal", "corrected goal")
    for n in (8, 16, 32):
        settings = {"n": n, "degree": 2}
        found = gark_fem.estimate("rotating-hill", settings=settings, dt=0.32 / n, calibrate=False)
        row(
            n,
            0.32 / n,
            f"{found.goal:.8f}",
            f"{HILL - found.goal:.1e}",
            f"{found.corrected_goal:.8f}",
        )


def flame():
    header("n", "degree", "dofs", "dt", "goal", f"goal − {FLAME}")
    for n, degree, dt in ((16, 1, 0.02), (32, 1, 0.02), (16, 2, 0.02)):
        found = gark_fem.solve("combustion", settings={"n": n, "degree": degree}, dt=dt)
        row(n, degree, found.dofs, dt, f"{found.goal:.5f}", f"{found.goal - FLAME:.1e}")


def nafems():
    header("problem", "tol", "corrected goal", "reference", "cycles", "dofs", "processor seconds")
    for name, (tol, known) in NAFEMS.items():
        start = time.process_time()
        found = gark_fem.converge(name, tol)
        row(
            *(f"`{name}`", f"{tol:g}" + " (not met)" * (not found.converged)),
            *(with_bar(found.corrected_goal, found.error.error_bar), known),
            *(len(found.cycles), f"{found.dofs:,.0f}", f"{time.process_time() - start:.1f}"),
        )


if __name__ == "__main__":
    wanted = ARGUMENTS or PARTS
    if unknown := set(wanted) - {*PARTS, *measures.NAMES}:
        sys.exit(f"Unknown: {', '.join(unknown)}\n{__doc__}")
    if names := [name for name in measures.NAMES if name in wanted or "files" in wanted]:
        files(names)
    if "hill" in wanted:
        hill()
    if "flame" in wanted:
        flame()
    if "nafems" in wanted:
        nafems()
