"""The record of a degree, a method or a kind of mesh that was chosen for the user."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Change:
    """One change, in sentences for the user."""

    kind: Literal["degree", "method", "shape"]
    what: str
    why: str
    how: str
    """How to get the same from the problem file or a flag."""
