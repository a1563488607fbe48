"""Cheap estimates of the outermost eigenvalues, of some physics and of a whole step."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gark_fem.stepping.forward.stages import take_step
from gark_fem.stepping.forward.structure import invertible_mass
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.probes import largest, probe
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.operators import UNSOLVED, Operator
from gark_fem.stepping.solving.options import GMRES
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Mat, Vec, add, combine, interleave, separate, with_rows

Spectrum: TypeAlias = NDArray[np.complex128]
Map: TypeAlias = Callable[[Vec], Vec]

ITERATIONS = 10
DIFFERENCE = 1e-7  # This is the length of a finite difference, relative to the state.
OVERSHOOT = 1.2
# Three digits are enough here, and spare a factorisation that most methods do not need.
ROUGH_MASS_SOLVE = {**GMRES, "pc_type": "jacobi", "ksp_rtol": UNSOLVED / 2, "ksp_max_it": 100}


def ritz_values(apply: Map, start: Vec) -> Spectrum:
    """Return Arnoldi's estimates of a map's eigenvalues, or none if the map is not finite.

    Far from normality they can be much too large, so they are capped near the rate at which the
    map's powers grow.
    """
    hessenberg = np.zeros((ITERATIONS + 1, ITERATIONS))
    if start.norm() == 0:
        return np.empty(0, dtype=complex)
    basis = [combine([(1 / start.norm(), start)])]
    for k in range(ITERATIONS):
        vector = apply(basis[k])
        size = vector.norm()
        if not np.isfinite(size):
            return np.empty(0, dtype=complex)
        for _ in range(2):  # once is not enough where the eigenvalues differ widely
            shares = np.array([vector.dot(known) for known in basis])
            vector = combine([(1.0, vector), *zip(-shares, basis, strict=True)])
            hessenberg[: k + 1, k] += shares
        hessenberg[k + 1, k] = rest = vector.norm()
        if rest <= 1e-12 * size:
            return np.linalg.eigvals(hessenberg[: k + 1, : k + 1]).astype(complex)
        basis.append(combine([(1 / rest, vector)]))
    power, growth = np.ones(1), []
    for k in range(ITERATIONS):
        power = hessenberg[: k + 2, : k + 1] @ power
        growth.append(np.linalg.norm(power))
        power /= growth[-1]
    cap = OVERSHOOT * np.sqrt(growth[-1]) * np.sqrt(growth[-2])
    values = np.linalg.eigvals(hessenberg[:-1]).astype(complex)
    return values * cap / np.maximum(abs(values), cap)


def _difference(function: Map, at: Vec, size: float) -> Map:
    """Return the derivative of a function, by forward differences."""
    base, scale = function(at), size * (largest(at) or 1.0)

    def apply(direction: Vec) -> Vec:
        length = scale / largest(direction)
        return combine([(1 / length, function(add(at, length, direction)) - base)])

    return apply


class Rates:
    """The eigenvalues of M⁻¹ ∂F/∂y on one system, with the algebraic unknowns held fixed."""

    def __init__(self, solvers: Solvers) -> None:
        self.solvers, self._system = solvers, solvers.system

    def of(self, names: Sequence[str], t: float, y: Vec, size: float = DIFFERENCE) -> Spectrum:
        """Return the eigenvalues for the sum of some physics.

        `size` is the relative length of the finite differences, where any are taken.
        """
        actions = [self._action(name, t, y, size) for name in names]
        system = self._system
        general = system.structure.general_mass
        solve = (
            _rough_solver(system, invertible_mass(system, t, y)) if general else self._solve_mass
        )

        def apply(direction: Vec) -> Vec:
            slope = combine((1.0, action(direction)) for action in actions)
            return self._free(solve(self._free(slope)))

        return ritz_values(apply, self._free(probe(system, [y])))

    def strongest(self, names: Sequence[str], t: float, y: Vec) -> str:
        return max(names, key=lambda name: abs(self.of([name], t, y)).max(initial=0.0))

    def _action(self, name: str, t: float, y: Vec, size: float) -> Map:
        """Return the map that multiplies a direction by the Jacobian of a physics.

        Finite differences spare a form the compilation of its derivative. Jumps are ignored: a jump
        is bounded, so it cannot make a run unstable, however steep it is.
        """
        term = self._system.physics[name].between(t, y, None)
        if term.constant_jacobian or self._system.dimension == 0:
            return lambda direction: term.tangent(t, y, direction)
        return _difference(lambda state: term.value(t, state), y, size)

    def _free(self, vector: Vec) -> Vec:
        algebraic = self._system.algebraic
        return vector if algebraic is None else with_rows(vector, algebraic)

    @cached_property
    def _solve_mass(self) -> Map:
        system = self._system
        if system.dimension == 0:
            return self.solvers.solve_mass
        return _rough_solver(system, system.metric)


def _rough_solver(system: System, mass: Mat) -> Map:
    operator = Operator(system, 1, [(np.eye(1), mass)], Use(only=ROUGH_MASS_SOLVE))
    return lambda side: operator.solve([side])[0]


def step_growth(solvers: Solvers, grid: TimeGrid, n: int, step: Step) -> float:
    """Return the largest factor by which step n, with all physics, multiplies a small change."""
    inputs = [step.values[k] for k in range(step.plan.inputs)]

    def advance(joined: Vec) -> Vec:
        states = separate(joined, inputs)
        return interleave([take_step(solvers, step.plan, grid, n, states).end, *states[:-1]])

    start = interleave([probe(step.system, inputs)] * len(inputs))
    values = ritz_values(_difference(advance, interleave(inputs), DIFFERENCE), start)
    return float(abs(values).max()) if len(values) else np.inf
