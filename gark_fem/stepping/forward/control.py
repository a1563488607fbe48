"""Steps, and the orders of `bdf`, chosen by local error control in a trial run.

The run proper then takes them as given, so its adjoint is exact and its error can be estimated.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from gark_fem.errors import NumericalError
from gark_fem.limits import Limits
from gark_fem.methods.bdf import extrapolation
from gark_fem.questions import UNTIL
from gark_fem.stepping.forward.curves import Moment
from gark_fem.stepping.forward.guards import EventError, Firing, Guards
from gark_fem.stepping.forward.restarts import Restart
from gark_fem.stepping.forward.stages import take_step
from gark_fem.stepping.forward.start import initial_state
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.integrator import Integrator
from gark_fem.stepping.plans.multistep import Multistep
from gark_fem.stepping.plans.settling import settled
from gark_fem.stepping.solving.equations import TINY, field_sizes
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.vectors import Vec, combine, release, with_rows

AIM = 0.3  # Each step aims at this share of the tolerance.
WORTHWHILE, LARGEST_FACTOR = 1.2, 2.0  # A new step size costs a factorisation.
# A field's scale includes these shares of its own largest size so far, and of that of all fields.
FIELD_FLOOR, COMMON_FLOOR = 1e-6, 1e-9


class Controller:
    """Takes each step from the extrapolated path, and its size from the correction to that path.

    With a polynomial of degree k through the last k + 1 states, the correction z is of order
    h^(k+1), and e = z h / (t_{n+1} − t_{n−k}) estimates the local error of BDF of order k. The
    next step is h (tol / |e|)^(1/(k+1)), with |e| relative to each field's size.
    """

    def __init__(
        self, solvers: Solvers, integrator: Integrator, tol: float, variable: bool, limits: Limits
    ) -> None:
        """Set up a trial run. `variable` says that the orders are chosen too."""
        self._solvers, self._integrator, self._tol = solvers, integrator, tol
        self._variable, self._limits = variable, limits
        self.times: list[float] = []
        self.orders: list[int] = []
        """The order of each step."""

    def run(self, grid: TimeGrid) -> TimeGrid:
        """Make the trial run, and return a grid with the same anchors and no longer steps."""
        self._blur = grid.blur
        self._jumps, self._longest = set(grid.jumps), float(grid.sizes.max())
        start, *anchors = map(float, grid.anchors)
        self.times, self._states = [start], [initial_state(self._solvers, grid.first_time)]
        self._peaks = field_sizes(self._solvers.system, self._states)
        self._h = 1e-3 * self._longest
        self._events: list[tuple[float, str]] = []
        self._guards = Guards(self._solvers.system)
        self._restart()
        for anchor in anchors:
            while self.times[-1] < anchor and UNTIL not in self._solvers.system.switch.mode:
                self._limits.check_steps(len(self.times))
                self._attempt(anchor)
                release(self._solvers.system.comm)
            if anchor in grid.jumps or anchor in grid.cuts:
                self._restart()
        if self.times[-1] == grid.times[-1]:
            return replace(grid, times=np.array(self.times), events=tuple(self._events))
        ended = replace(grid, times=np.union1d(self.times, anchors))
        ended = ended.cut_off(len(self.times) - 2, self.times[-1])
        return replace(ended, events=tuple(self._events), whole=grid)

    def _restart(self, fired: str = "") -> None:
        system, t = self._solvers.system, self.times[-1]
        if system.events and UNTIL not in system.switch.mode:
            jumps = (t,) * (t in self._jumps)
            ends = TimeGrid(np.array([t, t + self._longest]), jumps, blur=self._blur)
            self._guards.start(system, Moment(0, True).time(ends), self._states[0], fired)
        self._states, self._first_guards = self._states[:1], copy(self._guards)
        self._order = 1 if self._variable else self._integrator.order
        self._held = 0

    def _attempt(self, anchor: float) -> None:
        """Try one step towards an anchor, and accept it or shorten the next attempt.

        The first step after a start has no error estimate, so it stands or falls with the second.
        """
        t, known = self.times[-1], len(self._states)
        h, left = min(self._h, self._longest), anchor - t
        end = anchor if h >= left * (1 - 1e-9) and known > 1 else t + min(h, left / 2)
        degree, cause = min(self._order, known - 1), "the local error does not fall"
        try:
            state = self._step(end, self._extrapolated(end, degree))
            factor = self._factor(end, state, degree) if degree else 1.0
            firing = self._first_event(end, state) if factor ** (degree + 1) >= AIM else None
        except EventError:
            raise
        except NumericalError as error:
            state, factor, cause = None, 0.2, f"of this failure: {error}"
        if state is not None and factor ** (degree + 1) >= AIM:
            if firing is None:
                self._accept(end, state, factor)
            else:
                self._fire(firing)
            return
        self._h, self._held = (end - t) * max(factor, 0.2 if known > 2 else 1e-3), 0
        if known == 2:
            del self.times[-1], self.orders[-1], self._states[0]
            self._guards = copy(self._first_guards)
        if self._h < 100 * np.spacing(abs(t)) + 1e-40 * self._longest:
            raise NumericalError(
                f"Local error control has shrunk the step to nothing at t = {t:.10g}, because "
                f"{cause.rstrip('.')}. The solution may blow up there, `jumps` may lack that time, "
                "or local_tol may be too small."
            )

    def _first_event(self, end: float, state: Vec) -> Firing | None:
        def take(time: float) -> tuple[float, Vec]:
            return self._before(time), state if time == end else self._step(time, self._states[0])

        system = self._solvers.system
        return self._guards.first(system, take, self.times[-1], end, 0.0) if system.events else None

    def _before(self, end: float) -> float:
        """Return the time at which the data is read as a step ends."""
        ends = np.array([self.times[-1], end])
        return TimeGrid(ends, (end,) * (end in self._jumps), blur=self._blur).just_before(end)

    def _fire(self, firing: Firing) -> None:
        """Take a step to an event, and start anew from there."""
        (t, name), switch = firing, self._solvers.system.switch
        self._accept(t, self._step(t, self._states[0]), 1.0)
        self._events.append((t, name))
        self._states = [Restart(self._solvers, name, switch.mode, t, self._states[0]).state()]
        self._restart(name)

    def _accept(self, end: float, state: Vec, factor: float) -> None:
        """Record a step, and choose the size and the order of the next.

        BDF keeps a size and an order for a while, or it would not be stable.
        """
        h, order, known = end - self.times[-1], self._order, len(self._states)
        self.orders.append(order)
        self._held += 1
        held_enough = self._held > (order if isinstance(self._integrator, Multistep) else 1)
        if self._variable and held_enough:
            highest = min(order + 1, self._integrator.order, known - 1)
            factors = {
                k: self._factor(end, state, k) for k in range(max(order - 1, 1), highest + 1)
            }
            self._order = max(factors, key=factors.__getitem__)
            factor = factors[self._order]
        if (
            factor < 1 / WORTHWHILE**0.5
            or (held_enough and factor > WORTHWHILE)
            or self._order != order
        ):
            self._h, self._held = h * min(factor, LARGEST_FACTOR), 0
        if self._solvers.system.events:
            self._guards.accept(self._solvers.system, self._before(end), state)
        self.times.append(end)
        self._states = [state, *self._states[: self._integrator.order + 1]]
        self._peaks = np.maximum(self._peaks, field_sizes(self._solvers.system, [state]))

    def _step(self, end: float, guess: Vec) -> Vec:
        ends = self.times[-1], end
        grid = TimeGrid(np.array(ends), tuple(t for t in ends if t in self._jumps), blur=self._blur)
        if isinstance(self._integrator, Multistep):
            sizes = np.diff([*self.times[-len(self._states) :], end])
            plan = self._integrator.plan(self._order, sizes)
        else:
            plan = self._integrator.plans(grid.halved())[-1]
        if len(self._states) == 1 and self._integrator.settling:
            plan = settled(plan, self._integrator.settling)
        step = take_step(self._solvers, plan, grid, 0, self._states[: plan.inputs], guess)
        self._states[0] = step.start
        return step.end

    def _extrapolated(self, end: float, degree: int) -> Vec:
        lags = [end - t for t in self.times[: -degree - 2 : -1]]
        return combine(zip(extrapolation(lags), self._states, strict=False))

    def _factor(self, end: float, state: Vec, degree: int) -> float:
        """Return the factor on the step size that would bring the local error to its aim."""
        system, correction = self._solvers.system, state - self._extrapolated(end, degree)
        if system.algebraic is not None:  # These unknowns follow the others, or jump with the data.
            correction = with_rows(correction, system.algebraic)
        sizes = field_sizes(system, [state, self._states[0]])
        scale = sizes + FIELD_FLOOR * self._peaks + COMMON_FLOOR * self._peaks.max() + TINY
        share = (end - self.times[-1]) / (end - self.times[-degree - 1])
        error = share * (field_sizes(system, [correction]) / scale).max()
        return float((AIM * self._tol / max(error, 1e-30)) ** (1 / (degree + 1)))
