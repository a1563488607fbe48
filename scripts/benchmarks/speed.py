"""Time per step of gark-fem, the floor, Irksome, a hand-written loop, and pyadjoint.

usage: scripts/python scripts/benchmarks/speed.py [CASE ...] [--only ROW ...] [--repeats N]

A row's figure is the difference in processor time between a long and a short run, over the
difference in steps, so set-up and compilation drop out. Each run's best of several counts.
Irksome is installed with the test tools, so run scripts/test once beforehand.
"""

import argparse
import gc
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import peers
from firedrake import Function, TestFunction, assemble, dx, grad, inner
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation
from pyadjoint import set_working_tape

import gark_fem
from gark_fem.problems import bsvd, gray_scott


def nonlinear_diffusion(mesh):
    """BSVD with the diffusivity (1 + u²)/100, which needs Newton's method in each stage."""
    problem = bsvd.make_problem(mesh)
    u, v = problem.u, TestFunction(problem.u.function_space())
    diffusion = -0.01 * (1 + u**2) * inner(grad(u), grad(v)) * dx
    return replace(problem, physics={**problem.physics, "diffusion": diffusion})


@dataclass
class Case:
    mesh: object
    make_problem: object
    steps: tuple[int, int]
    left_out: tuple[str, ...] = ()
    """The peers that cannot run it."""

    def problem(self, steps):
        problem = self.make_problem(self.mesh)
        return replace(problem, t_span=(0.0, steps * problem.dt))


CASES = {
    "bsvd": lambda: Case(bsvd.make_mesh(40), bsvd.make_problem, (100, 400)),
    "bsvd-large": lambda: Case(bsvd.make_mesh(160), bsvd.make_problem, (60, 260)),
    "gray-scott": lambda: Case(
        gray_scott.make_mesh(80), gray_scott.make_problem, (100, 400), ("Irksome, pyadjoint",)
    ),
    "nonlinear": lambda: Case(bsvd.make_mesh(40), nonlinear_diffusion, (100, 220), tuple(PEERS)),
}


def loop(make_step, problem, steps):
    problem.u.interpolate(problem.initial)
    step = make_step(problem)
    for _ in range(steps):
        step()


def taped(make_step, problem, steps):
    start = Function(problem.u.function_space()).interpolate(problem.initial)
    with set_working_tape():
        continue_annotation()
        loop(make_step, replace(problem, initial=start), steps)
        functional = ReducedFunctional(assemble(problem.goal.final), Control(start))
        pause_annotation()
        functional.derivative()


def ours(job, problem, steps, **options):
    getattr(gark_fem, job)(problem, **options)


PEERS = {
    "floor": partial(loop, peers.floor),
    "hand-written loop": partial(loop, peers.hand_written),
    "Irksome, tuned": partial(loop, peers.tuned_irksome),
    "hand-written loop, pyadjoint": partial(taped, peers.hand_written),
    "the same, default solver": partial(taped, partial(peers.hand_written, solver_parameters=None)),
    "Irksome, pyadjoint": partial(taped, peers.tuned_irksome),
}
OURS = {
    "solve": partial(ours, "solve"),
    "gradient": partial(ours, "gradient"),
    "secant, p": partial(ours, "estimate", enrich="p", calibrate=False),
    "recovery": partial(ours, "estimate", estimator="recovery"),
}
# The slow rows take fewer steps, but still so many that their set-up's noise does not show.
SHORTER = {
    "hand-written loop, pyadjoint": 3,
    "the same, default solver": 4,
    "Irksome, pyadjoint": 5,
    "secant, p": 2,
}


def seconds(run, case, steps):
    problem = case.problem(steps)
    gc.collect()
    start = time.process_time()
    run(problem, steps)
    return time.process_time() - start


def milliseconds(rows, case, repeats):
    """The rows take turns, so that a slow spell of the machine does not fall on one of them."""
    lengths = {name: [steps // SHORTER.get(name, 1) for steps in case.steps] for name in rows}
    for run in rows.values():
        seconds(run, case, 2)
    times = defaultdict(list)
    for name in [*rows] * repeats:
        for steps in lengths[name]:
            times[name, steps].append(seconds(rows[name], case, steps))
    return {
        name: 1e3 * (min(times[name, long]) - min(times[name, short])) / (long - short)
        for name, (short, long) in lengths.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--only", nargs="+", default=[*PEERS, *OURS], choices=[*PEERS, *OURS])
    parser.add_argument("--repeats", type=int, default=3)
    flags = parser.parse_args()
    for title in flags.cases:
        case = CASES[title]()
        dofs = case.problem(1).u.function_space().dim()
        print(f"\n| {title}, {dofs:,} dofs | ms per step |\n| --- | --- |")
        rows = {name: (PEERS | OURS)[name] for name in flags.only if name not in case.left_out}
        for name, figure in milliseconds(rows, case, flags.repeats).items():
            print(f"| {name} | {figure:.3g} |", flush=True)


if __name__ == "__main__":
    main()
