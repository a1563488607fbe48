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
from gark_fem.stepping.solving.equations import field_sizes
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.operators import UNSOLVED, Operator
from gark_fem.stepping.solving.options import GMRES
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import (
    Array,
    Mat,
    Vec,
    add,
    combine,
    interleave,
    multiply,
    separate,
    with_rows,
)

Spectrum: TypeAlias = NDArray[np.complex128]
Map: TypeAlias = Callable[[Vec], Vec]

ITERATIONS = 10
DIFFERENCE = 1e-7  # This is the length of a finite difference, relative to the state.
OVERSHOOT = 1.2
# Three digits are enough here, and spare a factorisation that most methods do not need.
ROUGH_MASS_SOLVE = {**GMRES, "pc_type": "jacobi", "ksp_rtol": UNSOLVED / 2, "ksp_max_it": 100}


def arnoldi(
    apply: Map, start: Vec, count: int, metric: Mat | None = None
) -> tuple[Array, list[Vec]]:
    """Return a Hessenberg matrix with one extra row, and the basis of the Krylov space.

    The basis is orthonormal in the metric. It is shorter than `count` if it spans an invariant
    space, and empty if the start is zero or the map is not finite.
    """

    def dual(vector: Vec) -> Vec:
        return vector if metric is None else multiply(metric, vector)

    hessenberg, basis, duals = np.zeros((count + 1, count)), [], []
    vector, size = start, 0.0
    for k in range(count + 1):
        rest = abs(vector.dot(dual(vector))) ** 0.5
        if not np.isfinite(rest):
            return hessenberg[:1, :0], []
        if rest <= 1e-12 * size:
            break
        if k:
            hessenberg[k, k - 1] = rest
        if k == count:
            break
        basis.append(combine([(1 / rest, vector)]))
        duals.append(dual(basis[k]))
        vector = apply(basis[k])
        for _ in range(2):  # once is not enough where the eigenvalues differ widely
            shares = np.array([vector.dot(known) for known in duals])
            vector = combine([(1.0, vector), *zip(-shares, basis, strict=True)])
            hessenberg[: k + 1, k] += shares
        size = float(np.linalg.norm(hessenberg[:, k]))
    return hessenberg[: len(basis) + 1, : len(basis)], basis


def ritz_values(apply: Map, start: Vec) -> Spectrum:
    """Return Arnoldi's estimates of a map's eigenvalues, or none if the map is not finite.

    Far from normality they can be much too large, so they are capped near the rate at which the
    map's powers grow.
    """
    hessenberg, _ = arnoldi(apply, start, ITERATIONS)
    if not hessenberg[-1].any():
        return np.linalg.eigvals(hessenberg[:-1]).astype(complex)
    power, growth = np.ones(1), []
    for k in range(ITERATIONS):
        power = hessenberg[: k + 2, : k + 1] @ power
        growth.append(np.linalg.norm(power))
        power /= growth[-1]
    cap = OVERSHOOT * np.sqrt(growth[-1]) * np.sqrt(growth[-2])
    values = np.linalg.eigvals(hessenberg[:-1]).astype(complex)
    return values * cap / np.maximum(abs(values), cap)


def _difference(function: Map, at: Vec, size: float, mask: Vec | float = 1.0) -> Map:
    """Return the derivative of a function by forward differences, sized for the masked entries."""
    base, scale = function(at), size * (largest(at * mask) or 1.0)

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

        Finite differences spare a form the compilation of its derivative, but no one length suits
        fields of very different sizes. Jumps are ignored: a jump is bounded, so it cannot make a
        run unstable, however steep it is.
        """
        term = self._system.physics[name].between(t, y, None)
        sizes = field_sizes(self._system, [y])
        is_uneven = sizes.min() < DIFFERENCE**0.5 * sizes.max() and size == DIFFERENCE
        if term.constant_jacobian or self._system.dimension == 0 or is_uneven:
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
    """Return the largest factor by which step n, with all physics, multiplies a small change.

    The algebraic unknowns follow the others, so their own change does not count.
    """
    inputs = [step.values[k] for k in range(step.plan.inputs)]
    differential = interleave([1 - step.system.algebraic_mask()] * len(inputs))

    def advance(joined: Vec) -> Vec:
        states = separate(joined, inputs)
        return interleave([take_step(solvers, step.plan, grid, n, states).end, *states[:-1]])

    start = interleave([probe(step.system, inputs)] * len(inputs))
    derivative = _difference(advance, interleave(inputs), DIFFERENCE, differential)
    values = ritz_values(lambda change: derivative(change) * differential, start * differential)
    return float(abs(values).max()) if len(values) else np.inf
