"""What can happen in the adaptive loop besides an ordinary cycle."""

from dataclasses import dataclass
from enum import Enum


class Event(Enum):
    """Each value is the template of the message that the user is given."""

    RETRIED = "A run failed or was unstable, and was repeated with shorter steps."
    RETRIED_FINER = "A run failed, and was repeated with finer cells."
    DEGREE_KEPT = "A run failed with a higher degree, so the degree was not raised any further."
    METHOD_KEPT = "A run failed with another method, so the method was not changed any further."
    SHAPE_KEPT = "A run failed on stretched cells, so no further mesh was made from a metric."
    NOT_REMESHED = "The remesher failed, so that cycle halved cells instead."
    CONVERGED = ""
    ZERO_GOAL = "The goal {!r} may be zero, so --rtol cannot be met. Give --tol as well."
    NOISE_FLOOR = (
        "Rounding and inexact solves alone may change the goal {!r} by {:.2g}. "
        "Ask for a larger tolerance, or tighten any tolerances in `solver_parameters`."
    )
    NO_LIMIT = "{}"
    CYCLE_LIMIT = "The limit of {} cycle(s) was reached."
    DOF_LIMIT = "The next cycle would exceed the limit of {:,.0f} dofs."
    TIME_LIMIT = "Too little is left of the limit of {} s for the next cycle."
    OUT_OF_TIME = "The limit of {} s was reached."
    TOO_LARGE = "The next cycle is too large. {}"
    NOT_ALLOWED = "The error in {} alone exceeds the tolerance. Add {} to --refine."
    UNCHANGED = "The strategy refined nothing."
    FAILED = "The next cycle failed: {}"


@dataclass(frozen=True)
class Stop:
    """The event that ends the loop, with the values that its message names."""

    event: Event
    details: tuple[object, ...] = ()

    def __str__(self) -> str:
        return self.event.value.format(*self.details)
