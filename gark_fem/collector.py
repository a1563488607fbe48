"""Keeping Python's garbage collector away from the million objects that Firedrake is made of."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_hiding: list[None] = []
"""It has an entry while `quick_collections` is in force."""


@contextmanager
def collector_paused() -> Iterator[None]:
    """Collect nothing during work that makes many small objects, such as importing or compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def quick_collections() -> Iterator[None]:
    """Hide all existing objects from the collector, for work that collects again and again.

    Inside other such work it does nothing, because Python can only show all objects again at once.
    """
    if _hiding:
        yield
        return
    gc.freeze()
    _hiding.append(None)
    try:
        yield
    finally:
        _hiding.pop()
        gc.unfreeze()
