"""Telling data that is not finite from a state that has left a physics' domain."""

from collections.abc import Sequence

from gark_fem.errors import NotFiniteError
from gark_fem.stepping.parts import Term
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Vec, is_finite, with_rows

LATER = 0.618  # This share of a step lies on no node of any method.


def is_never_finite(system: System, term: Term, times: Sequence[float], y: Vec) -> bool:
    """Return whether a term is not finite at some times, for y or any of a few other states."""
    states = [y, *(y * 0.0 + level for level in (0.5, 2.0, 0.0))]
    values = (term.value(t, state) for state in states for t in times)
    return not any(is_finite(with_rows(value, system.fixed)) for value in values)


def require_finite(system: System, t: float, h: float, y: Vec) -> None:
    """Refuse a term that is finite for no state in the first step, since no steps would help."""
    physics = {f"The physics {name!r}": term for name, term in system.physics.items()}
    for label, term in ({"The mass form": system.mass} | physics).items():
        if is_never_finite(system, term, (t + LATER * h, t), y):
            raise NotFiniteError(
                f"{label} is not finite at the initial state, nor at any other that was tried. "
                "Check its coefficients for a NaN, a division by zero or the root of a negative "
                "number."
            )
