"""The free motions that the state has at the start of a step, and what the steps make of them.

Near a state y, the solution is a slow part that follows the forcing, plus Σ a_j exp(λ_j τ) over the
eigenvalues of M⁻¹ J. The amplitudes follow from y″ = Σ λ_j² a_j, to which the slow part adds little
where λ_j is large. Arnoldi's method with S = (M − h J)⁻¹ M, whose eigenvalues are μ = 1/(1 − h λ),
finds the modes that matter. J is that of the implicit physics, since stability keeps h λ of the
others small.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gark_fem.methods.method import Names
from gark_fem.stepping.forward.spectra import Spectrum, arnoldi
from gark_fem.stepping.forward.stiffness import stability_function
from gark_fem.stepping.plans.plan import Plan
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.operators import Operator
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Array, Mat, Vec, add, combine, multiply, with_rows

MODES = 12
ALGEBRAIC = 1e-6  # A smaller μ is that of a constraint, which rounding moves by √ε at the index 2.
CONVERGED = 1e-3  # A Ritz value is believed to grow only if it is this sure.
TINIEST = 1e-100  # The square of a smaller ratio of two fields might underflow.
INSTANT = 1e-4  # The forcing is differentiated over this share of the step.
SHARES = np.sqrt([2, 3, 5, 7, 11, 13, 17]) % 1  # No period fits these instants of a step.


@dataclass(frozen=True, eq=False)
class Modes:
    """Motions Re a_j exp(z_j τ / h). Of two that are conjugate, one stands for both."""

    z: Spectrum
    basis: list[Vec]
    amplitudes: Spectrum
    """Column j holds the coordinates of a_j in the basis."""
    metric: Mat
    """That of the system with each field relative to its size, and without algebraic unknowns."""

    @property
    def sizes(self) -> Array:
        """The norm of each amplitude, in the metric."""
        return np.linalg.norm(self.amplitudes, axis=0)

    def motion(self, weights: Spectrum | NDArray[np.floating]) -> list[Vec]:
        """Return the real and the imaginary part of Σ weight_j a_j."""
        coordinates = self.amplitudes @ weights
        return [
            combine(zip(part.tolist(), self.basis, strict=True))
            for part in (coordinates.real, coordinates.imag)
        ]


def implicit_partitions(plan: Plan) -> list[Names]:
    solved = (node for block in plan.blocks if block.coupling is not None for node in block.nodes)
    return list(filter(None, dict.fromkeys(plan.physics[node] for node in solved)))


def modes_of(step: Step) -> Modes | None:
    """Return the modes at the start of a step, or None if it has none. Collective."""
    system, h, t, y = step.system, step.h, step.times[step.plan.start], step.start
    implicit = {name for names in implicit_partitions(step.plan) for name in names}
    terms = [term for name, term in system.physics.items() if name in implicit and term.degree != 0]
    if not terms:
        return None
    one, mass = np.eye(1), system.mass.jacobian(t, y).copy()
    summands = [(0 * one, system.metric), (one, mass)]
    summands += [(-h * one, term.jacobian(t, y)) for term in terms]
    plain = replace(system, solver_parameters={})  # The user's options are meant for stages.
    operator = Operator(plain, 1, summands, Use(solves=MODES + 3), singular=True)

    def shifted_inverse(state: Vec) -> Vec:
        return operator.solve([multiply(mass, state)])[0]

    first, second = (operator.solve([side])[0] for side in _derivatives(step, implicit))
    start = shifted_inverse(first + second) - first  # This is h² y″ / (1 − z)².
    metric = system.metric.copy()
    metric.diagonalScale(*[(1 - system.algebraic_mask()) / _field_sizes(step)] * 2)
    hessenberg, basis = arnoldi(shifted_inverse, start, MODES, metric)
    if not basis:
        return None
    mu, vectors = np.linalg.eig(hessenberg[:-1])
    norm = start.dot(multiply(metric, basis[0]))
    shares = np.linalg.lstsq(vectors, norm * np.eye(len(mu))[0], rcond=None)[0]
    kept = (abs(mu) > ALGEBRAIC) & (abs(mu - 1) > ALGEBRAIC) & (mu.imag >= 0)
    mu, vectors, shares = mu[kept].astype(complex), vectors[:, kept], shares[kept]
    z, doubt = 1 - 1 / mu, abs(hessenberg[-1, -1] * vectors[-1]) / abs(mu) ** 2
    z.real[doubt > CONVERGED * z.real] = np.minimum(z.real, 0)[doubt > CONVERGED * z.real]
    return Modes(z, basis, vectors * shares * np.where(mu.imag, 2, 1) / (mu - 1) ** 2, metric)


def _field_sizes(step: Step) -> Vec:
    """Return in each row the size of its field in the step, relative to the largest. Collective."""
    sizes, fields = (
        step.end.duplicate(),
        step.system.fields.values() if step.system.dimension else (),
    )
    values = np.maximum(abs(step.start.array_r), abs(step.end.array_r))
    local = [values[rows].max(initial=0.0) for rows in fields]
    known = np.max(sizes.comm.tompi4py().allgather(local), axis=0)
    sizes.set(1.0)
    for rows, size in zip(fields, known, strict=True):
        sizes.array_w[rows] = size / known.max() if size > TINIEST * known.max() else 1.0
    return sizes


def _derivatives(step: Step, implicit: set[str]) -> tuple[Vec, Vec]:
    """Return h M y′, and h² times the change in time of all that the implicit J does not hold."""
    system, h, t, y = step.system, step.h, step.times[step.plan.start], step.start
    later = t + INSTANT * h
    held = _on_boundary(system, later, y)
    moved = _on_boundary(system, later, add(y, INSTANT, step.end - y))
    before = [term.value(t, y) for term in system.physics.values()]
    after = [
        k.value(later, held if name in implicit else moved) for name, k in system.physics.items()
    ]
    stored = system.mass.value(later, held) - system.mass.value(t, y)
    slope = combine([(-1 / INSTANT, stored), *((h, each) for each in before)])
    return slope, combine((h / INSTANT, b - a) for a, b in zip(before, after, strict=True))


def _on_boundary(system: System, t: float, y: Vec) -> Vec:
    if system.boundary is None or not system.moving_boundary:
        return y
    return with_rows(y, system.fixed, system.boundary.value(t))


def pumping(step: Step, modes: Modes) -> Array:
    """Return the growth per step that parametric resonance may add to each mode. Collective.

    If J has a ripple of the relative size ε within the step, an oscillation that is too fast for
    the step may grow by εω / 4. The ripple is sampled, so twice that is taken.
    """
    frequencies = abs(modes.z.imag) * (abs(modes.z.imag) > np.pi)
    terms = [k for k in step.system.physics.values() if k.degree != 0 and not k.constant_jacobian]
    if not (terms and frequencies.any()):
        return 0 * frequencies
    ripple, t, y = 0.0, step.times[step.plan.start], step.start
    for motion in modes.motion(1.0 * (frequencies > 0)):
        first, *others = (
            combine((1.0, term.adjoint(t + share * step.h, y, motion)) for term in terms)
            for share in SHARES
        )
        sizes = np.array([first.dot(each) for each in (first, *others)])
        if np.isfinite(sizes).all() and sizes[0] > 0:
            rests = sizes - np.polyval(np.polyfit(SHARES, sizes, 2), SHARES)
            ripple = max(ripple, float(abs(rests).max() / abs(sizes).max()))
    return np.array(ripple * frequencies / 2)


def growth_per_step(plan: Plan, z: Spectrum, halvings: int) -> Spectrum:
    """Return what stands for z in exp(z n) if each step is halved so often: 2^k log R(z / 2^k)."""
    pieces = 2**halvings
    factors = stability_function(plan, implicit_partitions(plan)[0], z / pieces)
    return pieces * np.log(np.where(factors == 0, 1e-300, factors))
