"""Data oscillation in time, from many times in each step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from mpi4py.MPI import COMM_SELF

from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.fem.forms.slopes import unsampled_changes
from gark_fem.fem.problem.definition import Problem
from gark_fem.reliability.sampling.oscillation import Oscillation, Scale, size, worst_places
from gark_fem.reliability.sampling.series import SeriesDetail, holding, with_boundary
from gark_fem.stepping import (
    Answer,
    Array,
    Constraints,
    Functional,
    LinearGoal,
    Part,
    Solvers,
    Step,
    TimeGrid,
    Vec,
    combine,
    is_finite,
    may_switch,
)
from gark_fem.stepping.solving.operators import SolveError
from gark_fem.tuning import Tuning

FIT_DEGREE = 5  # Three Gauss points integrate this degree, and none of our methods a higher one.
JUMP_TO_MISFIT = 4.0  # A rule's error at a jump is up to about this multiple of the fit's.
# At a jump, a fit of this higher degree leaves more than this share of the first fit's misfit.
SMOOTH_DEGREE, SMOOTH_SHARE = 9, 0.01
NEAR_END = 0.01  # Two more points lie this share of a piece from the ends of the step.


def sample_in_time(
    estimate: ErrorEstimate, scales: Mapping[str, Scale], tuning: Tuning
) -> dict[str, Oscillation]:
    """Return each goal's data oscillation in time.

    What a Gauss rule on the whole step misses is hidden, and what no polynomial fits is erratic.
    Steps that are shorter than the sampling's pieces miss only what is close to their ends.
    """
    run, model = estimate.run.trajectory, estimate.run.discretization.model
    grid, problem = run.grid, model.problem
    pieces = np.ceil(tuning.sampling_pieces * grid.sizes / np.ptp(grid.times)).astype(int)
    pieces = pieces.clip(tuning.least_pieces)
    timed = {name for name, physics in problem.physics.items() if model.reads_time(physics)}
    timed_goals = {
        (name, kind)
        for name, goal in problem.goals.items()
        for kind, part in goal.parts.items()
        if kind != "final" and model.reads_time(part)
    }
    linear = {name: LinearGoal(run, name) for name in run.goals}
    inside = {name: grid.inside(goal.window) for name, goal in run.solvers(0).system.goals.items()}
    series = SeriesDetail(run, timed)
    amounts = {name: np.zeros((3, len(grid))) for name in run.goals}
    spikes = {name: np.zeros(len(grid)) for name in run.goals}
    missed, seen = np.zeros(len(grid)), 0.0
    for n in run.visit(range(len(grid)), "sampling"):
        sampled = _SampledStep(run.step(n), grid, n, int(pieces[n]))
        system, misfits = sampled.system, dict[str, float]()
        series.note_stages(run.step(n))
        for name, goal in linear.items():
            for simple, scale in estimate.scales(name).items():
                objective = system.goals[simple]
                if not inside[simple][n]:
                    continue
                has_kink = objective.running is not None and objective.running.kinks
                if has_kink or (simple, "running") in timed_goals:
                    integrand = run.step(n).integrand(objective.parts["running"])
                    with sampled.without_series():
                        row = [scale * integrand.value(t, y) for t, y in sampled.points(integrand)]
                    amounts[name][:, n] += sampled.measure(np.array([row]))
                found = run.readings.answers.get(simple)
                is_timed = (simple, "reading") in timed_goals or sampled.has_logged_state
                if is_timed and found and np.isfinite(found.slack[n]):
                    if simple not in misfits:
                        misfits[simple] = sampled.misfit(objective.parts["reading"], run.solvers(n))
                    harm = _harm(found, n, misfits[simple])
                    spikes[name][n] += abs(scale) * harm if harm < np.inf else scales[name].whole
            if system.signals:
                series.add(name, n, goal, estimate.adjoints[name].of_step(n))
        names = [k for k, term in system.physics.items() if k in timed or may_switch(term)]
        if names or system.moving_boundary:
            adjoints = [each for name in amounts for each in estimate.adjoints[name].of_step(n)]
            with sampled.without_series():
                defect, values = sampled.weighted_slopes(names, run.solvers(n), adjoints)
            if is_finite(defect):
                missed[n], seen = size(defect), seen + sampled.size_of_terms(len(grid))
                for name, rows in zip(amounts, np.split(values, len(amounts)), strict=True):
                    amounts[name][:, n] += sampled.measure(rows)
    shares = missed / missed.sum() if missed.sum() > tuning.missed_share * seen else 0 * missed
    if isinstance(problem, Problem):
        shares = shares + unsampled_changes(problem, grid.times, pieces.tolist())
    levels, oscillations = range(2, int(np.log2(pieces.max())) + 3), {}
    for name, measured in amounts.items():
        hidden, erratic, at_ends = np.nan_to_num(measured, posinf=0.0)
        highest = spikes[name] * spikes[name].max() / (spikes[name].sum() or 1.0)
        simples = list(estimate.scales(name))
        selects = any("reading" in run.kinds[simple] for simple in simples)
        # What comes after the windows of a goal cannot change it.
        matters = np.any([inside[k] | ("final" in run.kinds[k]) for k in simples], axis=0)
        matters = np.logical_or.accumulate(np.atleast_1d(matters)[::-1])[::-1]
        unread = series.lost(name, tuning.missed_share, selects) & matters
        lost = scales[name].whole * (shares + unread / (int(unread.sum()) or 1))
        if any((simple, "reading") in timed_goals for simple in simples):
            lost += highest
        else:  # What a goal reads of noise in the state only widens the bar.
            series.floors[name] = highest
        erratic = np.maximum(erratic, 4 * series.errors(name, 2))
        steps = np.arange(float(len(grid)))[:, None]
        oscillations[name] = Oscillation(
            hidden=[float(hidden[2**level < 2 * pieces].sum() + at_ends.sum()) for level in levels],
            lost=float(lost.sum()),
            erratic=float(np.linalg.norm(erratic)),
            detail=partial(series.size, name),
            places=worst_places(
                hidden + at_ends + lost + erratic / 4, steps, scales[name].noise, COMM_SELF
            ),
        )
    return oscillations


def _harm(found: Answer, n: int, misfit: float) -> float:
    """Return how much of a misfit of the reading in step n can move an answer.

    It is infinite if there may be another crossing or event, since nothing is then known.
    """
    beyond = max(misfit - max(float(found.slack[n]), 0.0), 0.0)
    return np.inf if beyond and found.rivals is not None and found.slack[n] > 0 else beyond


class _Rules(NamedTuple):
    """Sample points in [0, 1], and what is made of the values at them."""

    points: Array
    """Those of Gauss's rule on the whole, then on each piece, and one near each end."""
    missed: Array
    """The weights of the rule on the pieces less those of the rule on the whole."""
    at_ends: Array
    """Weights that find a jump between an end and the nearest Gauss point, by extrapolation from
    one piece or from two. They are indexed by that choice, the point and the end."""
    basis: Array
    """Orthonormal polynomials on the Gauss points."""


@cache
def _rules(pieces: int) -> _Rules:
    nodes, weights = np.polynomial.legendre.leggauss(3)
    nodes, near = (1 + nodes) / 2, NEAR_END / pieces
    gauss = np.concatenate([nodes, ((np.arange(pieces)[:, None] + nodes) / pieces).ravel()])
    missed = np.concatenate([-weights, np.tile(weights, pieces) / pieces, [0, 0]]) / 2
    at_ends = np.zeros((2, len(missed), 2))
    for k, count in enumerate((3, 6)):
        extrapolation = np.polyval(
            np.polyfit(gauss[3 : 3 + count] * pieces, np.eye(count), count - 1), NEAR_END
        )
        # The start is extrapolated from the pieces' first Gauss points, and the end from the last.
        at_ends[k, 3 : 3 + count, 0] = extrapolation
        at_ends[k, -2 - count : -2, 1] = extrapolation[::-1]
    at_ends[:, -2:] = -np.eye(2)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(2 * gauss - 1, SMOOTH_DEGREE))[0]
    return _Rules(np.append(gauss, [near, 1 - near]), missed, at_ends * nodes[0] / pieces, basis)


class _SampledStep:
    """One step, with the many times at which its data is read."""

    def __init__(self, step: Step, grid: TimeGrid, n: int, pieces: int) -> None:
        start, self._reach = float(grid.times[n]), grid.reach(n)
        self._step, self.system, self._start = step, step.system, start
        self._shares, weights, self._at_ends, self._basis = _rules(pieces)
        self._times, self._weights = (start + step.h * self._shares).tolist(), step.h * weights

    @property
    def has_logged_state(self) -> bool:
        """Whether boundary values or algebraic unknowns may follow a series."""
        system = self.system
        return bool(system.signals) and (system.moving_boundary or system.has_explicit_constraints)

    def points(self, part: Part) -> list[tuple[float, Vec]]:
        """Return the times and the states at which to read a part.

        The state is frozen, unless the part may switch as the state moves through the step.
        """
        return [
            (t, self._step.along(s) if may_switch(part) else self._step.start)
            for t, s in zip(self._times, self._shares.tolist(), strict=True)
        ]

    @contextmanager
    def without_series(self) -> Iterator[None]:
        """Hold each series at its value in the middle, since `SeriesDetail` reads all its rows."""
        signals = self.system.signals
        with holding(signals, [signal.at(self._times[1]) for signal in signals]):
            yield

    def misfit(self, reading: Functional, solvers: Solvers) -> float:
        """Return how far a reading may stray from what the runs see of it. Collective.

        That is its distance from the quartic fit through the quarters of the step. But the fit
        takes up most of a pulse that lies on a quarter, which the run itself has still missed. So
        a reading that the fit does not follow also counts by how far it leaves the range of its
        ends. The result is infinite if the constraints have no solution at some time.
        """
        start, h, tables = self._start, self._step.h, [k.table for k in self.system.signals]
        extremes = [t for table in tables for t in table.extremes(*self._reach)]
        rows = sorted({t for table in tables for t in table.rows(*self._reach)} - {*extremes})
        read = self._reader(reading, solvers, extremes)
        quarters, times = np.linspace(NEAR_END**4, 1 - NEAR_END**4, 5), [*self._times, *extremes]
        try:
            nodes, values = read((start + h * quarters).tolist()), read(times)
            if len(rows) > len(times):  # It pays to find out whether the series matter at all.
                with self.without_series():
                    rows = rows if read(times) != values else []
            found = np.array(values + read(rows))
        except SolveError:
            return np.inf
        fitted = np.polyval(np.polyfit(quarters, nodes, 4), (np.array(times + rows) - start) / h)
        low, high = sorted(nodes[::4])
        distances = [abs(found - fitted), abs(found - found.clip(low, high))]
        misfit, outside = np.nan_to_num(distances, posinf=0.0).max(axis=1)
        return float(np.clip(outside, misfit, JUMP_TO_MISFIT * misfit))

    def _reader(
        self, reading: Functional, solvers: Solvers, extremes: Sequence[float]
    ) -> Callable[[Sequence[float]], list[float]]:
        """Return a function from times to readings, as the state moves along a line.

        The boundary values and the algebraic unknowns follow the series at once.
        """
        step, system, middle, constraints = self._step, self.system, self._times[1], None
        if extremes and system.has_explicit_constraints:
            gradients = (reading.gradient(t, step.end) for t in (middle, *extremes))
            if any(size(gradient * system.algebraic_mask()) for gradient in gradients):
                constraints = Constraints(solvers, middle, step.end, extremes)

        def at(t: float) -> float:
            share = (t - self._start) / step.h
            y = combine([(1 - share, step.start), (share, step.end)])
            y = with_boundary(system, t, y) if system.signals else y
            return reading.value(t, constraints.followed(t, y) if constraints else y)

        return lambda times: [*map(at, times)]

    def measure(self, values: Array) -> Array:
        """Return three errors, each for the row of samples in which it is largest.

        They are the hidden error, the erratic one, and the one that lies too close to an end of the
        step for any run to see.

        What a fit of a higher degree removes is smooth, and the runs converge regularly on it.
        """
        inner, h = values[:, :-2], self._step.h
        misfit, smooth_misfit = (
            abs(inner - inner @ basis @ basis.T).mean(axis=1)
            for basis in (self._basis[:, : FIT_DEGREE + 1], self._basis)
        )
        rough = np.minimum(misfit, smooth_misfit / SMOOTH_SHARE)
        hidden = abs(values @ self._weights) * rough / misfit.clip(1e-300)
        at_ends = h * abs(values @ self._at_ends).min(axis=0).sum(axis=1)
        return np.array([hidden.max(), JUMP_TO_MISFIT * h * rough.max(), at_ends.max()])

    def weighted_slopes(
        self, names: Sequence[str], solvers: Solvers, adjoints: Sequence[Vec]
    ) -> tuple[Vec, Array]:
        """Return what the coarse rule misses of ∫ F dt, through the physics and the boundary data.

        Return also the samples of λ · M⁻¹ F, with a row for each adjoint λ.
        """
        system, t, y = self.system, self._times[0], self._step.start
        weights = [solvers.solve_mass(adjoint, transpose=True) for adjoint in adjoints]
        defect, values = system.zeros(), np.zeros((len(weights), len(self._times)))
        for term in (system.physics[name] for name in names):
            for k, point in enumerate(self.points(term)):
                slope = term.value(*point)
                defect.axpy(self._weights[k], slope)
                values[:, k] += [weight.dot(slope) for weight in weights]
        terms = [term for term in system.physics.values() if term.degree != 0]
        if system.boundary is not None and system.moving_boundary and terms:
            fluxes = [combine((1.0, term.adjoint(t, y, z)) for term in terms) for z in weights]
            missed = system.zeros()
            for k, data in enumerate(map(system.boundary.value, self._times)):
                missed.axpy(self._weights[k], data)
                values[:, k] += [flux.dot(data) for flux in fluxes]
            for term in terms:
                defect.axpy(1.0, term.tangent(t, y, missed))
        defect.array_w[system.fixed] = 0.0
        return defect, values

    def size_of_terms(self, steps: int) -> float:
        """Return this step's share of all that the equation adds up."""
        middle, y = self._times[1], self._step.start
        slopes = sum(size(term.value(middle, y)) for term in self.system.physics.values())
        return self._step.h * slopes + size(self.system.mass.value(middle, y)) / steps
