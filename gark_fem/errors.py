"""The two ways a run can fail: the input is wrong, or the numerics broke down."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from math import inf, isfinite, nan
from numbers import Real
from typing import Any, SupportsFloat

LONGEST_CAUSE = 200  # A library's message is cut to this length. UFL prints whole expressions.


class InputError(ValueError):
    """The problem or an argument is wrong. The message names the cause and the fix.

    Examples
    --------
    >>> import gark_fem
    >>> try:
    ...     gark_fem.solve("catenary", dt=-1)
    ... except gark_fem.InputError as error:
    ...     print(error)
    dt must be a positive, finite number, not -1.
    """


class LimitError(InputError):
    """A run would exceed one of its `Limits`."""


class NumericalError(RuntimeError):
    """A solve diverged, or a value is no longer finite.

    Attributes
    ----------
    partial : object or None
        The last good ``state``, with its ``time`` and its number of ``steps``, if there is one.
    time : float or None
        The start of the step that failed, if a step did.

    Examples
    --------
    >>> import gark_fem
    >>> blow_up = gark_fem.OdeProblem(
    ...     physics={"growth": lambda t, y: y**2},
    ...     initial=[1.0],
    ...     goal=gark_fem.OdeGoal(final=lambda t, y: y[0]),
    ...     t_span=(0.0, 2.0),
    ...     dt=0.01,
    ... )
    >>> try:
    ...     gark_fem.solve(blow_up)
    ... except gark_fem.NumericalError as error:
    ...     print(round(error.partial.time))
    1
    """

    excess: float = 0.0
    """If this exceeds 1, the steps were that many times too long for an explicit physics."""

    is_lasting: bool = False
    """Whether the data is to blame, so that shorter steps cannot help."""

    partial: object = None
    time: float | None = None


class NotFiniteError(InputError, NumericalError):
    """Some data is not finite from the start. It is bad input that would make every run fail."""


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """Return the error for a name that is not among the known ones, with the nearest match."""
    names = [str(item) for item in known]
    nearest = get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {choices}")


def positive(name: str, value: SupportsFloat) -> float:
    """Return the value as a float, after checking that it is finite and above zero."""
    try:
        number = nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = nan
    if not 0 < number < inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return number


def interrupt_behind(
    error: BaseException | None, kind: type[BaseException] = KeyboardInterrupt
) -> BaseException | None:
    """Return the interrupt that caused an error, if one did.

    An interrupt that arrives inside compiled code comes out wrapped in another error.
    """
    while error is not None and not isinstance(error, kind):
        error = error.__cause__ or error.__context__
    return error


def last_line(error: BaseException) -> str:
    """Return the last line of an error's message, which leaves out the stack that PETSc adds."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return re.sub(r"^\[\d+\] ", "", lines[-1]).rstrip(".")


def finite_numbers(value: Any, label: str) -> tuple[float, ...]:
    """Return one number or several as a tuple of floats, after checking that they are finite."""
    try:
        numbers = tuple(float(t) for t in ([value] if isinstance(value, Real) else value))
    except (TypeError, ValueError):
        numbers = (nan,)
    if isinstance(value, str) or not all(map(isfinite, numbers)):
        raise InputError(f"`{label}` must hold finite numbers, not {value!r}.")
    return numbers
