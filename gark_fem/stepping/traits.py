"""What holds for a problem's system on every mesh."""

from __future__ import annotations

from dataclasses import dataclass

from gark_fem.stepping.system import System


@dataclass(frozen=True)
class Traits:
    """The properties that decide which methods suit a problem, and what they cost."""

    sources: frozenset[str]
    """The physics that do not read the state."""
    linear: frozenset[str]
    """The physics whose Jacobians are constant. They include the sources."""
    constrained: bool
    """Whether some unknowns are algebraic."""
    thresholds: bool
    """Whether a physics or a goal is known to jump where the state crosses a threshold."""

    @classmethod
    def of(cls, system: System) -> Traits:
        physics = system.physics
        goals = [part for goal in system.goals.values() for part in (goal.final, goal.running)]
        return cls(
            sources=frozenset(name for name, term in physics.items() if term.degree == 0),
            linear=frozenset(name for name, term in physics.items() if term.constant_jacobian),
            constrained=system.algebraic is not None,
            thresholds=any(part.jumps for part in (*physics.values(), *goals) if part is not None),
        )
