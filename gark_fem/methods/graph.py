"""Which stages need which: the directed graph of the non-zero entries of A."""

import numpy as np
from numpy.typing import NDArray

from gark_fem.methods.blocks import Array


def components(A: Array) -> tuple[tuple[int, ...], ...]:
    """The strongly connected components, each after all that it needs (Kosaraju's algorithm)."""
    needs = A != 0
    feeds = np.ascontiguousarray(needs.T)
    unseen = np.ones(len(A), dtype=bool)
    finished = [stage for root in range(len(A)) for stage in _search(feeds, root, unseen)]
    unseen[:] = True
    found = (_search(needs, root, unseen) for root in reversed(finished))
    return tuple(tuple(sorted(stages)) for stages in found if stages)


def _search(edges: NDArray[np.bool_], root: int, unseen: NDArray[np.bool_]) -> list[int]:
    """The unseen stages reached from `root`, in depth-first post-order. Marks them as seen."""
    # An explicit stack, because a multirate chain is deeper than Python's recursion limit.
    path = [root] if unseen[root] else []
    unseen[root] = False
    finished = []
    while path:
        candidates = edges[path[-1]] & unseen
        if candidates.any():
            path.append(int(candidates.argmax()))
            unseen[path[-1]] = False
        else:
            finished.append(path.pop())
    return finished
