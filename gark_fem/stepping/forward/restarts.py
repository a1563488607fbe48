"""The state with which a run goes on after an event, and its derivatives."""

from dataclasses import dataclass

from gark_fem.errors import InputError
from gark_fem.stepping.forward.constraints import Constraints
from gark_fem.stepping.parts import Parameters, Reset, accumulate
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import Mode, mode_after
from gark_fem.stepping.vectors import Vec, add, is_finite, with_rows


@dataclass(frozen=True)
class Restart:
    """One event: its reset, then its switch, and then a solve for the algebraic unknowns.

    A reset leaves the rows of Dirichlet conditions alone.
    """

    solvers: Solvers
    name: str
    mode: Mode
    """The mode before the event."""
    t: float
    y: Vec

    def state(self) -> Vec:
        """Return the new state, and leave the system in its new mode."""
        state = self.y
        if reset := self._reset():
            state = with_rows(reset.value(self.t, self.y), self.solvers.system.fixed, self.y)
            if not is_finite(state):
                raise InputError(f"The reset of `{self.name}` is not finite at t = {self.t:g}.")
        constraints = self._switched(state)
        return constraints.consistent() if constraints else state

    def tangent(self, change: Vec, parameters: Parameters) -> Vec:
        state = self.state()
        if reset := self._reset():
            moved = reset.tangent(self.t, self.y, change)
            moved = add(moved, 1.0, reset.parameter_tangent(self.t, self.y, parameters))
            change = with_rows(moved, self.solvers.system.fixed, change)
        constraints = self._switched(state)
        return constraints.tangent(change, parameters) if constraints else change

    def adjoint(self, adjoint: Vec, parameters: Parameters | None) -> Vec:
        """Apply the transpose of `tangent`, and add its share of the gradient to any parameters."""
        if constraints := self._switched(self.state()):
            adjoint = constraints.adjoint(adjoint, {} if parameters is None else parameters)
        if (reset := self._reset()) is None:
            return adjoint
        free = with_rows(adjoint, self.solvers.system.fixed)
        if parameters is not None:
            accumulate(parameters, reset.parameter_adjoint(self.t, self.y, free))
        return add(adjoint - free, 1.0, reset.adjoint(self.t, self.y, free))

    def _reset(self) -> Reset | None:
        system = self.solvers.system
        system.switch.mode = self.mode
        return system.events[self.name]

    def _switched(self, state: Vec) -> Constraints | None:
        system = self.solvers.system
        system.switch.mode = mode_after(self.mode, self.name)
        return Constraints(self.solvers, self.t, state) if system.has_explicit_constraints else None
