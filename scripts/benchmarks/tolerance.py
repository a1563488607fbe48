"""Whether `adapt` keeps its promise, and at what cost. Each target prints a Markdown table.

usage: scripts/python scripts/benchmarks/tolerance.py [TARGET ...] [--only PROBLEM ...]
                                                      [--slabs K|auto] [--plot FILE]

promise      the true error against the tolerance
harder       the same, on five harder problems (also called held-out)
effectivity  the extrapolated over the true error in the last cycle, on the smooth problems
bsvd         `adapt bsvd --tol 0.01`
corner       the rate of convergence at a re-entrant corner
race         the true error against the time spent, for each strategy, on BSVD
"""

import argparse
import runpy
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import gark_fem
from gark_fem.progress import log

FOLDER = Path(__file__).parent / "problems"
BSVD = -0.633


@dataclass(frozen=True)
class Case:
    """A file in FOLDER, which states its exact goal, or a built-in problem with that goal."""

    name: str
    kind: str
    tolerances: tuple[float, ...]
    known: float | None = None
    options: dict = field(default_factory=dict)

    @property
    def problem(self):
        return self.name if self.known is not None else FOLDER / f"{self.name}.py"

    @property
    def exact(self):
        return self.known if self.known is not None else runpy.run_path(self.problem)["EXACT"]

    def adapt(self, tol, **options):
        """The result, and the processor seconds that it took."""
        start = time.process_time()
        result = gark_fem.adapt(self.problem, tol, **{**self.options, **options})
        return result, time.process_time() - start


BASIC = [
    Case("decay", "smooth, 1D", (1e-3, 1e-4, 1e-5)),
    Case("energy", "smooth, 2D, running goal", (1e-2, 3e-3, 1e-3)),
    Case("cube", "smooth, 3D", (1e-2, 3e-3, 1e-3)),
    Case("nagumo", "front, 1D", (1e-2, 1e-3, 1e-4)),
    Case("burgers", "shock, 1D, explicit advection", (1e-2, 1e-3, 1e-4)),
    Case("corner", "re-entrant corner, 2D", (1e-2, 1e-3, 2e-4)),
    Case("exchange", "stiff kinetics, 1D, unstable at first", (1e-2, 1e-3, 1e-4)),
    Case("rough", "discontinuous initial data, 1D", (1e-2, 1e-3, 1e-4)),
    Case("speck", "initial data inside a cell, 1D", (1.0, 1e-1, 1e-2)),
    Case("pulse", "short local pulse, 1D", (1e-1, 1e-2, 1e-3)),
    Case("balance", "source against stiff diffusion, 1D", (1e-2, 1e-3, 1e-4)),
    Case("robertson", "stiff kinetics, ODE", (1e-9, 1e-10, 1e-11), 2.083340149701255e-8),
]
HARDER = [
    Case("wave", "undamped wave, 1D", (1e-1, 1e-2, 1e-3)),
    Case("porous", "degenerate diffusion, 1D", (1e-4, 1e-5, 1e-6), options={"max_cycles": 6}),
    Case("patch", "discontinuous initial data, 2D", (3e-3, 1e-3, 3e-4)),
    Case("shutter", "short boundary pulse, 1D", (3e-3, 1e-3, 1e-4)),
    Case("ignition", "ignition, ODE", (1e-1, 1e-2, 1e-3)),
]
SMOOTH = [case for case in BASIC if case.kind.startswith("smooth")]


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def chosen(cases, flags):
    return [case for case in cases if not flags.only or case.name in flags.only]


def promise(flags, cases=BASIC):
    head("problem", "kind", "tolerances", "true error / tol", "cycles", "dofs × steps", "seconds")
    shares, covered, runs = [], 0, 0
    for case in chosen(cases, flags):
        slabs = {} if case.kind.endswith("ODE") else {"slabs": flags.slabs}
        cells, exact, size = [], case.exact, ""
        for tol in case.tolerances:
            runs += 1
            try:
                result, seconds = case.adapt(tol, max_seconds=300, **slabs)
            except gark_fem.NumericalError:
                cells.append((f"{tol:g}", "(failed)", "0", "0"))
                continue
            size = f"{result.dofs:,.0f} × {result.steps}"
            share = abs(exact - result.goal) / tol
            if result.converged:
                shares.append(share)
                covered += abs(exact - result.corrected_goal) <= result.error.error_bar
            shown = f"{share:.2f}" if result.converged else f"({share:.2f}, not converged)"
            cells.append((f"{tol:g}", shown, str(len(result.cycles)), f"{seconds:.0f}"))
        *columns, times = (", ".join(column) for column in zip(*cells, strict=True))
        row(case.name, case.kind, *columns, size, times)
    print(
        f"\n{len(shares)} of {runs} runs converged. Of those, {sum(s <= 1 for s in shares)} are "
        f"within the tolerance, the worst at {max(shares, default=0):.2f} × tol, and {covered} "
        "have the exact goal inside the error bar."
    )


def harder(flags):
    promise(flags, HARDER)


def effectivity(flags):
    ways = [(name, calibrate) for name in ("secant", "recovery") for calibrate in (None, False)]
    head("problem", "tol", *(name + (", no third level" if c is False else "") for name, c in ways))
    for case in chosen(SMOOTH, flags):
        tol, ratios = case.tolerances[-1], []
        for name, calibrate in ways:
            result, _ = case.adapt(tol, estimator=name, calibrate=calibrate, slabs=flags.slabs)
            ratios.append(f"{result.error.extrapolated / (case.exact - result.goal):.3f}")
        row(case.name, f"{tol:g}", *ratios)


def bsvd(flags):
    result, seconds = Case("bsvd", "", (), BSVD).adapt(0.01, slabs=flags.slabs)
    head("cycle", "dofs", "steps", "goal", "true error", "extrapolated error")
    for k, cycle in enumerate(result.cycles, 1):
        error = f"{cycle.error.extrapolated:.4f} ± {cycle.error.error_bar:.4f}"
        goals = f"{cycle.goal:.4f}", f"{BSVD - cycle.goal:.4f}"
        row(k, f"{cycle.dofs:,.0f}", cycle.steps, *goals, error)
    print(f"\nConverged: {result.converged}, in {seconds:.0f} s.")


def corner(flags):
    """The steps are of order 5, so that the error is that of the mesh."""
    case = Case("corner", "", (), options={"method": "radau5", "dt": 0.25, "calibrate": False})
    head("degree", "strategy", "dofs", "true error", "rate", "rate on a smooth problem")
    for degree, tol in ((1, 3e-4), (2, 1e-6)):
        for strategy in ("uniform", "tolerance"):
            options = {"strategy": strategy, "settings": {"degree": degree}, "max_dofs": 4000}
            if strategy == "uniform":
                options["strategy"] = lambda last: (1, 0)
            cycles = case.adapt(tol, **options)[0].cycles[1:]
            dofs = [cycle.dofs for cycle in cycles]
            errors = [abs(case.exact - cycle.goal) for cycle in cycles]
            rate = -np.polyfit(np.log(dofs), np.log(errors), 1)[0]
            spans = f"{dofs[0]:,} to {dofs[-1]:,}", f"{errors[0]:.1e} to {errors[-1]:.1e}"
            row(degree, strategy, *spans, f"{rate:.2f}", degree)


def race(flags):
    """The default runs until it has converged to 0.02. The others get a multiple of its time."""
    gark_fem.estimate("bsvd", settings={"n": 2, "t_final": 0.1})  # fills the kernel cache
    head(
        "strategy",
        "cycles",
        "dofs",
        "steps",
        "true error",
        "converged",
        "seconds",
        "seconds to 0.02",
    )
    curves, clock = {}, time.process_time if flags.processor else time.perf_counter
    allowed = None
    for strategy in "tolerance", "percentile", "uniform":
        stamps = []

        def stamp(record, stamps=stamps):
            if record.msg.startswith("cycle"):
                stamps.append(clock())
            return False

        log.addFilter(stamp)
        log.setLevel("INFO")
        start = clock()
        result = gark_fem.adapt("bsvd", 0.02, strategy=strategy, max_seconds=allowed)
        allowed = allowed or flags.patience * sum(sum(c.seconds.values()) for c in result.cycles)
        log.removeFilter(stamp)
        seconds = np.array(stamps) - start
        errors = np.array([abs(BSVD - cycle.goal) for cycle in result.cycles])
        curves[strategy] = seconds, errors
        reached = f"{seconds[errors <= 0.02][0]:.0f}" if errors.min() <= 0.02 else "not reached"
        size = len(errors), f"{result.dofs:,.0f}", result.steps
        row(strategy, *size, f"{errors[-1]:.4f}", result.converged, f"{seconds[-1]:.0f}", reached)
    if flags.plot:
        plot(curves, flags.plot, "processor" if flags.processor else "wall")


def plot(curves, path, clock):
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    names = {"tolerance": "tolerance (default)", "percentile": "percentile (the paper's rule)"}
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel=f"{clock} time of all cycles so far (s)", ylabel="true error")
    for (name, curve), marker in zip(curves.items(), "os^", strict=False):
        axes.loglog(*curve, marker=marker, label=names.get(name, name))
    axes.axhline(0.02, color="grey", linestyle=":", label="tol = 0.02")
    axes.set_title("BSVD: one point for each cycle")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="minor", labelbottom=False)
    axes.legend(loc="lower left")
    figure.savefig(path, dpi=130)


TARGETS = {
    "promise": promise,
    "harder": harder,
    "effectivity": effectivity,
    "bsvd": bsvd,
    "corner": corner,
    "race": race,
}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    add = parser.add_argument
    add("targets", nargs="*", metavar="TARGET", help="(default: all)")
    add("--only", nargs="+", help="run these problems only")
    add("--slabs", default=1, type=lambda text: text if text == "auto" else int(text))
    add("--plot", metavar="FILE", help="draw the race")
    add("--patience", type=float, default=5, help="the multiple of time in the race (default: 5)")
    add("--processor", action="store_true", help="time the race by the processor, not the wall")
    flags = parser.parse_args()
    del sys.argv[1:]  # PETSc would read them
    flags.targets = ["harder" if name == "held-out" else name for name in flags.targets]
    for name in flags.targets:
        if name not in TARGETS:
            parser.error(f"unknown target {name!r}")
    for name in flags.targets or TARGETS:
        TARGETS[name](flags)


if __name__ == "__main__":
    main()
