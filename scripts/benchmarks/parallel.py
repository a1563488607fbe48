"""A 3D estimate on one rank and on two, and the communication in one step.

usage: scripts/python scripts/benchmarks/parallel.py [CELLS_PER_SIDE [STEPS]]
"""

import json
import subprocess
import sys
import time
from pathlib import Path

CUBE = Path(__file__).with_name("problems") / "large_cube.py"
CG = {"ksp_type": "cg", "ksp_rtol": 1e-10, "ksp_guess_type": "pod"}
SOLVERS = {
    "default": {},
    "CG with ICC": {**CG, "pc_type": "bjacobi", "sub_pc_type": "icc"},
    "CG with Jacobi": {**CG, "pc_type": "jacobi"},
    "CG with GAMG": {**CG, "pc_type": "gamg"},
}


def on_ranks(ranks, *arguments):
    start = time.perf_counter()
    command = ["mpiexec", "-n", str(ranks), sys.executable, *map(str, arguments)]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return output, time.perf_counter() - start


def estimate(ranks, solver, **settings):
    flags = ["--enrich=p", "--no-calibrate", "--json", "--quiet"]
    flags += [f"--set={name}={value}" for name, value in settings.items()]
    flags += [f"--solver={name}={value}" for name, value in SOLVERS[solver].items()]
    output, seconds = on_ranks(ranks, "-m", "gark_fem", "estimate", CUBE, *flags)
    return json.loads(output), seconds


def count(n):
    """On each rank: PETSc's own counts for a short and a long run, per step of the difference."""
    from firedrake import PETSc

    import gark_fem

    PETSc.Log.begin()
    PETSc.Sys.Print("\n| per step and rank | reductions | messages |\n| --- | --- | --- |")
    for job, options in (("solve", {}), ("estimate", {"enrich": "p", "calibrate": False})):
        counts = []
        for steps in (10, 20):
            with (event := PETSc.Log.Event(f"{job} {steps}")):
                getattr(gark_fem, job)(CUBE, settings={"n": n, "steps": steps}, **options)
            counts.append(event.getPerfInfo())
        more = [(counts[1][key] - counts[0][key]) / 10 for key in ("numReductions", "numMessages")]
        PETSc.Sys.Print(f"| {job} | {more[0]:.0f} | {more[1]:.0f} |")


def main(n=32, steps=100):
    estimate(2, "default", n=n, steps=1)  # compiles the kernels, multigrid's too
    print("| ranks | stage solver | steps | wall seconds | total error |\n" + "| --- " * 5 + "|")
    runs = [(ranks, "default", steps // 10) for ranks in (2, 1)]
    runs += [(2, "default", steps), (1, "default", steps), (1, "CG with ICC", steps)] * 2
    runs += [(1, "CG with Jacobi", steps), (1, "CG with GAMG", steps)]
    for ranks, solver, length in runs:
        result, seconds = estimate(ranks, solver, n=n, steps=length)
        total = result["error"]["total"]
        print(f"| {ranks} | {solver} | {length} | {seconds:.1f} | {total:.9e} |", flush=True)
    print(on_ranks(2, __file__, "count", n)[0])


if __name__ == "__main__":
    if sys.argv[1:2] == ["count"]:
        count(int(sys.argv[2]))
    else:
        main(*map(int, sys.argv[1:]))
