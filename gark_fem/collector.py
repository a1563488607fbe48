"""Keeping Python's garbage collector away from the million objects that Firedrake is made of."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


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
    """Hide all existing objects from the collector, for work that collects again and again."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
