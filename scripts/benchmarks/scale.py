"""How time and memory grow with the size of a run, and what starting up costs.

usage: scripts/python scripts/benchmarks/scale.py [start] [growth] [cycles] [large] [million]

Each run is a process of its own, and the kernels are compiled beforehand.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

BLOCK, BLOCK_GOAL = Path(__file__).with_name("problems") / "block.py", 0.14290295


def process(*arguments):
    """Standard output, wall seconds, and peak megabytes."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {arguments}")
    return output, time.perf_counter() - start, usage.ru_maxrss / 1e3


def estimate(problem, *flags, **settings):
    sets = [f"--set={name}={value}" for name, value in settings.items()]
    output, *costs = process(
        "-m", "gark_fem", "estimate", problem, "--json", "--quiet", *flags, *sets
    )
    return json.loads(output), *costs


def start():
    imports = min(process("-c", "import firedrake")[1] for _ in range(3))
    whole = min(estimate("bsvd")[1] for _ in range(3))
    print(f"\nimport firedrake: {imports:.2f} s; estimate bsvd: {whole:.2f} s")
    print(f"ratio: {whole / imports:.1f}")


def growth():
    flags = "--enrich=p", "--no-calibrate", "--limit-storage=0.02"
    estimate("bsvd", *flags, n=4, t_final=0.1)
    print("\n| dofs | steps | seconds | peak MB |\n| --- | --- | --- | --- |")
    for n, t_final in ((40, 4.0), (40, 40.0), (127, 4.0)):
        result, _, megabytes = estimate("bsvd", *flags, n=n, t_final=t_final)
        seconds = sum(result["seconds"].values())
        print(f"| {result['dofs']:,} | {result['steps']:,} | {seconds:.1f} | {megabytes:.0f} |")


def cycles():
    """Cycles of all but equal size: each halves one cell."""
    import numpy as np

    import gark_fem

    resident = []

    def one_cell(last):
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        resident.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
        return np.arange(last.cells) == len(resident), 0

    settings = {"n": 60, "t_final": 0.2}
    gark_fem.adapt(
        "bsvd", 1e-12, strategy=one_cell, max_cycles=11, calibrate=False, settings=settings
    )
    print("\nMB after each cycle:", ", ".join(f"{size:.0f}" for size in resident))


def costs(job, **settings):
    """The result of a job on the block, its processor seconds, and its peak gigabytes."""
    sets = [f"--set={name}={value}" for name, value in settings.items()]
    before = sum(os.times()[2:4])
    output, _, megabytes = process("-m", "gark_fem", job, BLOCK, "--json", "--quiet", *sets)
    return json.loads(output), sum(os.times()[2:4]) - before, megabytes / 1e3


def large():
    print("\n| degree | `solve` | `estimate` | ratios | true error | miss | error bar | trusted |")
    print("| --- " * 8 + "|")
    for degree, n in ((1, 36), (2, 18)):
        estimate(BLOCK, "--enrich=p", "--no-calibrate", n=2, degree=degree)
        _, *plain = costs("solve", n=n, degree=degree)
        result, *whole = costs("estimate", n=n, degree=degree)
        cells = (
            *("{:.0f} s, {:.2f} GB".format(*each) for each in (plain, whole)),
            f"{whole[0] / plain[0]:.1f}, {whole[1] / plain[1]:.1f}",
            *(f"{BLOCK_GOAL - result[name]:.5f}" for name in ("goal", "corrected_goal")),
            f"{result['error_bar']:.5f}",
        )
        print(f"| {degree} | {' | '.join(cells)} | {result['trusted']} |")


def million():
    result, seconds, gigabytes = costs("estimate", n=50, degree=2, steps=2, t_final=0.01)
    closure = result["error"]["total"] / (result["reference_goal"] - result["goal"]) - 1
    print(
        f"\n3D, {result['dofs']:,} dofs, {result['steps']} steps: {seconds:.0f} s, "
        f"{gigabytes:.1f} GB, identity closed to {abs(closure):.0e}, trusted: {result['trusted']}"
    )
    print(result["seconds"])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, growth, cycles, large, million)}
    for name in sys.argv[1:] or parts:
        parts[name]()
