"""Semi-explicit constraints of index 1: consistent states, and their derivatives."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gark_fem.errors import InputError
from gark_fem.stepping.forward.stages import squared_norm
from gark_fem.stepping.parts import Parameters, accumulate
from gark_fem.stepping.probes import beside, probe
from gark_fem.stepping.solving.equations import field_sizes
from gark_fem.stepping.solving.equilibration import equilibrate
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.newton import Newton
from gark_fem.stepping.solving.operators import Operator, SolveError, Summands
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec, add, combine, multiply, with_rows

RECOVERED = 1e-3  # A regular matrix gives a vector back from its product at least this well.


class Constraints:
    """The `Equations` M (y − given) − A F(t, y) = 0, where A keeps the algebraic rows."""

    weights = np.ones((1, 1))
    stored: Sequence[Vec] = ()

    def __init__(self, solvers: Solvers, t: float, given: Vec, later: Sequence[float] = ()) -> None:
        """`later` holds more times at which to look for the physics that take part."""
        system = self.system = solvers.system
        self._solvers, self._t, self._given = solvers, t, given
        self._mask = _free_algebraic(system)
        self._names = constraining(system, [t, *later], given)
        self._terms = [system.physics[name] for name in self._names]
        # The user's options are meant for stages.
        plain = replace(system, solver_parameters={}, tuned_solver=None)
        self._operator = Operator(plain, 1, self._summands(given), Use(solves=2, matrices=2))
        # It is kept, since a SNES resets its KSP when it is freed.
        self._newton = Newton(self._operator, solvers.warnings)

    def determine_unknowns(self) -> bool:
        """Return whether the index is 1: the Jacobian by the algebraic unknowns is regular."""
        return self._is_regular(self._given) or self._is_regular(beside(self.system, self._given))

    def consistent(self) -> Vec:
        """Return the state that meets the constraints and has the given differential unknowns."""
        given, fields = self._given, ", ".join(algebraic_fields(self.system))
        try:
            (found,) = self._newton.descend(self, [given])
            if not self._is_regular(found):
                raise SolveError("their Jacobian is singular there")
        except SolveError as error:
            raise InputError(
                f"The constraints could not be solved for {fields} at t = {self._t:g}: {error}. "
                "Check that they have a regular solution, and put a closer guess in `initial`."
            ) from None
        return with_rows(given, np.flatnonzero(self._mask.array_r), found)

    def followed(self, t: float, given: Vec) -> Vec:
        """Move on to another time and state, and return it made consistent, or raise SolveError."""
        self._t, self._given = t, given
        (found,) = self._newton.descend(self, [given])
        return with_rows(given, np.flatnonzero(self._mask.array_r), found)

    def tangent(self, change: Vec, parameters: Parameters) -> Vec:
        """Return a change of a consistent state, with the algebraic part that keeps it so."""
        t, y = self._t, self._given
        slopes = [term.tangent(t, y, change) for term in self._terms]
        slopes += [term.parameter_tangent(t, y, parameters) for term in self._terms]
        side = combine((1.0, slope) for slope in slopes) * self._mask
        return change + self._operator.solve([side])[0]

    def adjoint(self, adjoint: Vec, parameters: Parameters) -> Vec:
        """Apply the transpose of `tangent`. A guess for an algebraic unknown has no effect."""
        t, y = self._t, self._given
        multiplier = self._operator.solve([adjoint], transpose=True)[0] * self._mask
        for term in self._terms:
            adjoint = add(adjoint, 1.0, term.adjoint(t, y, multiplier))
            accumulate(parameters, term.parameter_adjoint(t, y, multiplier))
        return with_rows(adjoint, np.flatnonzero(self._mask.array_r))

    def residual(self, values: Sequence[Vec]) -> list[Vec]:
        slope = combine((1.0, term.value(self._t, values[0])) for term in self._terms)
        moved = multiply(self._solvers.mass_matrix, values[0] - self._given)
        return [with_rows(moved, np.flatnonzero(self._mask.array_r), -slope)]

    def linearize(self, values: Sequence[Vec]) -> Operator:
        self._operator.update(self._summands(values[0]))
        return self._operator

    def functional(self, residuals: Sequence[Vec]) -> float:
        return squared_norm(self._solvers, residuals[0]) / 2

    def _summands(self, y: Vec) -> Summands:
        yield self.weights, self._solvers.mass_matrix
        yield 0 * self.weights, self.system.metric  # for a diagonal entry in every row
        for term in self._terms:
            if term.degree != 0:
                rows = term.jacobian(self._t, y).copy()
                rows.diagonalScale(self._mask)
                yield -self.weights, rows

    def _is_regular(self, y: Vec) -> bool:
        operator, known = self.linearize([y]), probe(self.system, [y])
        return is_regular(operator, known) or is_regular_in_units(self.system, operator, y)


def is_regular(operator: Operator, known: Vec, accuracy: float = RECOVERED) -> bool:
    """Return whether an operator gives a state back from its product with it.

    An iteration may miss the state although the matrix is regular, so every fallback is tried.
    """
    while True:
        try:
            (found,) = operator.solve([multiply(operator.matrix, known)])
        except SolveError:
            return False
        if (found - known).norm() <= accuracy * known.norm():
            return True
        if not operator.fall_back():
            return False


def is_regular_in_units(system: System, operator: Operator, y: Vec) -> bool:
    """Return whether an operator is regular in units that suit a state and the matrix itself."""
    scaled, units = operator.matrix.copy(), system.zeros() + 1.0
    groups = system.fields.values() if system.dimension else range(system.size)
    for rows, size in zip(groups, field_sizes(system, [beside(system, y)]), strict=True):
        units.array_w[rows] = size or 1.0
    scaled.diagonalScale(1 / units, units)
    equilibrate(system, scaled)
    return is_regular(Operator(system, 1, [(np.eye(1), scaled)], Use()), probe(system, [y]))


def constraining(system: System, times: Iterable[float], y: Vec) -> list[str]:
    """Return the physics that have anything in the algebraic rows."""
    rows = np.flatnonzero(_free_algebraic(system).array_r)
    points = [(t, state) for state in (y, beside(system, y)) for t in times]

    def contributes(name: str) -> bool:
        acts = [system.physics[name].value(t, state).array_r[rows].any() for t, state in points]
        return bool(system.comm.tompi4py().allreduce(int(any(acts))))

    return [name for name in system.physics if contributes(name)]


def _free_algebraic(system: System) -> Vec:
    """Return a vector that is 1 in the algebraic rows that no boundary data fixes, and else 0."""
    return with_rows(system.algebraic_mask(), system.fixed)


def algebraic_fields(system: System) -> list[str]:
    """Return the names of the fields that have free algebraic rows. Collective."""
    counts = system.comm.tompi4py().allreduce(system.sum_by_field(_free_algebraic(system).array_r))
    return [name for name, count in zip(system.fields, counts, strict=True) if count]
