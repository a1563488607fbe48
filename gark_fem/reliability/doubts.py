"""Reasons not to trust an estimate."""

from typing import Literal, Self, TypeAlias

Axis: TypeAlias = Literal["time", "space"]
AXES: tuple[Axis, ...] = ("time", "space")


class Doubt(str):
    """A reason not to trust an estimate. Each check has a subclass for each reason that it finds.

    A doubt is also the text of its message, which is what users print and save.
    """

    remedy: Axis | None
    """Where to refine to remove it, or None if refining does not help."""

    def __new__(cls, message: str, remedy: Axis | None = None) -> Self:
        doubt = super().__new__(cls, message)
        doubt.remedy = remedy
        return doubt
