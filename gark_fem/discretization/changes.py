"""The record of a degree or a method that was chosen for the user."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Change:
    """One change, in sentences for the user."""

    kind: Literal["degree", "method"]
    what: str
    why: str
    how: str
    """How to get the same from the problem file or a flag."""
