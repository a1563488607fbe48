"""What holds for a problem's system on every mesh."""

from __future__ import annotations

from dataclasses import dataclass

from petsc4py import PETSc

from gark_fem.stepping.parts import Term
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import with_rows

NOTICEABLE = 1e-3  # A smaller share of the data is the tail of a front or a pulse.


@dataclass(frozen=True)
class Traits:
    """The properties that decide which methods suit a problem, and what they cost."""

    sources: frozenset[str]
    """The physics that do not read the state."""
    linear: frozenset[str]
    """The physics whose implicit stages have constant matrices."""
    constrained: bool
    """Whether the mass is singular, or may become so."""
    thresholds: bool
    """Whether a physics or a goal is known to jump where the state crosses a threshold."""
    thresholds_in_time: bool
    """Whether that happens during the run: in a physics or a running goal."""
    kinks: frozenset[str]
    """The axes, "time" and "space", along which a kink in the state may make the error erratic."""
    incompatible: bool
    """Whether the initial data disagrees with the Dirichlet data, which makes a jump."""

    def jumps_along(self, axis: str) -> bool:
        """Return whether a threshold makes the error erratic in "time", or in "space"."""
        return self.thresholds_in_time if axis == "time" else self.thresholds

    @classmethod
    def of(cls, system: System, start: float) -> Traits:
        physics = system.physics
        goals = system.goals.values()
        parts = system.mass, *physics.values(), *(goal.running for goal in goals)
        during = [part for part in parts if part is not None]
        every = [*during, *(part for goal in goals for part in goal.parts.values())]
        axes = {"time": during, "space": every}

        def is_linear(term: Term) -> bool:
            return term.constant_jacobian and system.mass.constant_jacobian

        return cls(
            sources=frozenset(name for name, term in physics.items() if term.degree == 0),
            linear=frozenset(name for name, term in physics.items() if is_linear(term)),
            constrained=system.is_constrained or system.mass.degree != 1,
            thresholds=any(part.jumps for part in every),
            thresholds_in_time=any(part.jumps for part in during),
            kinks=frozenset(axis for axis in axes if any(part.kinks for part in axes[axis])),
            incompatible=_is_incompatible(system, start),
        )


def _is_incompatible(system: System, start: float) -> bool:
    if system.boundary is None or system.structure.steady:
        return False
    initial = system.initial.value(start)
    imposed = with_rows(initial, system.fixed, system.boundary.value(start))
    gap, *sizes = (k.norm(PETSc.NormType.INFINITY) for k in (imposed - initial, imposed, initial))
    return bool(gap > NOTICEABLE * max(sizes))
