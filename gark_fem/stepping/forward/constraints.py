"""Semi-explicit constraints of index 1: consistent states, and the methods that keep them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gark_fem.errors import InputError
from gark_fem.stepping.forward.stages import squared_norm
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.integrator import Integrator
from gark_fem.stepping.plans.plan import Plan
from gark_fem.stepping.probes import largest, probe
from gark_fem.stepping.solving.newton import Newton
from gark_fem.stepping.solving.operators import Operator, SolveError, Summands
from gark_fem.stepping.solving.options import stage_options
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import Parameters, System, accumulate
from gark_fem.stepping.vectors import Vec, add, combine, multiply, with_rows

RECOVERED = 1e-3  # a regular matrix gives a vector back from its product at least this well


class Constraints:
    """M (y − given) − A F(t, y) = 0, where A keeps the algebraic rows: see `Equations`."""

    weights = np.ones((1, 1))

    def __init__(self, solvers: Solvers, t: float, given: Vec) -> None:
        system = self.system = solvers.system
        self._solvers, self._t, self._given = solvers, t, given
        self._mask = _free_algebraic(system)
        self._names = _constraining(system, [t], given)
        self._terms = [system.physics[name] for name in self._names]
        # The user's options are meant for stages, and only a direct solver shows a singularity.
        options = stage_options(replace(system, solver_parameters={}), 1)
        self._operator = Operator(system, 1, self._summands(given), options)
        # It is kept, since a SNES resets its KSP when it is freed.
        self._newton = Newton(self._operator, solvers.warnings)

    def consistent(self) -> Vec:
        """The state that meets the constraints and has the given differential unknowns."""
        system, given, fields = self.system, self._given, ", ".join(_algebraic_fields(self.system))
        if not self._is_regular(given) and not self._is_regular(_beside(system, given)):
            raise InputError(
                f"The constraints do not determine the algebraic unknowns ({fields}), so the "
                "index is above 1. Differentiate the constraints until they do, or give an "
                "elliptic field a boundary value or a term without derivatives."
            )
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

    def tangent(self, change: Vec, parameters: Parameters) -> Vec:
        """The change that keeps a consistent state consistent."""
        t, y = self._t, self._given
        slopes = [term.tangent(t, y, change) for term in self._terms]
        slopes += [term.parameter_tangent(t, y, parameters) for term in self._terms]
        side = combine((1.0, slope) for slope in slopes) * self._mask
        return change + self._operator.solve([side])[0]

    def adjoint(self, adjoint: Vec, parameters: Parameters) -> Vec:
        """The transpose of `tangent`. A guess for an algebraic unknown has no effect."""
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
        try:
            (found,) = operator.solve([multiply(operator.matrix, known)])
        except SolveError:
            return False
        return (found - known).norm() <= RECOVERED * known.norm()


def check_method(system: System, integrator: Integrator, grid: TimeGrid) -> None:
    """Refuse a method that would not keep the system's constraints, if it has any."""
    if system.algebraic is None:
        return
    start, end = grid.times[0], grid.times[-1]
    times = [start + share * (end - start) for share in (0.0, 0.137, 0.618, 0.953)]
    names = _constraining(system, times, system.initial.value(start))
    for plan in dict.fromkeys(integrator.plans(grid)):
        if obstacle := _obstacle(plan, names, bool(grid.jumps)):
            imex = f", or imex-gark2, ars443 or imex-bdf2 with {names} in `implicit`"
            raise InputError(
                f"The method {integrator.name} cannot take the constraints on "
                f"{', '.join(_algebraic_fields(system))}: {obstacle}. Use sdirk2, radau5 or bdf2"
                f"{'' if grid.jumps else imex}."
            )


def _obstacle(plan: Plan, names: Sequence[str], jumps: bool) -> str | None:
    """Every solve must include the constraints, and the step must end in one."""
    solved: set[int] = set()
    for block in plan.blocks:
        if block.coupling is not None:
            missing = [k for k in names if any(k not in plan.physics[j] for j in block.nodes)]
            if missing:
                return f"it solves a stage without the physics {missing[0]!r}"
            if np.linalg.matrix_rank(block.coupling) < len(block.nodes):
                return "its coupled stages have a singular matrix"
            solved.update(block.nodes)
        elif block.slopes[0]:
            return "it has an explicit stage or update, which ignores them"
        elif len(block.values[0]) == 1 and block.values[0][0][0] in solved:
            solved.add(block.nodes[0])
    if len(plan.c) - 1 not in solved:
        return "it is not stiffly accurate, so its steps end beside them"
    if jumps and any(names and node not in solved for node, names in enumerate(plan.physics)):
        return "the data has jumps, and it would read algebraic values from before them"
    return None


def _constraining(system: System, times: Iterable[float], y: Vec) -> list[str]:
    """The physics that have anything in the algebraic rows."""
    rows, beside = np.flatnonzero(_free_algebraic(system).array_r), _beside(system, y)
    points = [(t, state) for t in times for state in (y, beside)]

    def contributes(name: str) -> bool:
        acts = [system.physics[name].value(t, state).array_r[rows].any() for t, state in points]
        return bool(system.comm.tompi4py().allreduce(int(any(acts))))

    return [name for name in system.physics if contributes(name)]


def _beside(system: System, y: Vec) -> Vec:
    """A state near y that has none of its symmetries or zeros."""
    change = probe(system, [y])
    sizes = abs(y.array_r)
    change.array_w[:] = (2 + change.array_r) * 1e-2 * np.where(sizes, sizes, largest(y) or 1.0)
    return y + with_rows(change, system.fixed)


def _free_algebraic(system: System) -> Vec:
    mask = system.zeros()
    mask.array_w[system.algebraic] = 1.0
    return with_rows(mask, system.fixed)


def _algebraic_fields(system: System) -> list[str]:
    counts = system.comm.tompi4py().allreduce(system.sum_by_field(_free_algebraic(system).array_r))
    return [name for name, count in zip(system.fields, counts, strict=True) if count]
