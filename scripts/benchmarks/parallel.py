"""What a second rank gains on a 3D part, how evenly four share its memory, and what a step sends.

usage: scripts/python scripts/benchmarks/parallel.py [part] [messages]

The wall times need two idle cores. Four ranks share those cores, so only their memory is shown.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

ARGUMENTS, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them.
PART, CUBE = (Path(__file__).with_name("problems") / k for k in ("board.py", "large_cube.py"))


def on_ranks(ranks, task):
    subprocess.run(
        ["mpiexec", "--oversubscribe", "-n", str(ranks), sys.executable, __file__, "on", task],
        check=True,
    )


def part():
    from firedrake import COMM_WORLD, PETSc

    import gark_fem

    gark_fem.converge(PART, rtol=0.5, settings={"n": 6})  # This compiles the kernels.
    start, ranks = time.perf_counter(), COMM_WORLD.size
    result = gark_fem.converge(PART, rtol=1e-3)
    seconds = f"{time.perf_counter() - start:.0f}" if ranks <= 2 else ""
    peaks = COMM_WORLD.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
    goal, memory = f"{result.corrected_goal:.10g}", ", ".join(f"{peak:.2f}" for peak in peaks)
    PETSc.Sys.Print(f"| {ranks} | {goal} | {seconds} | {memory} |")


def messages():
    """Print PETSc's own counts for each step of the difference between a long and a short run."""
    from firedrake import PETSc

    import gark_fem

    PETSc.Log.begin()
    for job, options in (("solve", {}), ("estimate", {"enrich": "p", "calibrate": False})):
        counts = []
        for steps in (2, 10, 20):
            settings = {"n": 30, "steps": steps}
            with (event := PETSc.Log.Event(f"{job} {steps}")):
                getattr(gark_fem, job)(CUBE, settings=settings, **options)
            counts.append(event.getPerfInfo())
        keys = "numReductions", "numMessages", "messageLength", "time"
        reductions, sent, size, seconds = ((counts[2][k] - counts[1][k]) / 10 for k in keys)
        PETSc.Sys.Print(
            f"| {job} | {reductions:.0f} | {sent:.0f} | {size / 1e3:.0f} | {seconds:.3f} |"
        )


if __name__ == "__main__":
    if ARGUMENTS[:1] == ["on"]:
        {"part": part, "messages": messages}[ARGUMENTS[1]]()
        sys.exit()
    if "part" in ARGUMENTS or not ARGUMENTS:
        print("| ranks | corrected goal | wall seconds | GB |\n" + "| --- " * 4 + "|", flush=True)
        for count in (1, 2, 4):
            on_ranks(count, "part")
    if "messages" in ARGUMENTS or not ARGUMENTS:
        print("| job | reductions | messages | kB | seconds |\n" + "| --- " * 5 + "|", flush=True)
        on_ranks(2, "messages")
