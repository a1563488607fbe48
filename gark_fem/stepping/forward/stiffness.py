"""Whether the method suits the stiffness at hand, judged at a few steps of a run."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np

from gark_fem.errors import InputError, NumericalError
from gark_fem.methods.method import Names
from gark_fem.stepping.forward.spectra import DIFFERENCE, Rates, Spectrum, step_growth
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.plan import Plan
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.probes import largest
from gark_fem.stepping.vectors import Array, Vec

STRETCHES = 3
SURGE, MOST_SURGES = 4.0, 3  # A step that multiplies the state by SURGE is examined too.
STIFF, UNDAMPED = -5.0, 0.5  # Where Re hλ < STIFF, a step should leave less than UNDAMPED.
RADII = np.geomspace(1e-2, 1e4, 700)


@dataclass(frozen=True, eq=False)
class Stiffness:
    """What a `StiffnessWatch` found."""

    warnings: tuple[str, ...]
    excess: float
    """The largest ratio of a step to the longest stable step: above 1 the run is unstable."""
    longest: Array
    """The longest stable step for each step of the grid; inf where there is no limit."""

    def limits(self, grid: TimeGrid) -> list[tuple[float, float, float]]:
        """Return the start, the end and the longest stable step of each span that has a limit."""
        times, longest = grid.times.tolist(), self.longest.tolist()
        runs = [list(steps) for _, steps in groupby(range(len(grid)), longest.__getitem__)]
        limits = [(times[steps[0]], times[steps[-1] + 1], longest[steps[0]]) for steps in runs]
        return [limit for limit in limits if np.isfinite(limit[2])]


def amplification(plan: Plan, names: Names, z: Spectrum) -> Array:
    return np.abs(stability_function(plan, names, z))


def stability_function(plan: Plan, names: Names, z: Spectrum) -> Spectrum:
    """Return R(z), the factor per step on y' = λ y, where λ = z/h belongs to one partition.

    For a multistep method it is the largest root.
    """
    start = np.eye(plan.inputs, dtype=complex)
    nodes = {k: np.tile(row, (len(z), 1)) for k, row in enumerate(start)}
    in_partition = np.array([physics == names for physics in plan.physics])
    with np.errstate(all="ignore"):
        for block in plan.blocks:
            sides = [
                sum(alpha * nodes[k] for k, alpha in values)
                + z[:, None] * sum(beta * nodes[j] for j, beta in slopes if in_partition[j])
                for values, slopes in zip(block.values, block.slopes, strict=True)
            ]
            if block.coupling is not None:
                coupling = z[:, None, None] * block.coupling * in_partition[list(block.nodes)]
                solved = np.linalg.solve(np.eye(len(sides)) - coupling, np.stack(sides, axis=1))
                sides = list(solved.swapaxes(0, 1))
            nodes.update(zip(block.nodes, sides, strict=True))
    companion = np.stack(
        [nodes[k] for k in (len(in_partition) - 1, *range(plan.inputs - 1))], axis=1
    )
    companion[~(abs(companion) < 1e100)] = 1e100
    if plan.inputs == 1:
        return companion[:, 0, 0]
    roots = np.linalg.eigvals(companion)
    return roots[np.arange(len(z)), abs(roots).argmax(axis=1)].astype(complex)


@lru_cache(maxsize=32)
def _stiff_limit(plan: Plan, names: Names) -> float:
    return float(amplification(plan, names, np.full(1, -1e6, np.complex128))[0])


def longest_stable_step(plan: Plan, names: Names, rates: Spectrum, slack: float) -> float:
    """Return the least h at which |R(hλ)| > (1 + slack) max(1, |exp hλ|) for one of the rates λ."""
    rates = rates[(rates.imag >= 0) & (abs(rates) > 1e-6 * abs(rates).max(initial=0.0))]
    z: Spectrum = np.outer(rates / abs(rates), RADII).astype(np.complex128)
    allowed = (1 + slack) * np.exp(z.real.clip(0, 300))
    outside = amplification(plan, names, z.ravel()).reshape(z.shape) > allowed
    return float((RADII / abs(rates)[:, None])[outside].min(initial=np.inf))


class StiffnessWatch:
    """A check that sees every step of a forward run, and examines the first and the longest few."""

    def __init__(self, run: Trajectory) -> None:
        self._run = run
        self._due = {0, *(steps[_last_largest(run.grid.sizes[steps])] for steps in _stretches(run))}
        # Growth by a factor of e³ over the whole run is left to the error estimate.
        self._slack = min(0.05, 3 / len(run.grid))
        self._size, self._surges = np.inf, 0
        self._rates: Rates | None = None
        self._spectra: dict[Names, Spectrum] = {}
        self._limits: dict[int, float] = {}
        self._unstable: dict[Names, tuple[float, str]] = {}
        self._undamped: dict[Names, str] = {}

    def see(self, n: int, step: Step) -> None:
        """Take note of step n, and examine it if it is due or the state has surged."""
        before, self._size = self._size, largest(step.end)
        surge = self._size > SURGE * before > 0 and self._surges < MOST_SURGES
        self._surges += surge
        if n in self._due or (surge and not self._unstable):
            self.look(n, step)

    def look(self, n: int, step: Step) -> None:
        """Examine the stability and the damping of step n.

        Failures are ignored: the physics need not be defined beside the states that the run visits.
        """
        with suppress(NumericalError, InputError):
            self._look(n, step)

    def result(self) -> Stiffness:
        sizes = self._run.grid.sizes
        longest, limit = np.empty(len(sizes)), np.inf
        for steps in _stretches(self._run):  # Events may have changed the steps.
            seen = [stable for n, stable in self._limits.items() if steps[0] <= n <= steps[-1]]
            longest[steps] = limit = min(seen, default=limit)
        excess = max((float(sizes[n] / stable) for n, stable in self._limits.items()), default=0.0)
        warnings = [text for _, text in self._unstable.values()]
        return Stiffness((*warnings, *self._undamped.values()), excess, longest)

    def _look(self, n: int, step: Step) -> None:
        solvers = self._run.solvers(n)
        if self._rates is None or self._rates.solvers is not solvers:
            self._rates, self._spectra = Rates(solvers), {}
        limits = [np.inf]
        for names in filter(None, dict.fromkeys(step.plan.physics)):
            if (stiff_limit := _stiff_limit(step.plan, names)) > 1 + self._slack:
                limits.append(self._check_stability(n, step, names))
            elif stiff_limit > UNDAMPED and names not in self._undamped:
                self._check_damping(step, names)
        self._limits[n] = min(limits)

    def _spectrum(self, step: Step, names: Names, size: float = DIFFERENCE) -> Spectrum:
        assert self._rates is not None
        terms = {name: step.system.physics[name] for name in names}
        active = [name for name, term in terms.items() if term.degree != 0]
        if not active:
            return np.empty(0, dtype=complex)
        # Once a run is unstable, its states say nothing about the problem.
        reusable = self._unstable or all(
            term.constant_jacobian for term in (step.system.mass, *terms.values())
        )
        if not (reusable and names in self._spectra):
            self._spectra[names] = self._rates.of(active, *_start(step), size)
        return self._spectra[names]

    def _is_smooth(self, step: Step, names: Names, rates: Spectrum) -> bool:
        """Return whether a longer finite difference gives about the same rates.

        Across a jump in the physics it does not, since the quotient depends on the length.
        """
        again = self._spectrum(step, names, 30 * DIFFERENCE)
        return bool(0.5 < abs(again).max(initial=0.0) / abs(rates).max() < 2)

    def _check_stability(self, n: int, step: Step, names: Names) -> float:
        """Return the longest stable step for one partition, and note a warning if h exceeds it."""
        rates = self._spectrum(step, names)
        limit = longest_stable_step(step.plan, names, rates, self._slack)
        if step.h <= limit:
            return limit
        if not self._is_smooth(step, names, rates):
            return np.inf
        if not self._unstable and not self._grows(n, step):
            return step.h
        if step.h / limit > self._unstable.get(names, (0.0, ""))[0]:
            name = self._culprit(step, names)
            text = (
                f"The physics {name!r} is too stiff for {self._run.integrator.name}: at "
                f"t = {step.times[0]:g} the step {step.h:.3g} is {step.h / limit:.3g} times the "
                f"longest stable one. Take dt below {0.9 * limit:.2g}, or use imex-gark2 with "
                f"{name!r} in `implicit`, or use sdirk2."
            )
            self._unstable[names] = step.h / limit, text
        return limit

    def _grows(self, n: int, step: Step) -> bool:
        """Return whether the whole step amplifies a small change.

        Other physics may damp what one partition on its own would amplify.
        """
        try:
            return step_growth(self._run.solvers(n), self._run.grid, n, step) > 1 + self._slack
        except NumericalError:
            return True

    def _check_damping(self, step: Step, names: Names) -> None:
        rates = self._spectrum(step, names)
        z = step.h * rates[step.h * rates.real < STIFF]
        left = amplification(step.plan, names, z).max(initial=0.0)
        if left > UNDAMPED and self._is_smooth(step, names, rates):
            self._undamped[names] = (
                f"{self._run.integrator.name} does not damp the stiff components of "
                f"{self._culprit(step, names)!r}: at t = {step.times[0]:g}, dt · |λ| is about "
                f"{abs(z).max():.2g} and a step leaves {left:.0%} of them. They linger in the "
                "state, the gradients and the error estimate. Use a method with R(∞) = 0, such "
                "as radau5 or sdirk2."
            )

    def _culprit(self, step: Step, names: Names) -> str:
        """Return the stiffest physics of a partition."""
        assert self._rates is not None
        active = [name for name in names if step.system.physics[name].degree != 0]
        if len(active) == 1:
            return active[0]
        return self._rates.strongest(active, *_start(step))


def _stretches(run: Trajectory) -> list[list[int]]:
    """Return a few runs of steps that do not straddle slabs."""
    return [
        part.tolist()
        for steps in run.grid.slabs
        for part in np.array_split(steps, -(-STRETCHES * len(steps) // len(run.grid)))
        if len(part)
    ]


def _last_largest(sizes: Array) -> int:
    return len(sizes) - 1 - int(np.argmax(sizes[::-1]))


def _start(step: Step) -> tuple[float, Vec]:
    return step.times[step.plan.start], step.start
